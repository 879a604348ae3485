//! The node's interfaces as the host has them. Each has one wanted state, which is compared with the kernel's and
//! mended. A start, a reload, a hot-plug and a warm restart all take that one path.

mod mode;
mod relay;
mod settings;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use mode::{RelayCause, RelayChoice};
use serde::{Deserialize, Serialize};
use settings::Changes;
use switchback_linux::{Deletions, Link};
use switchback_tables::{Interface, Relay};

use crate::drivers::{Driver, DriverOf, Support};
use crate::error::Context;
use crate::xdp_links::LinkRecord;
use crate::{Error, Pins, Setup, XdpHook};

/// The name of a port's pinned record, before its index.
const RECORD: &str = "host-";
const ETHERNET_MTU: u32 = 1500;
/// Room for any label stack above a standard frame, so that a service or a transit LSP that is added later fits.
const NETWORK_MTU: u32 = 1600;
/// How long a relay that couldn't be made isn't tried again.
const RELAY_RETRY: Duration = Duration::from_secs(2);

/// What the configuration asks of one interface.
#[derive(Clone, Copy, Debug, Default)]
pub struct Needs {
    /// It leads to another node, and not to a customer.
    pub faces_node: bool,
    pub carries_labels: bool,
    /// The MTU that its longest frames need, if it faces a node.
    pub mtu: u32,
    /// The node takes it down while a far end has failed.
    pub follows_far_end: bool,
}

impl Needs {
    /// The MTUs to try in turn for an interface that has the MTU `found`. There are none if that will do.
    fn mtu_choices(&self, found: u32, driver: &Driver) -> impl Iterator<Item = u32> + use<> {
        let wants_room = self.carries_labels && (found < self.mtu || found <= ETHERNET_MTU);
        let roomy =
            if self.mtu <= driver.native_mtu() { NETWORK_MTU.min(driver.native_mtu()) } else { NETWORK_MTU };
        let choices = [wants_room.then_some(roomy.max(self.mtu)), Some(self.mtu)];
        choices.into_iter().flatten().filter(move |mtu| *mtu > found)
    }

    /// The MTU that an interface will have once the node has taken it, as far as the kernel tells beforehand.
    pub fn foreseen_mtu(&self, interface: &Interface, driver: &Driver) -> u32 {
        let most = Link::of(interface.index).ok().and_then(|link| link.max_mtu).unwrap_or(u32::MAX);
        self.mtu_choices(interface.mtu, driver).find(|mtu| *mtu <= most).unwrap_or(interface.mtu)
    }
}

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Record {
    changes: Changes,
    /// A cause that holds for as long as the port has this MTU and this many queues. Trying the driver again sooner
    /// would reset its link for nothing.
    lasting_cause: Option<(RelayCause, u32, u32)>,
}

#[derive(Default)]
struct Port {
    record: Record,
    needs: Needs,
    /// It has yet to be brought up.
    is_new: bool,
    has_relay: bool,
    /// Its relay is the last daemon's, and is used until this daemon has taken over.
    has_inherited_relay: bool,
    relay_fault: Option<(Instant, String)>,
    warning: Option<String>,
}

/// Dropping it gives the interfaces back as they were found, unless it is [persistent](Self::persistent).
pub struct Ports {
    /// By index.
    held: BTreeMap<u32, Port>,
    pins: Option<Arc<Pins>>,
    /// `None` if nothing is relayed: the file names an XDP mode, or the last daemon has left the ports in generic mode.
    choice: Option<RelayChoice>,
    is_generic: bool,
    manages: bool,
    driver_of: DriverOf,
    /// Whether the relays' filters may be missing.
    doubts_filters: bool,
    has_taken_over: bool,
    /// The overflows of relays that have been removed.
    past_overflows: u64,
    /// Whether dropping this leaves the interfaces as they are, for the next daemon.
    pub persistent: bool,
}

