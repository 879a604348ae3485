//! The places at which a path can be maintained, and how a message leaves from each.

use switchback_core::mpls::Lse;
use switchback_model::{Carrier, Side};
use switchback_tables::{Exit, Outgoing};
use switchback_wire::oam::MepId;

use super::{MaintenanceEntity, MaintenancePoint, Node};

/// OAM takes the highest class, unless it or its LSP has one of its own.
const OAM_CLASS: u8 = 7;
/// A pseudowire's messages are for the next PE (RFC 6478 section 5.4.1).
const PSEUDOWIRE_TTL: u8 = 1;
/// Interface numbers from here on stand for tunnels, and those below for ports.
const FIRST_TUNNEL_NUMBER: u32 = 1 << 20;

impl Node {
    /// Where the G-ACh messages of a place go, and the labels before them. `ttl` replaces the path's own.
    pub(super) fn head(&self, place: MaintenancePoint, ttl: Option<u8>) -> Outgoing {
        let (class, usual_ttl, bottom) = match place {
            MaintenancePoint::End(MaintenanceEntity::Lsp(id)) => {
                (self.model[id].traffic_class, self.model[id].ttl, false)
            }
            // Without a control word only the GAL can announce the channel (RFC 6478 section 5.4.1).
            MaintenancePoint::End(MaintenanceEntity::Service(id)) => {
                (None, PSEUDOWIRE_TTL, self.model[id].control_word)
            }
            _ => (None, u8::MAX, false),
        };
        let chosen = match place {
            MaintenancePoint::End(path) => path.oam(&self.model).and_then(|oam| oam.traffic_class),
            MaintenancePoint::Transit(..) => None,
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
