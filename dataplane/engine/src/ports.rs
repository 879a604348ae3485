//! Taking interfaces over, from the kernel or from the last daemon, and giving them back as they were found.

use std::sync::Arc;

use aya::programs::links::{FdLink, PinnedLink};
use aya::programs::xdp::XdpLink;
use serde::{Deserialize, Serialize};
use switchback_core::interface::Role;
use switchback_linux::{Device, Netlink};
use switchback_tables::UsedInterface;

use crate::error::Context;
use crate::pins::LINK;
use crate::programs::{AttachError, Programs};
use crate::{Error, Pins, XdpHook};

/// What has been done to an interface. It is pinned, for whichever daemon gives the interface back.
#[derive(Default, Serialize, Deserialize)]
struct Changes {
    mode: Option<XdpHook>,
    offloads: Vec<String>,
    promiscuous: bool,
}

/// An interface with a program attached, promiscuous, and with no offload that hides frames or tags. Dropping it
/// gives it back.
pub struct Port {
    ifindex: u32,
    /// `None` while it runs the last daemon's program.
    role: Option<Role>,
    changes: Changes,
    pins: Option<Arc<Pins>>,
    /// A link that can't be pinned.
    link: Option<XdpLink>,
}

impl Port {
    fn is(&self, used: &UsedInterface) -> bool {
        self.ifindex == used.interface.index && self.role.is_none_or(|role| role == used.role)
    }

    fn link_name(&self) -> String {
        format!("{LINK}{}", self.ifindex)
    }

    fn record_name(&self) -> String {
        format!("port-{}", self.ifindex)
    }

    /// By its index, since its name may have passed to another interface.
    fn device(&self) -> std::io::Result<(String, Device)> {
        let name = nix::net::if_::if_indextoname(self.ifindex)?.to_string_lossy().into_owned();
        Device::open(&name).map(|device| (name, device))
    }

    /// Turns off the offloads that hide frames or tags, and names them.
    fn turn_off_offloads(&mut self) -> std::io::Result<Vec<String>> {
        let changed = self.device()?.1.turn_off_hiding()?;
        self.changes.offloads.retain(|name| !changed.contains(name));
        self.changes.offloads.extend(changed.iter().cloned());
        Ok(changed)
    }

    /// Replaces its program with the one for `role`.
    fn replace_program(&mut self, role: Role, programs: &mut Programs) -> Result<(), Error> {
        // A link that isn't pinned is lost if this fails later.
        programs.ingress(self.ifindex, role)?;
        if let Some(link) = self.link.take() {
            self.link = Some(programs.replace(link, self.ifindex, role)?);
        } else if let Some(pins) = &self.pins {
            let link = PinnedLink::from_pin(pins.path(&self.link_name())).doing("open a pinned link")?;
            let link = XdpLink::try_from(FdLink::from(link)).doing("use a pinned link")?;
            programs.replace(link, self.ifindex, role)?;
        }
        Ok(())
    }

    fn save(&self) -> Result<(), Error> {
        self.pins.as_ref().map_or(Ok(()), |pins| pins.write(&self.record_name(), &self.changes))
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        self.link = None;
        if let Some(pins) = &self.pins {
            pins.forget(&self.link_name());
            pins.forget(&self.record_name());
        }
        // These fail if the interface is gone, when there is nothing to restore.
        if self.changes.promiscuous {
            let _ = Netlink::open().and_then(|mut netlink| netlink.set_promiscuous(self.ifindex, false));
        }
        let was_on = |name: &str| self.changes.offloads.iter().any(|off| off == name);
        if !self.changes.offloads.is_empty() {
            let _ = self.device().and_then(|(_, device)| device.set_features(true, was_on));
        }
    }
}

pub struct Ports {
    /// A frame can't be redirected from a native port to one that isn't, so the mode is the whole node's. `None`
    /// leaves it to the first interfaces.
    mode: Option<XdpHook>,
    pins: Option<Arc<Pins>>,
    held: Vec<Port>,
    /// Whether dropping this leaves the interfaces as they are, for the next daemon.
    pub persistent: bool,
}

impl Ports {
    /// Holds the interfaces that the last daemon left, unless they are in another mode than the one wanted.
    pub fn new(mode: Option<XdpHook>, pins: Option<Arc<Pins>>) -> Self {
        let inherit = |ifindex| {
            let mut port =
                Port { ifindex, role: None, changes: Default::default(), pins: pins.clone(), link: None };
            port.changes = pins.as_ref()?.read(&port.record_name())?;
            mode.is_none_or(|mode| port.changes.mode == Some(mode)).then_some(port)
        };
        let held: Vec<_> = pins.iter().flat_map(|pins| pins.numbered(LINK)).filter_map(inherit).collect();
        let mode = mode.or(held.first().and_then(|port| port.changes.mode));
        Self { mode, pins, persistent: !held.is_empty(), held }
    }

