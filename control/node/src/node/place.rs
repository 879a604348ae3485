//! The places at which a path can be maintained, and how a message leaves from each.

use switchback_core::mpls::Lse;
use switchback_machines::oam;
use switchback_model::{Carrier, LspId, Model, PortId, ServiceId, Side, TransitId};
use switchback_tables::{Exit, Outgoing};
use switchback_wire::Label;
use switchback_wire::oam::MepId;

use super::{Monitored, Node};

/// OAM takes the highest class, unless it or its LSP has one of its own.
const OAM_CLASS: u8 = 7;
/// A pseudowire's messages are for the next PE (RFC 6478 section 5.4.1).
const PSEUDOWIRE_TTL: u8 = 1;
/// Interface numbers from here on stand for tunnels, and those below for ports.
const FIRST_TUNNEL_NUMBER: u32 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Place {
    /// The end of a path, with or without an end point of OAM.
    End(Monitored),
    /// The west (0) or east (1) side of a transit LSP.
    Transit(TransitId, usize),
}

impl Place {
    /// Every place that has a label, with that label's side.
    pub(super) fn all(model: &Model) -> impl Iterator<Item = (Self, Side)> {
        let lsps = (0..model.lsps.len() as u32).map(|id| Self::End(Monitored::Lsp(LspId(id))));
        let services =
            (0..model.services.len() as u32).map(|id| Self::End(Monitored::Service(ServiceId(id))));
        let transits = (0..model.transits.len() as u32)
            .flat_map(|id| [0, 1].map(|side| Self::Transit(TransitId(id), side)));
        lsps.chain(services).chain(transits).filter_map(|place| Some((place, place.side(model)?)))
    }

    /// Its labels and what carries them. A section has none.
    pub(super) fn side(self, model: &Model) -> Option<Side> {
        let side = |in_label: Label, out_label: Label, over| Some(Side { in_label, out_label, over });
        match self {
            Self::End(Monitored::Lsp(id)) => side(model[id].in_label, model[id].out_label, model[id].over),
            Self::End(Monitored::Service(id)) => {
                side(model[id].in_label, model[id].out_label, model[id].over)
            }
            Self::End(_) => None,
            Self::Transit(id, side) => Some(model[id].sides[side]),
        }
    }

    pub(super) fn carrier(self, model: &Model) -> Option<Carrier> {
        match self {
            Self::End(Monitored::Section(port)) => Some(Carrier::Port(port)),
            _ => self.side(model).map(|side| side.over),
        }
    }
}

impl Monitored {
    /// Every path that may have an end point.
    pub(crate) fn all(model: &Model) -> impl Iterator<Item = Self> {
        let ids = |count: usize| 0..count as u32;
        (ids(model.ports.len()).map(|id| Self::Section(PortId(id))))
            .chain(ids(model.lsps.len()).map(|id| Self::Lsp(LspId(id))))
            .chain(ids(model.services.len()).map(|id| Self::Service(ServiceId(id))))
            .chain((0..model.bridge.ports.len()).map(Self::BridgePort))
    }

    /// As the snapshot and the log call it.
    pub(crate) fn kind(self) -> &'static str {
        match self {
            Self::Section(_) => "section",
            Self::Lsp(_) => "lsp",
            Self::Service(_) => "pseudowire",
            Self::BridgePort(_) => "link",
        }
    }

    pub(crate) fn name(self, model: &Model) -> &str {
        match self {
            Self::Section(id) => &model[id].name,
            Self::Lsp(id) => &model[id].name,
            Self::Service(id) => &model[id].name,
            Self::BridgePort(port) => &model[model.bridge.ports[port].interface].name,
        }
    }

    pub(crate) fn oam(self, model: &Model) -> Option<&oam::Config> {
        match self {
            Self::Section(id) => model[id].oam.as_deref(),
            Self::Lsp(id) => model[id].oam.as_deref(),
            Self::Service(id) => model[id].oam.as_deref(),
            Self::BridgePort(_) => None,
        }
    }
}

impl Node {
    /// Where the G-ACh messages of a place go, and the labels before them. `ttl` replaces the path's own.
    pub(super) fn head(&self, place: Place, ttl: Option<u8>) -> Outgoing {
        let (class, usual_ttl, bottom) = match place {
            Place::End(Monitored::Lsp(id)) => (self.model[id].traffic_class, self.model[id].ttl, false),
            // Without a control word only the GAL can announce the channel (RFC 6478 section 5.4.1).
            Place::End(Monitored::Service(id)) => (None, PSEUDOWIRE_TTL, self.model[id].control_word),
            _ => (None, u8::MAX, false),
        };
        let chosen = match place {
            Place::End(path) => path.oam(&self.model).and_then(|oam| oam.traffic_class),
            Place::Transit(..) => None,
        };
        let class = chosen.or(class).unwrap_or(OAM_CLASS);
        let label = |side: Side| Lse::new(side.out_label.value(), class, bottom, ttl.unwrap_or(usual_ttl));
        // RFC 5586 section 4.2: at the bottom of the stack, with a TTL of at least 1.
        let gal = Lse::new(Lse::GAL, chosen.unwrap_or(OAM_CLASS), true, 1);
        let labels = place.side(&self.model).map(label).into_iter().chain((!bottom).then_some(gal));
        let carrier = place.carrier(&self.model).expect("every MPLS path has a carrier");
        Outgoing {
            exit: Exit::Route(self.layout.routes[&carrier]),
            bytes: labels.flat_map(|label| label.0.to_be_bytes()).collect(),
        }
    }

    /// A carrier's IF_Num (RFC 6370 section 4): a port's `if_num` or else its position in the file, and a tunnel's by its label.
    pub(super) fn interface_number(&self, carrier: Carrier) -> u32 {
        match carrier {
            Carrier::Port(id) => {
                match self.model[id].oam.as_ref().and_then(|oam| oam.meg).map(|meg| meg.local) {
                    Some(MepId::Section { interface, .. }) => interface,
                    _ => self.model[id].if_num.unwrap_or(id.0 + 1),
                }
            }
            Carrier::Lsp(id) => FIRST_TUNNEL_NUMBER + self.model[id].in_label.value(),
            Carrier::Group(id) => self.interface_number(Carrier::Lsp(self.model[id].working)),
            Carrier::Ring(_) => 0,
        }
    }
}
