//! One BFD session's state variables and transitions (RFC 5880 section 6.8, RFC 6428 section 3.7.5).

use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_wire::oam::bfd::{Control, Diagnostic, State};

use crate::oam::BfdConfig;
use crate::oam::timer::SECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::oam) enum Role {
    /// RFC 6428 figure 7.
    Coordinated,
    /// Figure 8: sends, and asks for nothing back.
    Source,
    /// Figure 9: receives, and sends only when its state changes.
    Sink,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::oam) struct Session {
    role: Role,
    pub interval: Duration,
    pub multiplier: u8,
    pub state: State,
    pub diagnostic: Diagnostic,
    pub discriminator: u32,
    pub remote_discriminator: u32,
    /// The last packet accepted, without its poll and final bits.
    pub remote: Option<Control>,
    /// A defect holds the session down, whatever arrives.
    pub held: bool,
    /// The configured interval is advertised, in place of the starting one.
    fast: bool,
    /// The peer has confirmed that, so detection may count on it (RFC 5880 section 6.8.3).
    fast_confirmed: bool,
    polling: bool,
    final_owed: bool,
    /// The interval that was agreed last, until the peer confirms a new one.
    #[serde(skip)]
    former_interval: Option<Duration>,
    /// The discriminator that the peer knew last, until it has used the new one for a while.
    #[serde(skip)]
    pub former_discriminator: Option<u32>,
}

impl Session {
    pub fn new(role: Role, config: &BfdConfig, discriminator: u32) -> Self {
        Self {
            role,
            interval: config.interval,
            multiplier: config.multiplier,
            state: State::Down,
            diagnostic: Diagnostic::NONE,
            discriminator,
            remote_discriminator: 0,
            remote: None,
            held: false,
            fast: false,
            fast_confirmed: false,
            polling: false,
            final_owed: false,
            former_interval: None,
            former_discriminator: None,
        }
    }

    /// Takes new settings while the session carries on (RFC 5880 sections 6.3 and 6.8.3).
    pub fn configure(&mut self, config: &BfdConfig, discriminator: u32) {
        if self.discriminator != discriminator {
            self.former_discriminator.get_or_insert(self.discriminator);
        }
        if self.state == State::Up && (self.interval, self.multiplier) != (config.interval, config.multiplier)
        {
            self.former_interval.get_or_insert(self.interval);
            self.polling = true;
        }
        (self.interval, self.multiplier, self.discriminator) =
            (config.interval, config.multiplier, discriminator);
    }

    pub fn answers_to(&self, discriminator: u32) -> bool {
        discriminator == self.discriminator || Some(discriminator) == self.former_discriminator
    }

    pub fn receive(&mut self, packet: Control) {
        self.remote_discriminator = packet.my_discriminator;
        self.remote = Some(Control { poll: false, is_final: false, ..packet });
        self.final_owed |= packet.poll;
        if packet.is_final && self.polling {
            (self.polling, self.fast_confirmed, self.former_interval) = (false, true, None);
        }
        match self.next_state(packet.state) {
            same if same == self.state => {}
            State::Init => self.state = State::Init,
            State::Up => {
                (self.state, self.diagnostic, self.fast) = (State::Up, Diagnostic::NONE, true);
                // A source never leaves Up, so only a final tells a sink that its recovery was heard.
                self.polling = self.interval < SECOND || self.role == Role::Sink;
            }
            State::Down | State::AdminDown => self.go_down(Diagnostic::NEIGHBOR_DOWN),
        }
    }

    fn next_state(&self, received: State) -> State {
        use State::{AdminDown, Down, Init, Up};
        match (self.state, received) {
            _ if self.held => Down,
            (_, AdminDown) | (AdminDown, _) => Down,
            (Down, Down) => Init,
            (Down, Init) => Up,
            (Down, Up) if self.role == Role::Sink => Up,
            (Down, Up) => Down,
            (Init, Down) => Init,
            (Init | Up, Init | Up) => Up,
            (Up, Down) if self.role == Role::Source => Up,
            (Up, Down) => Down,
        }
    }

    pub fn go_down(&mut self, diagnostic: Diagnostic) {
        (self.state, self.diagnostic, self.polling) = (State::Down, diagnostic, false);
        self.former_interval = None;
        // A sink's peer goes on sending at the agreed rate.
        if self.role != Role::Sink {
            (self.fast, self.fast_confirmed) = (false, false);
        }
    }

    /// The peer's last packet, if hearing it again would change nothing.
    pub fn steady_packet(&self) -> Option<Control> {
        self.remote.filter(|packet| self.next_state(packet.state) == self.state)
    }

    /// Whether the session is up with no poll sequence open.
    pub fn is_settled(&self) -> bool {
        self.state == State::Up && !self.polling
    }

    /// The packet to send periodically (RFC 5880 section 6.8.7).
    pub fn packet(&self) -> Control {
        let interval = self.own_interval(self.fast);
        Control {
            diagnostic: self.diagnostic,
            state: self.state,
            poll: self.polling,
            multiplier: self.multiplier,
            my_discriminator: self.discriminator,
            your_discriminator: self.remote_discriminator,
            desired_min_tx: if self.role == Role::Sink { SECOND } else { interval },
            required_min_rx: if self.role == Role::Source { Duration::ZERO } else { interval },
            ..Control::default()
        }
    }

    /// The answer to a poll, once.
    pub fn take_final(&mut self) -> Option<Control> {
        std::mem::take(&mut self.final_owed).then(|| Control { poll: false, is_final: true, ..self.packet() })
    }

    /// `None` if the peer wants no periodic packets.
    pub fn send_interval(&self) -> Option<Duration> {
        let own = self.own_interval(self.fast).min(self.former_interval.unwrap_or(Duration::MAX));
        match self.remote {
            Some(remote) => (!remote.required_min_rx.is_zero()).then(|| own.max(remote.required_min_rx)),
            None => Some(own),
        }
    }

    pub fn receive_interval(&self) -> Duration {
        let own = self.own_interval(self.fast_confirmed).max(self.former_interval.unwrap_or_default());
        own.max(self.remote.map_or(SECOND, |remote| remote.desired_min_tx))
    }

    /// RFC 5880 section 6.8.4.
    pub fn detection_time(&self) -> Duration {
        self.receive_interval() * self.remote.map_or(self.multiplier, |remote| remote.multiplier).into()
    }

    /// Whether the session runs slower while it is down.
    pub fn slows_down(&self) -> bool {
        self.role == Role::Coordinated && self.interval < SECOND
    }

    fn own_interval(&self, fast: bool) -> Duration {
        if fast { self.interval } else { self.interval.max(SECOND) }
    }
}
