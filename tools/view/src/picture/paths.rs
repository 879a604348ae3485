//! Where a service's frames go now, by following its labels or its VLAN through what the nodes say of themselves.

use std::collections::{HashMap, HashSet, VecDeque};

use serde::Serialize;
use switchback_api::Snapshot;
use switchback_api::snapshot::{Crossing, Group, Lsp, PortRole, Service, SharedRing};
use switchback_machines::linear::{self, Bridge};
use switchback_machines::rps::{Direction, Mode, SpanState};
use switchback_wire::Label;

use super::protections::blocks_vlan;
use super::{End, Link, Watches, interface_of};

/// More than any sound network has. Misconnected labels can loop.
const MOST_HOPS: usize = 1024;

#[derive(Clone, Default, Serialize)]
pub struct Path {
    /// The members that it visits, as far as it gets or can be seen. A wrap visits some twice.
    hops: Vec<String>,
    /// The ways of the second copies that permanent bridges send.
    copies: Vec<Vec<String>>,
    /// It stops short at a fault.
    is_lost: bool,
}

/// Why a path is followed no further.
enum Stop {
    Lost,
    Unseen,
}

/// One node's snapshot, with its lists indexed.
struct Node<'a> {
    snapshot: &'a Snapshot,
    /// By name, and by the name of the working LSP, which stands for its group.
    groups: HashMap<&'a str, &'a Group>,
    ends: HashMap<&'a str, &'a Lsp>,
    /// The positions in the snapshot's LSPs, by incoming label.
    labels: HashMap<Label, usize>,
}

impl<'a> Node<'a> {
    fn new(snapshot: &'a Snapshot) -> Self {
        let names = |group: &'a Group| [(group.name.as_str(), group), (group.working_lsp.as_str(), group)];
        Self {
            snapshot,
            groups: snapshot.groups.iter().flat_map(names).collect(),
            ends: snapshot
                .lsps
                .iter()
                .filter(|lsp| !lsp.transit)
                .map(|lsp| (lsp.name.as_str(), lsp))
                .collect(),
            labels: snapshot
                .lsps
                .iter()
                .enumerate()
                .map(|(position, lsp)| (lsp.in_label, position))
                .collect(),
        }
    }

    fn ring(&self, name: &str) -> Option<&'a SharedRing> {
        self.snapshot.shared_rings.iter().find(|ring| ring.name == name)
    }

    /// The other direction of the transit LSP at `position`, which is listed beside it.
    fn other_side(&self, position: usize) -> Option<&'a Lsp> {
        let lsps = &self.snapshot.lsps;
        let neighbours = [position + 1, position.wrapping_sub(1)].into_iter().filter_map(|at| lsps.get(at));
        neighbours.into_iter().find(|lsp| lsp.transit && lsp.name == lsps[position].name)
    }
}

pub struct Tracer<'a> {
    links: &'a [Link],
    nodes: HashMap<&'a str, Node<'a>>,
    /// The nodes that are off, and so forward nothing.
    off: HashSet<&'a str>,
}

impl Path {
    fn from(member: &str) -> Self {
        Self { hops: vec![member.into()], ..Self::default() }
    }

    fn here(&self) -> &str {
        self.hops.last().expect("a path starts somewhere")
    }

    fn ended(mut self, outcome: Result<(), Stop>) -> Self {
        self.is_lost = matches!(outcome, Err(Stop::Lost));
        self
    }

    /// The same way, in the other direction.
    pub fn reversed(mut self) -> Self {
        self.hops.reverse();
        self.copies.iter_mut().for_each(|copy| copy.reverse());
        self
    }
}

impl<'a> Tracer<'a> {
    pub fn new(links: &'a [Link], watches: &'a Watches, off: HashSet<&'a str>) -> Self {
        let nodes = watches.iter().map(|(name, watch)| (name.as_str(), Node::new(&watch.snapshot))).collect();
        Self { links, nodes, off }
    }