    /// Whether an interface still runs the last daemon's program.
    pub fn has_inherited(&self) -> bool {
        self.held.iter().any(|port| port.role.is_none())
    }

    pub fn mode(&self) -> XdpHook {
        self.mode.unwrap_or(XdpHook::Native)
    }

    /// Takes over those of `used` that aren't held yet. Dropping the result gives them back.
    pub fn take(&mut self, used: &[UsedInterface], programs: &mut Programs) -> Result<Vec<Port>, Error> {
        // An interface has one program, so one whose role changes is given back first.
        self.held
            .retain(|port| used.iter().all(|used| used.interface.index != port.ifindex || port.is(used)));
        let new = used.iter().filter(|used| !self.held.iter().any(|port| port.is(used)));
        match new.map(|used| self.take_one(used, programs)).collect::<Result<Vec<_>, _>>() {
            Ok(taken) => {
                self.mode = self.mode.or((!taken.is_empty()).then_some(XdpHook::Native));
                Ok(taken)
            }
            Err(AttachError::ByDriver(error)) if self.mode.is_none() => {
                tracing::warn!("{error}; falling back to generic XDP");
                self.mode = Some(XdpHook::Generic);
                self.take(used, programs)
            }
            Err(AttachError::ByDriver(error) | AttachError::Other(error)) => Err(error),
        }
    }

    /// Holds what was `taken`, and gives back all that isn't `used`.
    pub fn keep(&mut self, used: &[UsedInterface], taken: Vec<Port>) {
        self.held.retain(|port| used.iter().any(|used| port.is(used)));
        self.held.extend(taken);
    }

    /// Puts this daemon's programs in the place of the last one's. No frame is lost, and no link is reset.
    pub fn take_over(&mut self, used: &[UsedInterface], programs: &mut Programs) -> Result<(), Error> {
        if self.pins.is_none() {
            return Ok(());
        }
        for port in self.held.iter_mut().filter(|port| port.role.is_none()) {
            let role = used.iter().find(|used| port.is(used)).map(|used| used.role);
            port.role = role.filter(|role| port.replace_program(*role, programs).is_ok());
        }
        // A link dies with its interface, and another may have been made with the same index.
        self.held.retain(|port| port.role.is_some());
        let taken = self.take(used, programs)?;
        self.keep(used, taken);
        Ok(())
    }

    /// Gives an interface, if it is held, the program that `programs` now has for it.
    pub fn renew_program(&mut self, ifindex: u32, programs: &mut Programs) -> Result<(), Error> {
        let Some(port) = self.held.iter_mut().find(|port| port.ifindex == ifindex) else { return Ok(()) };
        port.role.map_or(Ok(()), |role| port.replace_program(role, programs))
    }

    pub fn release(&mut self) {
        self.held.clear();
        if let Some(pins) = self.pins.take() {
            pins.remove_all();
        }
    }

    pub fn check_offloads(&mut self) {
        for port in &mut self.held {
            for feature in port.turn_off_offloads().unwrap_or_default() {
                let name = port.device().map(|(name, _)| name).unwrap_or_default();
                tracing::warn!(
                    "interface {name}: {feature} hides frames or tags from XDP, so it is off again"
                );
                // If this isn't saved, another daemon only fails to turn it on again.
                let _ = port.save();
            }
        }
    }

    fn take_one(
        &self,
        UsedInterface { interface, role, .. }: &UsedInterface,
        programs: &mut Programs,
    ) -> Result<Port, AttachError> {
        let (name, ifindex) = (&interface.name, interface.index);
        let changes = Changes { mode: Some(self.mode()), ..Default::default() };
        let mut port = Port { ifindex, role: Some(*role), changes, pins: self.pins.clone(), link: None };
        // Some drivers take no program while such an offload is on.
        port.turn_off_offloads().doing(format_args!("turn off VLAN and receive offloads on {name}"))?;
        let link = programs.attach(interface, *role, self.mode())?;
        if !port.device().doing(format_args!("open interface {name}"))?.1.has_flag(libc::IFF_PROMISC) {
            let made = Netlink::open().and_then(|mut netlink| netlink.set_promiscuous(ifindex, true));
            made.doing(format_args!("make {name} promiscuous"))?;
            port.changes.promiscuous = true;
        }
        port.save()?;
        match &self.pins {
            None => port.link = Some(link),
            Some(pins) => {
                let what = format!("pin the link of {name}");
                FdLink::try_from(link).doing(&what)?.pin(pins.path(&port.link_name())).doing(&what)?;
            }
        }
        Ok(port)
    }
}

impl Drop for Ports {
    fn drop(&mut self) {
        if self.persistent {
            for port in &mut self.held {
                (port.pins, port.changes) = Default::default();
            }
        } else {
            self.release();
        }
    }
}
