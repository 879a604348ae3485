//! The state table (10.1.2, Table 10-2), and the actions that its rows name.

use switchback_wire::erps::{Raps, Request, RingPort};

use super::{Ring, Role, State};
use crate::Time;

/// The top request. The order is that of Table 10-1, so the least is the most urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TopRequest {
    Clear,
    Force(RingPort),
    RemoteForce,
    SignalFail,
    ClearSignalFail,
    RemoteSignalFail,
    RemoteManual,
    Manual(RingPort),
    WtrExpires,
    WtrRunning,
    WtbExpires,
    WtbRunning,
    RemoteRplBlocked,
    /// With whether the sender's node ID is higher than ours.
    RemoteNoRequest {
        higher: bool,
    },
}

impl Ring {
    /// Row 1, as Appendix VIII has it: no failure has been repaired, so the owner waits to block and not to restore.
    pub(super) fn initialise(&mut self, now: Time) {
        let port = self.config.role.rpl_port().unwrap_or(RingPort::Port0);
        self.block(port);
        self.unblock(port.other());
        self.send(now, self.message(Request::NoRequest, port));
        if self.is_owner() {
            self.wait_to_block = Some(now + self.config.wait_at_start());
        }
    }

    /// Rows 2 to 71. Gives the next state.
    pub(super) fn run_row(&mut self, now: Time, top: TopRequest) -> State {
        use State::{ForcedSwitch as D, Idle as A, ManualSwitch as C, Pending as E, Protection as B};

        let next = match (self.state, top) {
            // Rows 3, 17, 31, 59
            (A | B | C | E, TopRequest::Force(port)) => {
                self.move_block(now, port, self.message(Request::ForcedSwitch, port));
                D
            }
            // Rows 4, 18, 32, 60
            (A | B | C | E, TopRequest::RemoteForce) => {
                self.yield_block(|_, _| true);
                D
            }
            // Rows 5, 19, 33, 61
            (A | B | C | E, TopRequest::SignalFail) => {
                self.block_failed_ports(now);
                B
            }
            // Rows 7, 35, 63
            (A | C | E, TopRequest::RemoteSignalFail) => {
                self.yield_block(Self::is_sound);
                B
            }
            // Rows 8, 64
            (A | E, TopRequest::RemoteManual) => {
                self.yield_block(Self::is_sound);
                C
            }
            // Rows 9, 65
            (A | E, TopRequest::Manual(port)) => {
                self.move_block(now, port, self.message(Request::ManualSwitch, port));
                C
            }
            // Row 14
            (A, TopRequest::RemoteRplBlocked) => {
                self.unblock_where(Self::is_not_rpl);
                if !self.is_owner() {
                    self.transmitter.stop();
                }
                A
            }
            // Row 15
            (A, TopRequest::RemoteNoRequest { higher: true }) if self.config.role == Role::Plain => {
                self.yield_block(Self::is_sound);
                A
            }
            // Row 20
            (B, TopRequest::ClearSignalFail) => {
                self.withdraw(now);
                self.start_wtr(now);
                E
            }
            // Rows 28, 42, 56
            (B | C | D, TopRequest::RemoteRplBlocked) => E,
            // Row 29
            (B, TopRequest::RemoteNoRequest { .. }) => {
                self.start_wtr(now);
                E
            }
            // Rows 30, 44
            (C | D, TopRequest::Clear) => {
                self.release(now);
                E
            }
            // Row 36
            (C, TopRequest::RemoteManual) if self.blocked_port().is_some() => {
                self.release(now);
                E
            }
            // Rows 43, 57
            (C | D, TopRequest::RemoteNoRequest { .. }) => {
                self.start_wtb(now);
                E
            }
            // Row 45
            (D, TopRequest::Force(port)) => {
                self.block(port);
                self.send(now, self.message(Request::ForcedSwitch, port));
                self.flush_wanted = true;
                D
            }
            // Rows 58, 66, 68
            (E, TopRequest::Clear | TopRequest::WtrExpires | TopRequest::WtbExpires) => {
                if let Role::Owner(rpl) = self.config.role {
                    self.move_block(
                        now,
                        rpl,
                        Raps { rpl_blocked: true, ..self.message(Request::NoRequest, rpl) },
                    );
                }
                A
            }
            // Row 70
            (E, TopRequest::RemoteRplBlocked) => {
                if let Role::Neighbour(rpl) = self.config.role {
                    self.block(rpl);
                }
                if !self.is_owner() {
                    self.yield_block(Self::is_not_rpl);
                }
                A
            }
            // Row 71
            (E, TopRequest::RemoteNoRequest { higher: true }) => {
                self.yield_block(Self::is_sound);
                E
            }
            (state, _) => state,
        };
        // Every row that leaves Pending stops the owner's timers.
        if self.state == E && next != E {
            (self.wait_to_restore, self.wait_to_block) = (None, None);
        }
        next
    }