    /// Each link of a member, with its own end first.
    fn links_of(&self, member: &str) -> impl Iterator<Item = [&'a End; 2]> {
        let both_ways = self.links.iter().flat_map(|Link { ends: [a, b], .. }| [[a, b], [b, a]]);
        both_ways.filter(move |[own, _]| own.member == member)
    }

    fn node(&self, path: &Path) -> Result<&Node<'a>, Stop> {
        self.nodes.get(path.here()).ok_or(if self.off.contains(path.here()) {
            Stop::Lost
        } else {
            Stop::Unseen
        })
    }

    /// Crosses the link that `is_it` picks.
    fn cross(&self, path: &mut Path, is_it: impl Fn([&End; 2]) -> bool) -> Result<(), Stop> {
        let [own, far] = self.links_of(path.here()).find(|ends| is_it(*ends)).ok_or(Stop::Unseen)?;
        if own.is_cut || path.hops.len() > MOST_HOPS {
            return Err(Stop::Lost);
        }
        path.hops.push(far.member.clone());
        Ok(())
    }

    fn leave_by(&self, path: &mut Path, interface: &str) -> Result<(), Stop> {
        self.cross(path, |[own, _]| own.port.as_deref() == Some(interface))
    }

    /// From the customer `from` into a pseudowire of the node beside it, and out to the far customer.
    pub fn pseudowire(&self, from: &str, name: &str) -> Path {
        let mut path = Path::from(from);
        let service = |path: &Path, is_it: &dyn Fn(&Service) -> bool| {
            self.node(path)?.snapshot.services.iter().find(|service| is_it(service)).ok_or(Stop::Lost)
        };
        let mut follow = || {
            self.cross(&mut path, |_| true)?;
            let near = service(&path, &|service| service.name == name)?;
            self.ride(&mut path, &near.over, None)?;
            let far = service(&path, &|service| service.in_label == near.out_label)?;
            self.leave_by(&mut path, &far.port)
        };
        let outcome = follow();
        path.ended(outcome)
    }

    /// Goes to the far end of the group, LSP, ring or port called `over`.
    fn ride(&self, path: &mut Path, over: &str, crossing: Option<&Crossing>) -> Result<(), Stop> {
        let node = self.node(path)?;
        if let Some(crossing) = crossing {
            self.go_round(path, node.ring(over).ok_or(Stop::Unseen)?, crossing)
        } else if let Some(group) = node.groups.get(over) {
            self.ride_group(path, node, group)
        } else if let Some(lsp) = node.ends.get(over) {
            self.ride_lsp(path, lsp).map(drop)
        } else {
            self.leave_by(path, interface_of(node.snapshot, over).ok_or(Stop::Unseen)?)
        }
    }

    /// Returns the LSP as its far end has it.
    fn ride_lsp(&self, path: &mut Path, lsp: &Lsp) -> Result<&'a Lsp, Stop> {
        let (mut side, mut label) = (lsp, lsp.out_label);
        loop {
            self.ride(path, &side.over, side.crossing.as_ref())?;
            let node = self.node(path)?;
            let position = *node.labels.get(&label).ok_or(Stop::Lost)?;
            let arrived = &node.snapshot.lsps[position];
            if !arrived.transit {
                return Ok(arrived);
            }
            (side, label) = (node.other_side(position).ok_or(Stop::Unseen)?, arrived.out_label);
        }
    }

    fn ride_group(&self, path: &mut Path, node: &Node, group: &Group) -> Result<(), Stop> {
        let lsp_of = |group: &Group, which| match which {
            linear::Path::Working => group.working_lsp.clone(),
            linear::Path::Protection => group.protection_lsp.clone(),
        };
        let follow = |which| {
            let mut way = Path::from(path.here());
            let lsp = node.ends.get(&*lsp_of(group, which)).ok_or(Stop::Unseen);
            let outcome = lsp.and_then(|lsp| self.ride_lsp(&mut way, lsp)).and_then(|arrived| {
                let groups = &self.node(&way)?.snapshot.groups;
                let far = groups
                    .iter()
                    .find(|far| [&far.working_lsp, &far.protection_lsp].contains(&&arrived.name));
                // Under a selector bridge the far end takes what comes, on either path.
                let is_taken = group.status.bridge != Bridge::Both
                    || far.is_none_or(|far| lsp_of(far, far.status.selector) == arrived.name);
                if is_taken { Ok(()) } else { Err(Stop::Lost) }
            });
            (way, outcome)
        };
        let own = group.status.selector;
        let other =
            if own == linear::Path::Working { linear::Path::Protection } else { linear::Path::Working };
        let mut ways: Vec<_> = [own, other]
            .into_iter()
            .filter(|which| group.status.bridge.sends_on(*which))
            .map(follow)
            .collect();
        ways.sort_by_key(|(_, outcome)| outcome.is_err());
        let mut ways = ways.into_iter();
        let (taken, outcome) = ways.next().ok_or(Stop::Lost)?;
        path.hops.extend_from_slice(&taken.hops[1..]);
        path.copies.extend(taken.copies.into_iter().chain(ways.map(|(copy, _)| copy.hops)));
        outcome
    }

    /// Crosses a shared ring, as RFC 8227 section 4.3 has each mode do. Positions count clockwise from here.
    fn go_round(&self, path: &mut Path, ring: &SharedRing, crossing: &Crossing) -> Result<(), Stop> {
        let count = ring.nodes.len();
        let next = |at: usize, way: Direction| {
            (at + if way == Direction::Clockwise { 1 } else { count - 1 }) % count
        };
        let is_egress = |at: usize| at != 0 && crossing.egress.contains(&ring.nodes[at].name);
        // A node that can't be asked is taken to agree with this one's map of the ring.
        let is_switched = |at: usize, way: Direction| match self
            .nodes
            .get(&*ring.nodes[at].name)
            .and_then(|node| node.ring(&ring.name))
        {
            Some(own) => own.status.sides[way].switched,
            None => {
                ring.status.spans[if way == Direction::Clockwise { at } else { next(at, way) }]
                    != SpanState::Intact
            }
        };
        let reaches = |way: Direction| {
            let open = std::iter::successors(Some(0), |&at| (!is_switched(at, way)).then(|| next(at, way)));
            open.take(count).any(is_egress)
        };

        let (mode, working) = (ring.status.mode, crossing.direction);
        if !reaches(working) && !reaches(working.opposite()) {
            return Err(Stop::Lost);
        }
        let (mut at, mut way) = (0, working);
        if mode == Mode::Steering && !reaches(working) {
            way = way.opposite();
        }
        // In wrapping, a protection tunnel is a closed ring.
        while !(is_egress(at) && (way == working || mode != Mode::Wrapping)) {
            if is_switched(at, way) {
                way = way.opposite();
                if is_switched(at, way) {
                    return Err(Stop::Lost);
                }
                continue;
            }
            at = next(at, way);
            self.cross(path, |[_, far]| far.member == ring.nodes[at].name)?;
        }
        Ok(())
    }

    /// From host to host through bridges, by the links that no ring blocks for `vlan`.
    pub fn bridged(&self, from: &str, to: &str, vlan: Option<u16>) -> Path {
        let is_open = |end: &End| {
            let Some((node, port)) = self.nodes.get(&*end.member).zip(end.port.as_deref()) else {
                return true;
            };
            super::find_port(node.snapshot, port).is_some_and(|port| port.role == PortRole::Bridge)
                && !vlan.is_some_and(|vlan| blocks_vlan(node.snapshot, port, vlan))
        };
        let (mut seen, mut ways) = (HashSet::from([from]), VecDeque::from([Path::from(from)]));
        while let Some(way) = ways.pop_front() {
            if way.here() == to {
                return way;
            }
            for [own, far] in self.links_of(way.here()) {
                if !own.is_cut && is_open(own) && is_open(far) && seen.insert(&far.member) {
                    let mut longer = way.clone();
                    longer.hops.push(far.member.clone());
                    ways.push_back(longer);
                }
            }
        }
        Path::from(from).ended(Err(Stop::Lost))
    }
}
