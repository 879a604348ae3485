mod ladders;
mod network;
mod node;
mod rows;
mod scenarios;

use std::time::Duration;

use switchback_wire::Mac;

use super::*;

const P0: RingPort = RingPort::Port0;
const P1: RingPort = RingPort::Port1;

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

const fn secs(count: u64) -> Duration {
    Duration::from_secs(count)
}

const fn node_id(number: u8) -> Mac {
    Mac([2, 0, 0, 0, 0, number])
}

/// The waiting outputs, in the words of the state table.
fn actions(ring: &mut Ring) -> Vec<String> {
    let words = |output| match output {
        Output::PortForwarding { port, gate: PortForwarding::Forwarding } => {
            Some(format!("unblock {}", port as u8))
        }
        Output::PortForwarding { port, gate: PortForwarding::Blocked } => {
            Some(format!("block {}", port as u8))
        }
        Output::PortForwarding { port, gate: PortForwarding::RapsOnly } => {
            Some(format!("block traffic {}", port as u8))
        }
        Output::Send(message) => Some(format!("send {message}/{}", message.blocked_port as u8)),
        Output::Flush => Some("flush".into()),
        Output::TopologyChange => Some("topology change".into()),
        Output::State(_) | Output::Alarm { .. } => None,
    };
    std::iter::from_fn(|| ring.poll_output()).filter_map(words).collect()
}
