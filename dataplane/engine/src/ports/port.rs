//! One interface that a node holds: its settings, and its relay if it needs one.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use switchback_linux::Link;
use switchback_tables::{Interface, Relay};

use super::mode::RelayCause;
use super::needs::Needs;
use super::relay;
use super::settings::Changes;
use crate::Error;
use crate::drivers::Driver;
use crate::error::Context;

/// How long a relay that couldn't be made isn't tried again.
const RELAY_RETRY: Duration = Duration::from_secs(2);

/// What is pinned of a port.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub changes: Changes,
    /// A cause that holds for as long as the port has this MTU and this many queues. Trying the driver again sooner
    /// would reset its link for nothing.
    pub lasting_cause: Option<(RelayCause, u32, u32)>,
}

#[derive(Default)]
pub struct Port {
    pub record: Record,
    pub needs: Needs,
    /// It has yet to be brought up.
    pub is_new: bool,
    /// XDP runs in its own driver now.
    pub is_native: bool,
    /// It is held, but can't be used.
    pub is_unusable: bool,
    pub relay: Option<Relay>,
    relay_fault: Option<(Instant, String)>,
    pub warnings: Vec<String>,
}

impl Port {
    /// One that no daemon has held.
    pub fn fresh() -> Self {
        Self { is_new: true, ..Self::default() }
    }

    /// One that the last daemon left.
    pub fn inherit(index: u32, record: Record) -> Self {
        let relay = relay::find(index);
        let is_native = Link::of(index).is_ok_and(|link| link.xdp.is_some());
        Self { record, is_new: !is_native && relay.is_none(), is_native, relay, ..Self::default() }
    }

    /// Why it needs a relay, if it does. `present` gives the cause as things stand.
    pub fn cause(
        &mut self,
        interface: &Interface,
        present: impl FnOnce() -> Option<RelayCause>,
    ) -> Option<RelayCause> {
        self.record
            .lasting_cause
            .take_if(|(_, mtu, queues)| (*mtu, *queues) != (interface.mtu, interface.queues));
        self.record.lasting_cause.as_ref().map(|(cause, ..)| cause.clone()).or_else(present)
    }

    /// Makes or mends its relay. `None` leaves XDP in the driver, with a warning.
    pub fn relay_for(
        &mut self,
        cause: &RelayCause,
        interface: &Interface,
        driver: &Driver,
        sets_filters: bool,
    ) -> Result<Option<Relay>, Error> {
        let Interface { name, index, mtu, queues, .. } = interface;
        // Detaching XDP resets a NIC, and the cause usually holds for the working and the protection port at once.
        if self.is_native && !driver.is_virtual && !matches!(cause, RelayCause::Refused(_)) {
            let remedy = cause.remedy(name).map(|remedy| format!("{remedy}, or ")).unwrap_or_default();
            self.warnings.push(format!(
                "port {name} may lose frames, since {cause}; {remedy}stop and start the node to relay it"
            ));
            return Ok(None);
        }
        if let RelayCause::Cpu(_) = cause {
            // Interrupts move all the time.
            self.record.lasting_cause = Some((cause.clone(), *mtu, *queues));
        }
        self.relay_fault.take_if(|(failed, _)| failed.elapsed() > RELAY_RETRY);
        if self.relay_fault.is_none() {
            match relay::ensure(interface, sets_filters, cause.to_string()) {
                Ok(relay) => self.relay = Some(relay),
                Err(error) => {
                    self.relay_fault = Some((Instant::now(), error.to_string()));
                    self.relay.take_if(|_| relay::find(*index).is_none());
                    if self.relay.is_none() {
                        relay::remove(*index);
                    }
                }
            }
        }
        if let Some((_, why)) = &self.relay_fault {
            let error = Error::NoRelay { name: name.clone(), cause: cause.to_string(), why: why.clone() };
            // Without a relay a veth still works, if its far end is prepared after all.
            if self.relay.is_none() && *cause != RelayCause::FarEnd {
                return Err(error);
            }
            self.warnings.push(error.to_string());
        }
        if self.relay.is_some() {
            self.record.changes.has_had_relay = true;
            if driver.is_veth() {
                let prepared = self.record.changes.prepare_veth(name, self.needs.faces_node);
                self.warn_of(prepared.doing(format_args!("set the offloads of {name}")));
            }
            let warning =
                |remedy| format!("port {name} is relayed, which is slower, since {cause}; {remedy}");
            self.warnings.extend(cause.remedy(name).map(warning));
        }
        Ok(self.relay.clone())
    }

    pub fn warn_of(&mut self, outcome: Result<(), Error>) {
        self.warnings.extend(outcome.err().map(|error| error.to_string()));
    }
}
