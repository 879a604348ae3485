//! Continuity check, connectivity verification and remote defect indication by BFD (RFC 6428).

use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_wire::gach::Channel;
use switchback_wire::oam::MepId;
use switchback_wire::oam::bfd::{CV_CHANNEL, Control, Diagnostic, State};

use super::outbox::{Outbox, changed, message, pattern};
use super::session::{Role, Session};
use super::timer::{SECOND, Timer, earliest, lifetime};
use super::watch::Watch;
use super::{BfdConfig, BfdMode, BfdStatus, Defect, Discard, Jitter, Meg, Output, Repetition, Slot, Status};
use crate::Time;

/// A session that ends because its path does.
const FAREWELL: (State, Diagnostic) = (State::AdminDown, Diagnostic::PATH_DOWN);

/// Who was heard in place of the peer.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Stranger {
    Discriminator(u32),
    Mep(Option<MepId>),
}

/// What the fast path was last told.
#[derive(Clone, Debug, Default)]
struct Published {
    cc: Option<(Control, Option<Duration>)>,
    cv: Option<Control>,
    sink: Option<Control>,
    expected_cc: Option<Control>,
    expected_cv: Option<Control>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Bfd {
    channel: Channel,
    /// The identifiers that CV messages carry, if they are in use.
    meg: Option<Meg>,
    /// The session that watches the incoming direction: the only one, or the sink.
    session: Session,
    /// The session of the outgoing direction, in independent mode.
    source: Option<Session>,
    source_init: Timer,
    sink_repeat: Timer,
    pub watch: Watch,
    /// A failure was reported from outside BFD.
    path_down: bool,
    misconnected: Timer,
    stranger: Option<Stranger>,
    verified_cv: Option<Control>,
    #[serde(skip)]
    published: Published,
}

impl Bfd {
    pub fn new(config: &BfdConfig, meg: Option<Meg>, watch: Watch) -> Self {
        let discriminator = config.discriminator.map_or_else(|| derive_discriminator(meg), u32::from);
        let (role, source) = match config.mode {
            BfdMode::Coordinated => (Role::Coordinated, None),
            BfdMode::Independent => {
                (Role::Sink, Some(Session::new(Role::Source, config, discriminator.wrapping_add(1).max(1))))
            }
        };
        Self {
            channel: config.channel,
            meg: meg.filter(|_| config.verify),
            session: Session::new(role, config, discriminator),
            source,
            source_init: Timer::default(),
            sink_repeat: Timer::default(),
            watch,
            path_down: false,
            misconnected: Timer::default(),
            stranger: None,
            verified_cv: None,
            published: Published::default(),
        }
    }

    pub fn receive(&mut self, now: Time, channel: Channel, body: &[u8]) -> Result<(), Discard> {
        let (packet, source) = match self.meg {
            _ if channel == self.channel => (Control::parse(body)?, None),
            Some(meg) if channel == CV_CHANNEL => {
                let (packet, source) = Control::parse_with_source(body)?;
                (packet, Some((source, meg.peer)))
            }
            _ => return Err(Discard::Unsupported),
        };
        match source {
            _ if packet.authenticated => return Err(Discard::Unsupported),
            None => self.receive_cc(now, packet),
            Some((source, peer)) if source == Some(peer) => self.receive_cv(now, packet),
            Some((source, _)) => self.misconnect(now, Stranger::Mep(source)),
        }
        Ok(())
    }

    fn receive_cc(&mut self, now: Time, packet: Control) {
        let addressee = packet.your_discriminator;
        if addressee == 0 && self.misconnected.is_running() {
            // It can't be told from the stranger's.
            return;
        }
        // Before it knows a discriminator, a source is told from a sink by asking for no packets.
        let for_source = |source: &&mut Session| match addressee {
            0 => !packet.required_min_rx.is_zero(),
            _ => addressee == source.discriminator,
        };
        if let Some(source) = self.source.as_mut().filter(for_source) {
            source.receive(packet);
            match source.state {
                State::Init => self.source_init.set(now + source.detection_time()),
                _ => self.source_init.stop(),
            }
        } else if addressee == 0 || addressee == self.session.discriminator {
            self.session.receive(packet);
            if (packet.state, packet.diagnostic) == FAREWELL {
                // Any other AdminDown says nothing of the path (RFC 5880 section 6.8.16).
                self.watch.lose();
            } else if !self.session.held {
                // Only with CV does a peer keep our discriminator through a failure.
                self.watch.hear(now, addressee == 0 && self.meg.is_some());
            }
        } else {
            self.misconnect(now, Stranger::Discriminator(packet.my_discriminator));
        }
    }

    /// Takes a CV message from the true peer. Its state and flags mean nothing (section 3.6).
    fn receive_cv(&mut self, now: Time, packet: Control) {
        // Two ends that had each learned a stranger's discriminator would refuse each other for ever.
        self.session.remote_discriminator = packet.my_discriminator;
        if [0, self.session.discriminator].contains(&packet.your_discriminator) {
            self.verified_cv = Some(packet);
            self.watch.prolong(now);
        } else {
            self.misconnect(now, Stranger::Discriminator(packet.my_discriminator));
        }
    }

    /// Sections 3.7.2 and 3.7.4.2.
    fn misconnect(&mut self, now: Time, stranger: Stranger) {
        self.misconnected.set(now + lifetime(SECOND));
        if !matches!((self.stranger, stranger), (Some(Stranger::Mep(_)), Stranger::Discriminator(_))) {
            self.stranger = Some(stranger);
        }
        self.update_hold();
    }

    /// Says whether the server layer, a link down indication or a lock report fails the path.
    pub fn set_path_down(&mut self, down: bool) {
        if changed(&mut self.path_down, down) {
            self.update_hold();
        }
    }