    /// Moves the ring's block to `port`.
    fn move_block(&mut self, now: Time, port: RingPort, message: Raps) {
        let already = self.ports[port].blocked;
        self.block(port);
        self.send(now, Raps { do_not_flush: already, ..message });
        if message.request != Request::SignalFail || self.is_sound(port.other()) {
            self.unblock(port.other());
        }
        self.flush_wanted |= !already;
    }

    /// With both ports failed, "the failed port" is both, and is already blocked only if both are.
    fn block_failed_ports(&mut self, now: Time) {
        let failed = RingPort::BOTH.into_iter().filter(|&port| !self.is_sound(port));
        let Some(port) = failed.min_by_key(|&port| self.ports[port].blocked) else { return };
        if !self.is_sound(port.other()) {
            self.block(port.other());
        }
        self.move_block(now, port, self.message(Request::SignalFail, port));
    }

    /// Leaves the block to another node.
    fn yield_block(&mut self, ports: fn(&Self, RingPort) -> bool) {
        self.unblock_where(ports);
        self.transmitter.stop();
    }

    /// Ends a forced or manual switch.
    fn release(&mut self, now: Time) {
        if self.blocked_port().is_some() {
            self.withdraw(now);
            self.start_wtb(now);
        }
    }

    /// Tells the ring that this node's request is over. The port stays blocked.
    fn withdraw(&mut self, now: Time) {
        self.guard_until = Some(now + self.config.guard);
        self.send(now, self.message(Request::NoRequest, self.blocked_port().unwrap_or(RingPort::Port0)));
    }

    /// Starts wait-to-restore at the RPL owner. Links that come up after its start count as part of that start.
    fn start_wtr(&mut self, now: Time) {
        if self.is_owner() && (self.config.revertive || self.is_starting) {
            let wait =
                if self.is_starting { self.config.wait_at_start() } else { self.config.wait_to_restore };
            self.wait_to_restore.get_or_insert(now + wait);
        }
    }

    fn start_wtb(&mut self, now: Time) {
        if self.is_owner() && self.config.revertive {
            self.wait_to_block.get_or_insert(now + self.config.wait_to_block());
        }
    }

    /// The first copy leaves at once, even if a second row replaces the message straight away: only
    /// R-APS(NR) takes the other nodes out of the forced switch state.
    fn send(&mut self, now: Time, message: Raps) {
        self.transmitter.repeat(now, message);
        self.transmit(now);
    }

    fn block(&mut self, port: RingPort) {
        if !std::mem::replace(&mut self.ports[port].blocked, true) {
            self.flush_logic.forget();
            self.switched = true;
        }
        self.update_gate(port);
    }

    fn unblock(&mut self, port: RingPort) {
        self.switched |= std::mem::take(&mut self.ports[port].blocked);
        self.update_gate(port);
    }

    fn unblock_where(&mut self, ports: fn(&Self, RingPort) -> bool) {
        for port in RingPort::BOTH {
            if ports(self, port) {
                self.unblock(port);
            }
        }
    }

    fn blocked_port(&self) -> Option<RingPort> {
        RingPort::BOTH.into_iter().find(|&port| self.ports[port].blocked)
    }

    fn is_sound(&self, port: RingPort) -> bool {
        !self.ports[port].signal_fail
    }

    fn is_not_rpl(&self, port: RingPort) -> bool {
        self.config.role.rpl_port() != Some(port)
    }
}