impl Ports {
    /// Holds the interfaces that the last daemon left.
    pub fn new(setup: &Setup) -> Self {
        let (mut records, mut mode) = (BTreeMap::new(), setup.mode);
        if let Some(pins) = &setup.pins {
            for (index, LinkRecord { mode: found, turned_off, made_promiscuous }) in LinkRecord::all(pins) {
                mode = mode.or(found.filter(|found| *found == XdpHook::Generic));
                // A relay's own link has no port's settings.
                if !Link::of(index).is_ok_and(|link| relay::is_xdp_side(&link.name)) {
                    let changes = Changes::of_release(turned_off, made_promiscuous);
                    records.insert(index, Record { changes, lasting_cause: None });
                }
            }
            let read = |index| Some((index, pins.read(&format!("{RECORD}{index}"))?));
            records.extend(pins.numbered(RECORD).into_iter().filter_map(read));
        }
        let inherit = |(index, record)| {
            let has_relay = relay::xdp_side(index).is_some();
            (index, Port { record, has_relay, has_inherited_relay: has_relay, ..Port::default() })
        };
        Self {
            persistent: !records.is_empty(),
            held: records.into_iter().map(inherit).collect(),
            pins: setup.pins.clone(),
            is_generic: mode == Some(XdpHook::Generic),
            choice: mode.is_none().then(|| RelayChoice::new(&setup.spread_cpus)),
            manages: setup.manages_ports,
            driver_of: setup.driver_of,
            doubts_filters: true,
            has_taken_over: false,
            past_overflows: 0,
        }
    }

    /// Refuses an interface that can't be a port, whatever its settings.
    pub fn check(interface: &Interface, driver: &Driver) -> Result<(), Error> {
        match driver.support {
            Support::Refused(why) => {
                Err(Error::DriverUnusable { name: interface.name.clone(), driver: driver.name, why })
            }
            _ => Ok(()),
        }
    }

    /// Whether any node has made a relay for an interface.
    pub fn has_relay(interface: &Interface) -> bool {
        relay::xdp_side(interface.index).is_some()
    }

    pub fn holds(&self, interface: &Interface) -> bool {
        self.held.contains_key(&interface.index)
    }

    /// Holds each of `interfaces` that exists, with its `needs`, and then does as [`Self::mend`]. Call [`Self::keep`]
    /// afterwards, whether or not this fails.
    pub fn take(&mut self, interfaces: &mut [Interface], needs: &[Needs]) -> Result<(), Error> {
        for (interface, needs) in interfaces.iter_mut().zip(needs).filter(|(interface, _)| interface.exists())
        {
            let (index, driver) = (interface.index, (self.driver_of)(&interface.name));
            if !self.holds(interface) {
                Self::check(interface, driver)?;
                // Nothing is changed under another node, or another program.
                let mut sides = [index].into_iter().chain(relay::xdp_side(index));
                if sides.any(|side| Link::of(side).is_ok_and(|link| link.xdp.is_some())) {
                    return Err(Error::InterfaceInUse(interface.name.clone()));
                }
                // A node whose pins were lost may have left one.
                relay::remove(index);
            }
            let port = self.held.entry(index).or_insert_with(|| Port { is_new: true, ..Port::default() });
            port.needs = *needs;
            if port.is_new && self.manages {
                port.record.changes.enlarge(interface, driver, needs);
            }
            self.save(index)?;
        }
        self.mend(interfaces)
    }

    /// Mends the settings of those of `interfaces` that are held, and gives each the relay that it needs.
    pub fn mend(&mut self, interfaces: &mut [Interface]) -> Result<(), Error> {
        let mut outcome = Ok(());
        for position in 0..interfaces.len() {
            let index = interfaces[position].index;
            let Some(before) = self.held.get(&index).map(|port| port.record.clone()) else { continue };
            outcome = outcome.and(self.mend_one(interfaces, position));
            if self.held[&index].record != before {
                outcome = outcome.and(self.save(index));
            }
        }
        self.doubts_filters &= outcome.is_err();
        outcome
    }

