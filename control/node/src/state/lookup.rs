//! Where the tables would send a frame now.

use switchback_api::{SentFrame, TestFrame};
use switchback_core::ethernet;
use switchback_model::Service;
use switchback_trace::DryRun;

use super::State;

const ADDRESSES: [u8; ethernet::ADDRESSES] = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2];

fn customer_frame(service: &Service) -> Vec<u8> {
    let mut frame = ADDRESSES.to_vec();
    if let Some(vlan) = service.vlan {
        frame.extend(ethernet::tag(service.tpid, 0, vlan).to_be_bytes());
    }
    frame.extend(ethernet::EXPERIMENTAL.to_be_bytes());
    frame.resize(ethernet::SHORTEST, 0);
    frame
}

impl State {
    /// The frames that the node would send if this one arrived on an interface. There are none if it would be dropped,
    /// or if the node has no such interface or service.
    pub fn look_up(&self, interface: &str, frame: TestFrame) -> Vec<SentFrame> {
        let arrival = self.interfaces.iter().find(|(known, _)| known.name == interface && known.exists());
        let frame = match frame {
            TestFrame::Bytes(bytes) => Some(bytes),
            TestFrame::OfService(name) => {
                self.model.services.iter().find(|service| service.name == name).map(customer_frame)
            }
        };
        let Some(((arrival, _), frame)) = arrival.zip(frame) else { return Vec::new() };
        let sent = DryRun::new(&*self.tables).forward(arrival.index, &frame).unwrap_or_default();
        // During a reload the tables may name an interface that this state has yet to hear of.
        (sent.into_iter())
            .filter_map(|(id, bytes)| {
                Some(SentFrame { interface: self.interfaces.get(id.index())?.0.name.clone(), bytes })
            })
            .collect()
    }
}
