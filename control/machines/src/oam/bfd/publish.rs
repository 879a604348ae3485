//! What the fast path sends and absorbs on BFD's behalf.

use std::time::Duration;

use switchback_wire::oam::MepId;
use switchback_wire::oam::bfd::{CV_CHANNEL, Control};

use super::Bfd;
use super::session::Session;
use crate::Time;
use crate::oam::outbox::{Outbox, changed, message, pattern};
use crate::oam::timer::SECOND;
use crate::oam::{Jitter, Output, Repetition, Slot};

/// What the fast path was last told.
#[derive(Clone, Debug, Default)]
pub(super) struct Published {
    cc: Option<(Control, Option<Duration>)>,
    cv: Option<(Control, MepId)>,
    sink: Option<Control>,
    expected_cc: Option<Control>,
    expected_cv: Option<Control>,
}

impl Published {
    /// Has the session's packet sent again at once.
    pub fn repeat_now(&mut self) {
        (self.cc, self.sink) = (None, None);
    }

    pub fn repeat_sink_now(&mut self) {
        self.sink = None;
    }
}

impl Bfd {
    /// Tells the fast path whatever has changed.
    pub fn publish(&mut self, now: Time, out: &mut Outbox) {
        if self.loc.is_dormant() {
            return;
        }
        self.publish_expectations(out);
        self.publish_repetitions(out);
        let channel = self.channel;
        let mut send =
            |packet: Control| out.push_back(Output::Send(message(channel, |out| packet.emit(out))));
        // A sink repeats itself until its state is confirmed (section 3.7).
        if self.source.is_some() && changed(&mut self.published.sink, Some(self.session.packet())) {
            send(self.session.packet());
            if self.session.is_settled() {
                self.sink_repeat.stop()
            } else {
                self.sink_repeat.set(now + SECOND)
            }
        }
        // A final goes last: the peer may count on the new rate from the moment it arrives.
        for packet in self.source.iter_mut().chain([&mut self.session]).filter_map(Session::take_final) {
            send(packet);
        }
    }

    fn publish_repetitions(&mut self, out: &mut Outbox) {
        let (packet, interval) = (self.sender().packet(), self.sender().send_interval());
        let jitter = Jitter { least_percent: if packet.multiplier == 1 { 10 } else { 0 }, most_percent: 25 };
        let unpolled = Control { poll: false, ..packet };
        // CV goes first, so that an unexpected peer is identified before its session can come up.
        let cv = self.id_to_send().map(|id| (unpolled, id));
        if changed(&mut self.published.cv, cv) {
            let repetition = cv.map(|(packet, id)| Repetition {
                message: message(CV_CHANNEL, |out| emit_cv(packet, id, out)),
                interval: SECOND,
                jitter,
            });
            out.push_back(Output::Repeat { slot: Slot::Verification, repetition });
        }
        if changed(&mut self.published.cc, Some((packet, interval))) {
            let message = message(self.channel, |out| packet.emit(out));
            if interval.is_none() {
                out.push_back(Output::Send(message.clone()));
            }
            let repetition = interval.map(|interval| Repetition { message, interval, jitter });
            out.push_back(Output::Repeat { slot: Slot::Continuity, repetition });
        }
    }

    fn publish_expectations(&mut self, out: &mut Outbox) {
        let steady = self.session.steady_packet().filter(|_| self.loc.is_heard() || self.session.held);
        if changed(&mut self.published.expected_cc, steady) {
            let pattern = steady.map(|packet| {
                let mut body = Vec::new();
                packet.emit(&mut body);
                pattern(Some(self.channel), &body, &[0xff; Control::LENGTH])
            });
            out.push_back(Output::Expect { slot: Slot::Continuity, pattern });
        }

        // Only the discriminators and the source mean anything in a CV message.
        let known = |cv: &Control| cv.my_discriminator == self.session.remote_discriminator;
        let verified = self.verified_cv.filter(known).map(|cv| Control {
            my_discriminator: cv.my_discriminator,
            your_discriminator: cv.your_discriminator,
            ..Control::default()
        });
        if changed(&mut self.published.expected_cv, verified) {
            let pattern = verified.zip(self.expected_id()).map(|(packet, peer)| {
                let mut body = Vec::new();
                emit_cv(packet, peer, &mut body);
                let mut mask = vec![0xff; body.len()];
                mask[..3].copy_from_slice(&[0xe0, 0, 0]);
                mask[12..Control::LENGTH].fill(0);
                pattern(Some(CV_CHANNEL), &body, &mask)
            });
            out.push_back(Output::Expect { slot: Slot::Verification, pattern });
        }
    }
}

fn emit_cv(packet: Control, source: MepId, out: &mut Vec<u8>) {
    packet.emit(out);
    source.emit(out);
}