    fn mend_one(&mut self, interfaces: &mut [Interface], position: usize) -> Result<(), Error> {
        let (index, driver) = (interfaces[position].index, (self.driver_of)(&interfaces[position].name));
        let Some(port) = self.held.get_mut(&index) else { return Ok(()) };
        let mended = port.record.changes.mend(&mut interfaces[position], driver, &port.needs)?;
        let interface @ Interface { name, mtu, queues, .. } = &interfaces[position];
        for what in mended.iter().filter(|_| !port.is_new && self.has_taken_over) {
            tracing::warn!("interface {name}: {what}");
        }

        if self.is_generic && driver.is_veth() && port.needs.faces_node {
            port.record
                .changes
                .prepare_veth(name, false)
                .doing(format_args!("set the offloads of {name}"))?;
        }

        port.warning = None;
        port.record
            .lasting_cause
            .take_if(|(_, then_mtu, then_queues)| (&*then_mtu, &*then_queues) != (mtu, queues));
        let cause = self.choice.as_mut().and_then(|choice| {
            let lasting = port.record.lasting_cause.as_ref().map(|(cause, ..)| cause.clone());
            let cause =
                lasting.or_else(|| choice.cause(interface, driver, port.needs.faces_node, interfaces));
            cause.or(port.has_inherited_relay.then_some(RelayCause::FarEnd))
        });
        let Some(cause) = cause else { return Ok(()) };
        if let RelayCause::Cpu(_) = cause {
            // Interrupts move all the time.
            port.record.lasting_cause = Some((cause.clone(), *mtu, *queues));
        }
        port.relay_fault.take_if(|(failed, _)| failed.elapsed() > RELAY_RETRY);
        if port.relay_fault.is_none() {
            match port.relay(interface, driver, &cause, self.doubts_filters) {
                Ok(relay) => {
                    port.warning = cause.remedy(name).map(|remedy| {
                        format!("port {name} is relayed, which is slower, since {cause}; {remedy}")
                    });
                    interfaces[position].relay = Some(relay);
                    return Ok(());
                }
                Err(error) => port.relay_fault = Some((Instant::now(), error.to_string())),
            }
        }
        let why = port.relay_fault.as_ref().map_or("", |(_, why)| why);
        let error = Error::NoRelay { name: name.clone(), cause: cause.to_string(), why: why.into() };
        // Without a relay a veth still works, if its far end is prepared after all.
        if cause == RelayCause::FarEnd && !port.has_relay {
            port.warning = Some(error.to_string());
            return Ok(());
        }
        Err(error)
    }

    /// If `error` is a driver's refusal of XDP, has that port relayed from now on, and returns true.
    pub fn relay_after(&mut self, error: &Error) -> bool {
        if let Error::XdpRefused { interface, why } = error
            && let Some(port) = self.held.get_mut(&interface.index)
            && self.choice.is_some()
            && port.record.lasting_cause.is_none()
        {
            port.record.lasting_cause =
                Some((RelayCause::Refused(why.clone()), interface.mtu, interface.queues));
            return true;
        }
        false
    }

    /// Gives back every interface and removes every relay that isn't among `interfaces`.
    pub fn keep(&mut self, interfaces: &[Interface]) {
        for index in self.held.keys().copied().collect::<Vec<_>>() {
            match interfaces.iter().find(|interface| interface.index == index) {
                None => self.give_back(index),
                Some(interface) if interface.relay.is_none() => self.remove_relay(index),
                Some(_) => {}
            }
        }
    }

    /// Call it once the node's own stack has been shut out of the customers' ports. An interface that is taken down later
    /// is left down, since that is how an operator takes a link out of service.
    pub fn bring_up_new(&mut self) {
        for index in self.held.keys().copied().collect::<Vec<_>>() {
            if let Some(port) = self.held.get_mut(&index)
                && std::mem::take(&mut port.is_new)
                && self.manages
            {
                let brought_up =
                    port.record.changes.bring_up(index).doing(format_args!("bring interface {index} up"));
                if let Err(error) = brought_up.and_then(|()| self.save(index)) {
                    tracing::warn!("{error}");
                }
            }
        }
    }

