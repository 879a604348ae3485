//! The lists of a snapshot. Each takes only the items that `named` accepts.

use switchback_api::snapshot;
use switchback_api::snapshot::PortRole;
use switchback_core::Reason;
use switchback_core::interface::InterfaceId;
use switchback_machines::Time;
use switchback_machines::linear::Path;
use switchback_model::{Carrier, Role};
use switchback_wire::Mac;

use super::State;

pub(super) type Named<'a> = &'a dyn Fn(&str) -> bool;

pub(super) fn count(count: switchback_tables::Count) -> snapshot::Count {
    snapshot::Count { frames: count.frames, bytes: count.bytes }
}

impl State {
    fn name_of(&self, carrier: Carrier) -> String {
        match carrier {
            Carrier::Port(id) => self.model[id].name.clone(),
            Carrier::Lsp(id) => self.model[id].name.clone(),
            Carrier::Ring(crossing) => self.model[crossing.ring].name.clone(),
            Carrier::Group(id) => self.model[id].name.clone(),
        }
    }

    pub(super) fn groups(&self, now: Time, named: Named) -> impl Iterator<Item = snapshot::Group> {
        self.groups.iter().filter(|(id, _)| named(&self.model[**id].name)).map(
            move |(id, (reported, status))| {
                let (group, mut status, age) = (&self.model[*id], status.clone(), now.since(*reported));
                status.restores_in = status.restores_in.map(|left| left.saturating_sub(age));
                let standby = if status.selector == Path::Working {
                    &mut status.protection
                } else {
                    &mut status.working
                };
                standby.standby_time += age;
                snapshot::Group {
                    name: group.name.clone(),
                    working_lsp: self.model[group.working].name.clone(),
                    protection_lsp: self.model[group.protection].name.clone(),
                    status,
                }
            },
        )
    }

    pub(super) fn end_points(&self, named: Named) -> impl Iterator<Item = snapshot::Mep> {
        self.end_points.values().filter_map(move |(path, status)| {
            let name = path.name(&self.model);
            named(name).then(|| snapshot::Mep {
                name: name.into(),
                kind: path.kind(),
                status: super::oam::mep_status(status.clone()),
            })
        })
    }

    pub(super) fn services(&self, named: Named) -> impl Iterator<Item = snapshot::Service> {
        let services = self.model.services.iter().zip(&self.layout.services);
        services.filter(|(service, _)| named(&service.name)).map(|(service, rows)| snapshot::Service {
            name: service.name.clone(),
            port: self.model[service.interface].name.clone(),
            vlan: service.vlan,
            over: self.name_of(service.over),
            in_label: service.in_label,
            out_label: service.out_label,
            control_word: service.control_word,
            sent: count(self.tables.total(rows.end.sent)),
            received: count(self.tables.total(rows.end.received)),
            unexpected_control_words: self.tables.total(rows.suspects).frames,
            policer: service.policer.zip(rows.colours).map(|(profile, colours)| {
                let [yellow, red] = colours.map(|counter| count(self.tables.total(counter)));
                snapshot::Policing {
                    cir: profile.cir.0,
                    cbs: profile.cbs,
                    pir: profile.pir.0,
                    pbs: profile.pbs,
                    yellow_class: profile.yellow_class,
                    yellow,
                    red,
                }
            }),
            hitless: service.hitless.map(|hitless| Box::new(self.hitless(hitless, rows.sequence))),
        })
    }

    pub(super) fn ports(&self, named: Named) -> impl Iterator<Item = snapshot::Port> {
        let interfaces = (0..).map(InterfaceId).zip(&self.interfaces);
        interfaces.filter(|(_, (interface, _))| named(&interface.name)).filter_map(
            |(id, (interface, carrier))| {
                let role = match self.model.interfaces[id.index()].role {
                    Role::Network => PortRole::Network,
                    Role::Customer => PortRole::Customer,
                    Role::Bridge => PortRole::Bridge,
                    Role::Unused => return None,
                };
                Some(snapshot::Port {
                    name: interface.name.clone(),
                    role,
                    ports: (self.model.ports.iter().filter(|port| port.interface.index() == id.index()))
                        .map(|port| port.name.clone())
                        .collect(),
                    address: Mac(interface.address),
                    mtu: interface.mtu,
                    queues: interface.queues,
                    oam_queue: None,
                    carrier: *carrier,
                    received: count(self.tables.received(id)),
                    sent: count(self.tables.sent(id)),
                })
            },
        )
    }

    pub(super) fn lsps(&self, named: Named) -> impl Iterator<Item = snapshot::Lsp> {
        let ends = self.model.lsps.iter().zip(&self.layout.lsps).filter(|(lsp, _)| named(&lsp.name));
        let ends = ends.map(|(lsp, rows)| snapshot::Lsp {
            name: lsp.name.clone(),
            transit: false,
            over: self.name_of(lsp.over),
            crossing: self.crossing(lsp.over),
            in_label: lsp.in_label,
            out_label: lsp.out_label,
            received: count(self.tables.total(rows.received)),
            sent: count(self.tables.total(rows.sent)),
        });
        let transits =
            self.model.transits.iter().zip(&self.layout.transits).filter(|(transit, _)| named(&transit.name));
        ends.chain(transits.flat_map(move |(transit, counters)| {
            [0, 1].map(|side| {
                let (from, to, total) =
                    (transit.sides[side], transit.sides[1 - side], count(self.tables.total(counters[side])));
                snapshot::Lsp {
                    name: transit.name.clone(),
                    transit: true,
                    over: self.name_of(from.over),
                    crossing: self.crossing(from.over),
                    in_label: from.in_label,
                    out_label: to.out_label,
                    received: total,
                    sent: total,
                }
            })
        }))
    }

    pub(super) fn drops(&self, named: Named) -> impl Iterator<Item = snapshot::Drops> {
        Reason::ALL.iter().filter(|reason| named(reason.name())).map(|reason| snapshot::Drops {
            name: reason.name().into(),
            frames: self.tables.dropped(*reason),
            meaning: reason.meaning().into(),
        })
    }
}
