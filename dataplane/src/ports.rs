//! Taking interfaces over, and giving them back as they were found.

use aya::programs::xdp::XdpLink;
use switchback_core::interface::Role;

use crate::error::Context;
use crate::kernel::ethtool::Offloads;
use crate::kernel::interface::Device;
use crate::kernel::packet::Transmitter;
use crate::programs::{Programs, Refusal};
use crate::tables::Used;
use crate::{Error, XdpMode};

/// An interface with a program attached, promiscuous, and with no offload that hides frames or tags.
pub struct Port {
    name: String,
    ifindex: u32,
    role: Role,
    _link: XdpLink,
    _promiscuous: Transmitter,
    offloads: Offloads,
}

impl Port {
    fn is(&self, used: &Used) -> bool {
        (self.ifindex, self.role) == (used.interface.index, used.role)
    }
}

pub struct Ports {
    /// A frame can't be redirected from a native port to one that isn't, so the mode is the whole node's. `None`
    /// leaves it to the first interfaces.
    mode: Option<XdpMode>,
    held: Vec<Port>,
}

impl Ports {
    pub fn new(mode: Option<XdpMode>) -> Self {
        Self { mode, held: Vec::new() }
    }

    pub fn mode(&self) -> XdpMode {
        self.mode.unwrap_or(XdpMode::Native)
    }

    /// Takes over those of `used` that aren't held yet. Dropping the result gives them back.
    pub fn take(&mut self, used: &[Used], programs: &mut Programs) -> Result<Vec<Port>, Error> {
        // An interface has one program, so one whose role changes is given back first.
        self.held
            .retain(|port| used.iter().all(|used| used.interface.index != port.ifindex || port.is(used)));
        let new = used.iter().filter(|used| !self.held.iter().any(|port| port.is(used)));
        match new.map(|used| take_one(used, self.mode(), programs)).collect::<Result<Vec<_>, _>>() {
            Ok(taken) => {
                self.mode = self.mode.or((!taken.is_empty()).then_some(XdpMode::Native));
                Ok(taken)
            }
            Err(Refusal::ByDriver(error)) if self.mode.is_none() => {
                tracing::warn!("{error}; falling back to generic XDP");
                self.mode = Some(XdpMode::Generic);
                self.take(used, programs)
            }
            Err(Refusal::ByDriver(error) | Refusal::Other(error)) => Err(error),
        }
    }

    /// Holds what was `taken`, and gives back all that isn't `used`.
    pub fn keep(&mut self, used: &[Used], taken: Vec<Port>) {
        self.held.retain(|port| used.iter().any(|used| port.is(used)));
        self.held.extend(taken);
    }

    pub fn check_offloads(&mut self) {
        for Port { name, offloads, .. } in &mut self.held {
            for feature in offloads.turn_off().unwrap_or_default() {
                tracing::warn!(
                    "interface {name}: {feature} hides frames or tags from XDP, so it is off again"
                );
            }
        }
    }
}

fn take_one(
    Used { interface, role, .. }: &Used,
    mode: XdpMode,
    programs: &mut Programs,
) -> Result<Port, Refusal> {
    let name = &interface.name;
    // Some drivers take no program while such an offload is on.
    let mut offloads = Offloads::new(Device::open(name).doing(format_args!("open interface {name}"))?);
    offloads.turn_off().doing(format_args!("turn off VLAN and receive offloads on {name}"))?;
    let link = programs.attach(interface, *role, mode)?;
    let promiscuous = Transmitter::open().doing("open a packet socket")?;
    promiscuous.promiscuous(interface.index).doing(format_args!("make {name} promiscuous"))?;
    Ok(Port {
        name: name.clone(),
        ifindex: interface.index,
        role: *role,
        _link: link,
        _promiscuous: promiscuous,
        offloads,
    })
}