    /// Takes note of what the kernel has deleted. An interface that has left and come back counts as new.
    pub fn notice(&mut self, deletions: &Deletions) {
        self.doubts_filters |= deletions.any;
        for (_, port) in self.held.iter_mut().filter(|(index, _)| deletions.interfaces.contains(index)) {
            port.is_new = true;
        }
    }

    /// Whether an interface waits for [`Self::take`], having come back.
    pub fn has_new(&self) -> bool {
        self.held.values().any(|port| port.is_new)
    }

    /// Call it once the last daemon's programs have been replaced.
    pub fn take_over(&mut self) {
        self.has_taken_over = true;
        for port in self.held.values_mut() {
            port.has_inherited_relay = false;
        }
    }

    /// Why a port is slower than it could be, or may not work.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.held.values().filter_map(|port| port.warning.clone())
    }

    /// How many frames have found a relay's queue full.
    pub fn overflows(&self) -> u64 {
        let relayed = self.held.iter().filter(|(_, port)| port.has_relay);
        self.past_overflows + relayed.map(|(index, _)| relay::overflows(*index)).sum::<u64>()
    }

    /// Gives every interface back, and removes all of the node's pins.
    pub fn release(&mut self) {
        self.keep(&[]);
        if let Some(pins) = self.pins.take() {
            pins.remove_all();
        }
    }

    fn remove_relay(&mut self, index: u32) {
        if self.held.get_mut(&index).is_some_and(|port| std::mem::take(&mut port.has_relay)) {
            self.past_overflows += relay::overflows(index);
            relay::remove(index);
        }
    }

    fn give_back(&mut self, index: u32) {
        self.remove_relay(index);
        if let Some(Err(error)) = self.held.remove(&index).map(|port| port.record.changes.undo(index))
            && let Ok(link) = Link::of(index)
        {
            tracing::warn!("interface {}: can't restore all its settings: {error}", link.name);
        }
        if let Some(pins) = &self.pins {
            pins.forget(&format!("{RECORD}{index}"));
        }
    }

    fn save(&self, index: u32) -> Result<(), Error> {
        self.pins
            .as_ref()
            .map_or(Ok(()), |pins| pins.write(&format!("{RECORD}{index}"), &self.held[&index].record))
    }
}

impl Port {
    fn relay(
        &mut self,
        interface: &Interface,
        driver: &Driver,
        cause: &RelayCause,
        sets_filters: bool,
    ) -> Result<Relay, Error> {
        let relay = relay::ensure(interface, sets_filters, cause.to_string());
        if relay.is_err() && !self.has_relay {
            relay::remove(interface.index);
        }
        self.has_relay |= relay.is_ok();
        if self.has_relay && driver.is_veth() {
            let prepared = self.record.changes.prepare_veth(&interface.name, self.needs.faces_node);
            prepared.doing(format_args!("set the offloads of {}", interface.name))?;
        }
        relay
    }
}

impl Drop for Ports {
    fn drop(&mut self) {
        if !self.persistent {
            return self.release();
        }
        // A start that fails leaves things as the last daemon had them, since that may come back.
        for index in self.held.keys().copied().filter(|_| !self.has_taken_over).collect::<Vec<_>>() {
            match self.held[&index] {
                Port { is_new: true, .. } => self.give_back(index),
                Port { has_inherited_relay: false, .. } => self.remove_relay(index),
                _ => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_mtu_is_raised_with_room_to_spare_but_not_out_of_native_xdp() {
        let choices = |found, mtu, driver| {
            let needs = Needs { faces_node: true, carries_labels: true, mtu, follows_far_end: false };
            needs.mtu_choices(found, Driver::named(driver)).collect::<Vec<_>>()
        };
        assert_eq!(choices(1500, 1526, "igb"), [1600, 1526]);
        assert_eq!(choices(1500, 0, "igb"), [1600]);
        assert_eq!(choices(1530, 1526, "igb"), [0; 0]);
        assert_eq!(choices(1600, 9026, "ice")[0], 9026);
        assert_eq!(choices(1500, 1500, "igc"), [0; 0]);
        assert_eq!(choices(1500, 1526, "igc"), [1600, 1526]);
    }
}
