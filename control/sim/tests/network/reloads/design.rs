//! A random network with every kind of entry, and random edits of it.
//!
//! Nodes `a` and `z` are joined by two paths for groups, by a shared ring and by a G.8032 ring. Each entry has a slot,
//! which gives it its name and its labels, so that an edit of one entry changes no other.

use std::fmt::Write;

use fastrand::Rng;
use switchback_plan::Plan;

pub const GROUPS: usize = 3;
pub const SERVICES: usize = 6;
pub const VLANS: usize = 3;

/// Each host's name and node. Services join the first two, and the others are bridged or have a whole-port service.
pub const HOSTS: [(&str, &str); 7] =
    [("h1", "a"), ("h2", "z"), ("b1", "a"), ("b2", "z"), ("b3", "e"), ("b4", "a"), ("h3", "z")];

fn pick<T: Copy, const N: usize>(random: &mut Rng, choices: [T; N]) -> T {
    choices[random.usize(..N)]
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Group {
    kind: &'static str,
    mode: &'static str,
    /// The transit nodes of the working path and of the protection path.
    via: [&'static str; 2],
    hold_off: &'static str,
}

impl Group {
    fn random(random: &mut Rng) -> Self {
        Self {
            kind: pick(random, ["1:1", "1+1", "1+1"]),
            mode: pick(random, ["psc", "aps"]),
            via: pick(random, [["w", "p"], ["p", "w"]]),
            hold_off: pick(random, ["0ms", "100ms"]),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transport {
    Group(usize),
    /// An unprotected LSP through this node.
    Lsp(&'static str),
    SharedRing(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Service {
    pub transport: Transport,
    /// Its labels and VLANs come from one of two ranges.
    label: u32,
    pub vlan: u16,
    control_word: bool,
    mode: &'static str,
    class: u8,
    /// The committed burst size.
    policer: Option<u32>,
    /// It has effect over a 1+1 group, with a control word.
    hitless: bool,
    /// Pseudowire OAM, which needs a control word.
    pub oam: bool,
}

impl Service {
    fn random(random: &mut Rng, slot: usize) -> Self {
        let transport = match random.u8(..6) {
            0 => Transport::Lsp(pick(random, ["w", "p"])),
            1 => Transport::SharedRing(pick(random, ["clockwise", "anticlockwise"])),
            _ => Transport::Group(random.usize(..GROUPS)),
        };
        Self {
            transport,
            label: pick(random, [100, 200]) + slot as u32,
            vlan: pick(random, [10, 20]) + slot as u16,
            control_word: random.u8(..4) != 0,
            mode: pick(random, ["raw", "tagged"]),
            class: random.u8(2..6),
            policer: pick(random, [None, Some(2000), Some(3000)]),
            hitless: random.bool(),
            oam: random.u8(..4) == 0,
        }
    }

    /// Changes one key.
    fn edit(&mut self, random: &mut Rng, slot: usize) {
        let other = Self::random(random, slot);
        match random.u8(..9) {
            0 => self.transport = other.transport,
            1 => self.label = other.label,
            2 => self.vlan = other.vlan,
            3 => self.control_word ^= true,
            4 => self.mode = other.mode,
            5 => self.class = other.class,
            6 => self.policer = other.policer,
            7 => self.oam ^= true,
            _ => self.hitless ^= true,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Design {
    groups: [Group; GROUPS],
    /// Groups are added and removed at the end, since their identifiers go by position.
    pub group_count: usize,
    services: [Option<Service>; SERVICES],
    /// The services' slots, in the order of the file.
    order: [usize; SERVICES],
    pub shared_ring_mode: &'static str,
    pub rpl: &'static str,
    /// The hosts of each VLAN of the bridge. The first VLAN always has some.
    vlans: [&'static [&'static str]; VLANS],
    /// Host `b4` leaves the bridge for a whole-port service to `h3`, so its port changes role.
    whole_port: bool,
    ageing: &'static str,
    /// Broadcasts per second from each host.
    storm: u32,
    /// The tag of the link `a-w`.
    link_vlan: Option<u16>,
}

impl Design {
    pub fn random(random: &mut Rng) -> Self {
        let members: [&[&str]; 4] = [&["b1", "b2"], &["b1", "b2", "b3", "b4"], &["b2", "b3", "b4"], &[]];
        let mut order = std::array::from_fn(|slot| slot);
        random.shuffle(&mut order);
        Self {
            groups: std::array::from_fn(|_| Group::random(random)),
            group_count: random.usize(1..=GROUPS),
            services: std::array::from_fn(|slot| {
                (random.u8(..4) != 0).then(|| Service::random(random, slot))
            }),
            order,
            shared_ring_mode: pick(random, ["wrapping", "short-wrapping", "steering"]),
            rpl: pick(random, ["a-f", "e-z"]),
            vlans: std::array::from_fn(|slot| members[random.usize(..if slot == 0 { 3 } else { 4 })]),
            whole_port: random.bool(),
            ageing: pick(random, ["300s", "600s"]),
            storm: pick(random, [100, 200]),
            link_vlan: pick(random, [None, Some(7), Some(8)]),
        }
    }

    /// The design after a few edits.
    pub fn edited(&self, random: &mut Rng) -> Self {
        let mut next = self.clone();
        for _ in 0..random.u8(1..5) {
            let other = Self::random(random);
            let (group, slot, vlan) =
                (random.usize(..GROUPS), random.usize(..SERVICES), random.usize(..VLANS));
            match (random.u8(..17), &mut next.services[slot]) {
                (0..4, Some(service)) => service.edit(random, slot),
                (0..6, service) => *service = other.services[slot],
                (6, _) => next.order = other.order,
                (7, _) => next.groups[group] = other.groups[group],
                (8, _) => next.groups[group].hold_off = other.groups[group].hold_off,
                (9, _) => next.group_count = other.group_count,
                (10, _) => next.shared_ring_mode = other.shared_ring_mode,
                (11, _) => next.rpl = other.rpl,
                (12 | 13, _) => next.vlans[vlan] = other.vlans[vlan],
                (14, _) => (next.ageing, next.storm) = (other.ageing, other.storm),
                (15, _) => next.whole_port ^= true,
                _ => next.link_vlan = other.link_vlan,
            }
        }
        next
    }

    /// A group's settings, if it exists, less the timer that it can change and still keep its state.
    pub fn group(&self, slot: usize) -> Option<Group> {
        (slot < self.group_count).then_some(Group { hold_off: "", ..self.groups[slot] })
    }

    /// A service as the file has it: there only if its group is, and hitless only if it can be.
    pub fn service(&self, slot: usize) -> Option<Service> {
        let service = self.services[slot]?;
        let is_permanent = match service.transport {
            Transport::Group(group) => self.group(group)?.kind == "1+1",
            _ => false,
        };
        let (hitless, oam) =
            (service.hitless && is_permanent && service.control_word, service.oam && service.control_word);
        Some(Service { hitless, oam, ..service })
    }

    /// How many services the file has before this one. Its OAM's identifiers follow from that.
    pub fn position(&self, slot: usize) -> usize {
        self.order.iter().take_while(|other| **other != slot).filter_map(|other| self.service(*other)).count()
    }

    pub fn vlan_hosts(&self, slot: usize) -> Vec<&str> {
        self.vlans[slot].iter().copied().filter(|host| !(self.whole_port && *host == "b4")).collect()
    }

    pub fn plan(&self) -> Plan {
        let text = self.text().unwrap();
        Plan::parse("reloads", &text).unwrap_or_else(|bad| panic!("{bad}\n{text}"))
    }

    fn text(&self) -> Result<String, std::fmt::Error> {
        let Self { shared_ring_mode, rpl, ageing, storm, .. } = self;
        let hosts = HOSTS.map(|(name, node)| format!("{{ name = '{name}', at = '{node}' }}")).join(", ");
        let mut text = format!(
            "version = 1
            lab_timers = true
            spare = 1024
            nodes = ['a', 'z', 'w', 'p', 'r', 'e', 'f', 's']
            links = ['a-w-z-p-a', 'a-r-z-s-a', 'a-e-z-f-a']
            hosts = [{hosts}]
            oam = {{ interval = '100ms' }}
            bridge = {{ ageing = '{ageing}', table_size = 1024 }}
            [[shared_ring]]
            name = 'mpls'
            nodes = ['a', 'r', 'z', 's']
            mode = '{shared_ring_mode}'
            wait_to_restore = '1s'
            [[ethernet_ring]]
            name = 'metro'
            path = 'a-e-z-f-a'
            rpl = '{rpl}'
            vlans = '100-110'
            wait_to_restore = '1s'
            oam = {{ interval = '100ms' }}
            "
        );
        if let Some(vlan) = self.link_vlan {
            writeln!(text, "[[link]]\nbetween = 'a-w'\nvlan = {vlan}")?;
        }
        for (id, hosts) in
            (100..).zip((0..VLANS).map(|slot| self.vlan_hosts(slot))).filter(|(_, hosts)| !hosts.is_empty())
        {
            writeln!(
                text,
                "[[vlan]]\nid = {id}\nhosts = {hosts:?}\ntagged = true\nstorm = {{ broadcast = {storm} }}"
            )?;
        }
        for (slot, Group { kind, mode, via, hold_off }) in self.groups[..self.group_count].iter().enumerate()
        {
            let [working, protection] = via;
            writeln!(
                text,
                "[[group]]
                name = 'g{slot}'
                working = 'a-{working}-z'
                protection = 'a-{protection}-z'
                type = '{kind}'
                mode = '{mode}'
                hold_off = '{hold_off}'
                wait_to_restore = '1s'"
            )?;
            let label = 300 + 10 * slot as u32;
            lsp_labels(&mut text, &format!("g{slot}-working"), Some(working), label)?;
            lsp_labels(&mut text, &format!("g{slot}-protection"), Some(protection), label + 5)?;
        }
        for slot in self.order {
            if let Some(service) = self.service(slot) {
                service.write(&mut text, slot)?;
            }
        }
        if self.whole_port {
            writeln!(text, "[[service]]\nname = 'whole'\nhosts = ['b4', 'h3']\nover = 'g0'")?;
        }
        Ok(text)
    }
}

impl Service {
    fn write(self, text: &mut String, slot: usize) -> std::fmt::Result {
        let Self { transport, label, vlan, control_word, mode, class, policer, hitless, oam } = self;
        writeln!(
            text,
            "[[service]]
            name = 's{slot}'
            hosts = ['h1', 'h2']
            vlan = {vlan}
            control_word = {control_word}
            mode = '{mode}'
            traffic_class = {class}
            hitless = {hitless}"
        )?;
        if oam {
            writeln!(text, "oam = {{ interval = '100ms' }}")?;
        }
        if let Some(cbs) = policer {
            writeln!(
                text,
                "policer = {{ cir = '1M', cbs = {cbs}, pir = '2M', pbs = 5000, yellow_class = 1 }}"
            )?;
        }
        let (lsp, lsp_label) = (format!("s{slot}-lsp"), 400 + 10 * slot as u32);
        match transport {
            Transport::Group(group) => writeln!(text, "over = 'g{group}'")?,
            Transport::Lsp(via) => {
                writeln!(text, "path = 'a-{via}-z'")?;
                lsp_labels(text, &lsp, Some(via), lsp_label)?;
            }
            Transport::SharedRing(direction) => {
                writeln!(text, "ring = 'mpls'\ndirection = '{direction}'")?;
                lsp_labels(text, &lsp, None, lsp_label)?;
            }
        }
        for node in ["a", "z"] {
            writeln!(text, "[[static_label]]\nnode = '{node}'\nservice = 's{slot}'\nlabel = {label}")?;
        }
        Ok(())
    }
}

/// Fixes the labels of an LSP between `a` and `z`.
fn lsp_labels(text: &mut String, lsp: &str, via: Option<&str>, first: u32) -> std::fmt::Result {
    for (end, label) in ["a", "z"].into_iter().zip(first..) {
        writeln!(text, "[[static_label]]\nnode = '{end}'\nlsp = '{lsp}'\nlabel = {label}")?;
        if let Some(via) = via {
            writeln!(
                text,
                "[[static_label]]\nnode = '{via}'\nlsp = '{lsp}'\nfrom = '{end}'\nlabel = {}",
                label + 2
            )?;
        }
    }
    Ok(())
}
