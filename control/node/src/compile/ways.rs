//! The way out through a carrier, and the context of the labels that come in through it.

use switchback_core::Id;
use switchback_core::control::Selector;
use switchback_core::mpls::{Context, Link, Lse, Path, Push, Route};
use switchback_model::{Carrier, Crossing, LspId, PortId, TtlModel};
use switchback_tables::Owner;

use super::shared_rings::any_crossing;
use super::{Compiler, interface_id};

/// One path out of a carrier.
pub(super) struct Stack {
    pub port: PortId,
    /// Outermost first, each with the LSP that it belongs to.
    pub labels: Vec<(Push, Option<LspId>)>,
}

/// A carrier's one path, or its two and the word that chooses between them.
pub(super) struct Way {
    pub stacks: Vec<Stack>,
    pub word: Id<Selector>,
    /// Sending on both is part of its normal work, not just a reaction to a misconfigured far end.
    pub duplicates: bool,
}

impl Compiler<'_> {
    pub(super) fn way(&self, carrier: Carrier) -> Way {
        match carrier {
            Carrier::Port(port) => {
                Way { stacks: vec![Stack { port, labels: Vec::new() }], word: Id::NONE, duplicates: false }
            }
            Carrier::Lsp(id) => {
                let lsp = &self.model[id];
                let class = if lsp.traffic_class.is_none() { Lse::CLASS } else { 0 };
                let ttl = if lsp.ttl_model == TtlModel::Uniform { Lse::TTL } else { 0 };
                let push = Push {
                    entry: Lse::new(lsp.out_label.value(), lsp.traffic_class.unwrap_or(0), false, lsp.ttl),
                    inherit: class | ttl,
                    counter: self.layout.lsps[id.index()].sent,
                };
                let mut way = self.way(lsp.over);
                way.stacks.iter_mut().for_each(|stack| stack.labels.push((push, Some(id))));
                way
            }
            Carrier::Ring(crossing) => self.ring_way(crossing),
            Carrier::Group(id) => {
                let group = &self.model[id];
                let lsps = [group.working, group.protection];
                Way {
                    stacks: lsps.into_iter().flat_map(|lsp| self.way(Carrier::Lsp(lsp)).stacks).collect(),
                    word: self.layout.groups[id.index()],
                    duplicates: group.config.protection_type.has_permanent_bridge()
                        || group.config.sd_protection,
                }
            }
        }
    }

    /// Whose a carrier's route and context are, whichever of its users comes first.
    fn owner(&self, carrier: Carrier) -> Owner {
        match carrier {
            Carrier::Port(id) => Owner::named(&["over port", &self.model[id].name]),
            Carrier::Lsp(id) => Owner::named(&["over lsp", &self.model[id].name]),
            Carrier::Group(id) => Owner::named(&["over group", &self.model[id].name]),
            Carrier::Ring(Crossing { ring, egress, direction, interconnection }) => Owner::named(&[
                "over ring",
                &self.model[ring].name,
                &format!("{egress:?} {direction:?} {interconnection:?}"),
            ]),
        }
    }

    /// The route into a carrier, which all that it carries share.
    pub(super) fn route(&mut self, carrier: Carrier) -> Id<Route> {
        if let Some(route) = self.layout.routes.get(&carrier) {
            return *route;
        }
        let outer = self.draft.own(self.owner(carrier));
        let way = self.way(carrier);
        let paths: Vec<_> = way.stacks.iter().map(|stack| self.path(stack)).collect();
        // A port set costs every frame on its interfaces an egress program, so only those that need one get one.
        let mut port_set = 0;
        if way.duplicates {
            let exits: Vec<_> = way.stacks.iter().map(|stack| self.model[stack.port].interface).collect();
            let jumbo = exits.iter().any(|exit| self.interfaces[exit.index()].is_jumbo());
            port_set = self.draft.port_set(&exits.into_iter().map(interface_id).collect::<Vec<_>>(), jumbo);
        }
        let (id, route) = self.draft.add::<Route>();
        route.selector.set(way.word);
        route.port_set.set(port_set);
        route.paths.iter().zip(paths).for_each(|(cell, path)| cell.set(path));
        self.layout.routes.insert(carrier, id);
        self.draft.own(outer);
        id
    }

    fn path(&mut self, stack: &Stack) -> Id<Path> {
        let (id, path) = self.draft.add::<Path>();
        path.link.set(self.layout.ports[stack.port.index()].link);
        for (push, lsp) in stack.labels.iter().rev() {
            path.push(*push);
            if let Some(lsp) = lsp.filter(|lsp| self.model[*lsp].oam.is_some()) {
                self.layout.paths.entry(Carrier::Lsp(lsp)).or_default().push(id);
            }
        }
        if self.model[stack.port].oam.is_some() && !stack.labels.is_empty() {
            self.layout.paths.entry(Carrier::Port(stack.port)).or_default().push(id);
        }
        id
    }

    /// The context in which the labels that a carrier brings are accepted.
    pub(super) fn context(&mut self, carrier: Carrier) -> Context {
        if let Carrier::Port(port) = carrier {
            return Context::of(self.layout.ports[port.index()].link);
        }
        let carrier =
            if let Carrier::Ring(crossing) = carrier { any_crossing(crossing.ring) } else { carrier };
        let owner = self.owner(carrier);
        *self.contexts.entry(carrier).or_insert_with(|| self.draft.context(owner))
    }

    /// The link on which those labels may also come bare, because the hop before swapped the LSP's label for
    /// explicit null. An LSP with OAM needs its own label, so that its gate can't be passed by.
    pub(super) fn bare_link(&self, carrier: Carrier) -> Id<Link> {
        match carrier {
            Carrier::Lsp(id) if self.model[id].oam.is_none() => match self.model[id].over {
                Carrier::Port(port) => self.layout.ports[port.index()].link,
                _ => Id::NONE,
            },
            _ => Id::NONE,
        }
    }
}