    fn update_hold(&mut self) {
        let misconnected = self.misconnected.is_running();
        let was_held = std::mem::replace(&mut self.session.held, self.path_down || misconnected);
        if self.session.held {
            self.go_down(if self.path_down { Diagnostic::PATH_DOWN } else { Diagnostic::MISCONNECTIVITY });
        } else if was_held {
            // Speak at once, so that the path doesn't wait a second to recover.
            (self.published.cc, self.published.sink) = (None, None);
        }
    }

    fn go_down(&mut self, diagnostic: Diagnostic) {
        self.watch.lose();
        self.session.go_down(diagnostic);
        // Section 3.7 keeps the peer's discriminator. Without CV nothing could correct a wrong
        // one, so it is forgotten as in RFC 5880.
        if self.meg.is_none() && self.source.is_none() && !self.path_down {
            self.session.remote_discriminator = 0;
        }
    }

    pub fn on_timer(&mut self, now: Time, stalled: Duration) {
        if self.watch.expire(now, stalled, self.session.detection_time()) {
            self.go_down(Diagnostic::DETECTION_TIME_EXPIRED);
        }
        if self.misconnected.expire(now) {
            self.stranger = None;
            self.update_hold();
        }
        if self.source_init.expire(now)
            && let Some(source) = &mut self.source
        {
            source.go_down(Diagnostic::DETECTION_TIME_EXPIRED);
        }
        if self.sink_repeat.expire(now) {
            self.published.sink = None;
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        earliest([
            self.watch.deadline(self.session.detection_time()),
            self.misconnected.deadline(),
            self.source_init.deadline(),
            self.sink_repeat.deadline(),
        ])
    }

    pub fn failure(&self) -> Option<Defect> {
        if self.misconnected.is_running() { Some(Defect::Misconnectivity) } else { self.watch.defect() }
    }

    fn sender(&self) -> &Session {
        self.source.as_ref().unwrap_or(&self.session)
    }

    pub fn farewell(&self) -> Vec<u8> {
        let (state, diagnostic) = FAREWELL;
        let packet = Control { state, diagnostic, poll: false, ..self.sender().packet() };
        message(self.channel, |out| packet.emit(out))
    }

    /// Tells the fast path whatever has changed.
    pub fn publish(&mut self, now: Time, out: &mut Outbox) {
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
        self.source.iter_mut().chain([&mut self.session]).filter_map(Session::take_final).for_each(send);
    }

    fn publish_repetitions(&mut self, out: &mut Outbox) {
        let (packet, interval) = (self.sender().packet(), self.sender().send_interval());
        let jitter = Jitter { least_percent: if packet.multiplier == 1 { 10 } else { 0 }, most_percent: 25 };
        let unpolled = Control { poll: false, ..packet };
        // CV goes first, so that a stranger is named before its session can come up.
        if let Some(meg) = self.meg
            && changed(&mut self.published.cv, Some(unpolled))
        {
            let message = message(CV_CHANNEL, |out| emit_cv(unpolled, meg.local, out));
            let repetition = Some(Repetition { message, interval: SECOND, jitter });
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
        let steady = self.session.steady_packet().filter(|_| self.watch.is_heard() || self.session.held);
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
            let pattern = verified.zip(self.meg).map(|(packet, meg)| {
                let mut body = Vec::new();
                emit_cv(packet, meg.peer, &mut body);
                let mut mask = vec![0xff; body.len()];
                mask[..3].copy_from_slice(&[0xe0, 0, 0]);
                mask[12..Control::LENGTH].fill(0);
                pattern(Some(CV_CHANNEL), &body, &mask)
            });
            out.push_back(Output::Expect { slot: Slot::Verification, pattern });
        }
    }

    pub fn describe(&self, status: &mut Status) {
        let remote = self.sender().remote.unwrap_or_default();
        let heard = self.watch.is_heard();
        if heard && remote.state != State::Up && remote.diagnostic != Diagnostic::NONE {
            status.defects.push(Defect::Rdi);
        }
        status.ready = self.session.is_settled()
            && self.sender().is_settled()
            && remote.state == State::Up
            && self.session.remote.is_some_and(|packet| packet.state == State::Up);
        status.send_interval = self.sender().send_interval();
        status.receive_interval = heard.then(|| self.session.receive_interval());
        status.detection_time = heard.then(|| self.session.detection_time());
        status.bfd = Some(BfdStatus {
            state: self.session.state,
            diagnostic: self.session.diagnostic,
            discriminator: self.session.discriminator,
            remote_state: remote.state,
            remote_diagnostic: remote.diagnostic,
            remote_discriminator: self.session.remote_discriminator,
        });
        status.stranger = self.stranger.map(|stranger| match stranger {
            Stranger::Discriminator(discriminator) => format!("BFD session {discriminator:#010x}"),
            Stranger::Mep(Some(id)) => format!("MEP {id}"),
            Stranger::Mep(None) => "a MEP with an unknown kind of identifier".into(),
        });
    }
}

fn emit_cv(packet: Control, source: MepId, out: &mut Vec<u8>) {
    packet.emit(out);
    source.emit(out);
}

/// FNV-1a of the MEP ID. When discriminators differ across the network, the first CC on a wrong
/// path shows the mis-connection, up to a second before a CV would.
fn derive_discriminator(meg: Option<Meg>) -> u32 {
    let mut id = Vec::new();
    meg.inspect(|meg| meg.local.emit(&mut id));
    id.iter().fold(0x811c_9dc5, |hash: u32, byte| (hash ^ u32::from(*byte)).wrapping_mul(0x0100_0193)).max(1)
}
