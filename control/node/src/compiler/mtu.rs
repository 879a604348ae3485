//! Whether each service's longest frame fits the ports that it may leave by.

use std::collections::BTreeMap;

use switchback_core::ethernet::{HEADER, TAG};
use switchback_core::mpls::Lse;
use switchback_model::{InterfaceId, PwMode, Service};
use switchback_tables::Interface;

use super::Compiler;

/// For each interface that is too small, the largest need and whose it is.
type Shortfalls<'a> = BTreeMap<InterfaceId, (u32, &'a str)>;

pub fn too_small(Interface { name, mtu, .. }: &Interface, what: &str, need: u32) -> String {
    format!(
        "port {name}: MTU {mtu} is too small for {what} (needs {need}); run: ip link set {name} mtu {need}"
    )
}

impl Compiler<'_> {
    pub fn mtu_of(&self, service: &Service) -> u32 {
        service.mtu.map_or(self.interfaces[service.interface.index()].mtu, u32::from)
    }

    /// Says which services can't work now, and which couldn't after a switch.
    pub fn check_mtus(&self) -> (Vec<String>, Vec<String>) {
        let (mut now, mut after_switch) = (Shortfalls::new(), Shortfalls::new());
        for service in &self.model.services {
            if !self.interfaces[service.interface.index()].exists() {
                continue;
            }
            let mtu = self.mtu_of(service);
            let tag = if service.mode == PwMode::Tagged { TAG } else { 0 };
            let own = HEADER + tag + Lse::SIZE + if service.control_word { Lse::SIZE } else { 0 };
            let stacks = self.nhlfes(service.over).stacks;
            let exits = stacks.iter().enumerate().map(|(position, stack)| {
                (
                    position > 0,
                    self.model[stack.port].interface,
                    mtu + (own + Lse::SIZE * stack.labels.len()) as u32,
                )
            });
            for (standby, interface, need) in exits.chain([(false, service.interface, mtu)]) {
                if self.interfaces[interface.index()].mtu < need {
                    let worst =
                        if standby { &mut after_switch } else { &mut now }.entry(interface).or_default();
                    *worst = (*worst).max((need, &service.name));
                }
            }
        }
        let describe = |shortfalls: Shortfalls, when: &str| -> Vec<String> {
            let sentence = |(interface, (need, service)): (InterfaceId, (u32, &str))| {
                too_small(&self.interfaces[interface.index()], &format!("service {service:?}{when}"), need)
            };
            shortfalls.into_iter().map(sentence).collect()
        };
        (describe(now, ""), describe(after_switch, " after a switch"))
    }
}
