//! Telling the far ends that this node is stopping, so that they protect now and not after a silence.

use std::time::Duration;

use switchback_machines::linear::Path;
use switchback_machines::{Time, erps, rps};
use switchback_model::SharedRingId;
use switchback_wire::erps::RingPort;

use super::Node;

impl Node {
    /// Leaves the node's last frames in the outbox. Stop the beacon first, and don't run the node again.
    pub fn shut_down(&mut self, now: Time) {
        self.report_all_servers_failed(now);

        for index in 0..self.bridge.rings.len() {
            let ring = &mut self.bridge.rings[index];
            ring.reconfigure(now, &erps::Config { hold_off: Duration::ZERO, ..*ring.config() });
            for port in RingPort::BOTH {
                self.tell_ethernet_ring(now, index, erps::Input::Defect { port, present: true });
            }
        }
        for id in (0..self.shared_rings.len() as u32).map(SharedRingId) {
            let machine = &mut self.shared_rings[id.index()].machine;
            machine.reconfigure(now, &rps::Config { hold_off: Duration::ZERO, ..machine.config().clone() });
            for side in rps::Direction::BOTH {
                // Only a command or a message can be refused.
                let _ = self.tell_shared_ring(now, id, rps::Input::SignalFail { side, failed: true });
            }
        }

        // A far end whose protection path has failed first doesn't switch to it.
        let mut ends: Vec<_> = self.end_points.iter().collect();
        ends.sort_by_key(|end| end.member.map(|(_, path)| path == Path::Working));
        let messages = ends
            .iter()
            .flat_map(|end| end.mep.shutdown_messages(now).into_iter().map(|message| end.frame(&message)));
        self.outbox.frames.extend(messages);
    }
}
