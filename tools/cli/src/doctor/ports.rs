//! The checks of each interface that a node file names.

use switchback_api::socket::Client;
use switchback_core::interface::MAX_QUEUES;
use switchback_engine::survey::{AttachedProgram, Survey};
use switchback_engine::{self as engine};
use switchback_linux::InterfaceExt;
use switchback_model::{Engine, Model, Role, Settings, XdpMode};
use switchback_node::compile;
use switchback_tables::{Interface, TablesBuilder};

use super::{Finding, Verdict, machine};
use crate::layout::{commas, counted};

pub(super) fn examine(model: &Model) -> Vec<Finding> {
    let look_up = |name| Interface::look_up(name).unwrap_or_else(|_| Interface::absent(name));
    let interfaces: Vec<_> = model.interfaces.iter().map(|interface| look_up(&interface.name)).collect();
    let compiled = compile(model, &interfaces, &mut TablesBuilder::default());
    let shortfalls = [(Verdict::Failure, compiled.unfit), (Verdict::Warning, compiled.warnings)];
    let held = held_by_node(&model.settings);
    // The node makes this one itself.
    let stacks = model.bridge.ports.iter().filter(|port| port.stack.is_some());
    let stacks: Vec<_> = stacks.map(|port| &model[port.interface]).collect();

    let mut findings = Vec::new();
    for used in model.interfaces.iter().filter(|used| !stacks.contains(used)) {
        let surveyed = Interface::find(&used.name)
            .map_err(engine::Error::from)
            .and_then(|found| Ok((Survey::of(&found)?, found)));
        let found = match surveyed {
            Ok((survey, interface)) => {
                let port = Port { interface, survey, role: used.role, settings: &model.settings };
                let mut found = vec![port.link(), port.driver(), port.queues(machine::cpus().len() as u32)];
                found.extend(port.far_end());
                found.extend(port.mtu(&shortfalls));
                found.extend([port.offloads(), port.occupant(held.contains(&used.name))]);
                found
            }
            Err(error) => vec![Finding::from_message("link", Verdict::Failure, &error.to_string())],
        };
        findings.extend(found.into_iter().map(|finding| finding.on(&used.name)));
    }
    findings
}

/// The interfaces of this very node, if it runs.
fn held_by_node(settings: &Settings) -> Vec<String> {
    let query = switchback_api::Query { topics: vec![switchback_api::Topic::Ports], name: None };
    let snapshot = Client::connect(&settings.socket_path()).and_then(|mut client| client.show(query));
    let own = snapshot.into_iter().filter(|snapshot| snapshot.node == settings.name);
    own.flat_map(|snapshot| snapshot.ports).map(|port| port.name).collect()
}

struct Port<'a> {
    interface: Interface,
    survey: Survey,
    role: Role,
    settings: &'a Settings,
}

impl Port<'_> {
    fn link(&self) -> Finding {
        let (name, Survey { up, enslaved, addresses, .. }) = (&self.interface.name, &self.survey);
        if self.role != Role::Network && !addresses.is_empty() {
            let found = format!("the node takes every frame here, so {} won't answer", commas(addresses));
            let remedy =
                format!("name another interface; or log in by another, and run: ip address flush dev {name}");
            Finding::failure("link", found, remedy)
        } else if *enslaved {
            let found = "is in a bridge or a bond, which won't see the frames that the node takes";
            Finding::warning("link", found, format!("run: ip link set {name} nomaster"))
        } else if !up {
            Finding::failure("link", "is down", format!("run: ip link set {name} up"))
        } else if !self.interface.has_carrier() {
            Finding::warning("link", "has no carrier", "check the cable, and that its far end is up")
        } else {
            Finding::ok("link", format!("up, as a {} port", self.role))
        }
    }

    fn driver(&self) -> Finding {
        let driver = self.survey.driver.as_deref().unwrap_or("its driver");
        let generic = match self.interface.is_veth() {
            true => "give it as many receive queues as its far end has for sending, with ethtool -L",
            false => "use a NIC whose driver has it, or accept the cost with `xdp_mode = \"generic\"`",
        };
        match (self.settings.xdp_mode, self.survey.xdp) {
            (XdpMode::Generic, _) => {
                Finding::ok("driver", format!("{driver}, in generic mode as the file asks"))
            }
            (_, None) => Finding::warning(
                "driver",
                format!("a kernel before 6.3 can't tell whether {driver} has native XDP"),
                "start the node, and read its mode in `switchback show`",
            ),
            (XdpMode::Native, Some(xdp)) if !xdp.native => {
                Finding::failure("driver", format!("{driver} has no native XDP"), generic)
            }
            (_, Some(xdp)) if !xdp.native => Finding::warning(
                "driver",
                format!(
                    "{driver} has no native XDP, so all ports will run in generic mode, several times slower"
                ),
                generic,
            ),
            (_, Some(xdp)) if self.interface.is_jumbo() && !xdp.jumbo => Finding::warning(
                "driver",
                format!("{driver} may refuse native XDP with jumbo frames"),
                format!("run: ip link set {} mtu {}", self.interface.name, Interface::SINGLE_BUFFER_MTU),
            ),
            (_, Some(xdp)) => {
                let sockets = if xdp.zero_copy { "zero-copy" } else { "copy mode" };
                Finding::ok("driver", format!("{driver} has native XDP, and AF_XDP in {sockets}"))
            }
        }
    }

    /// A network port's far end is a node, which takes frames once it runs.
    fn far_end(&self) -> Option<Finding> {
        let is_deaf = self.interface.is_veth() && self.role != Role::Network && !self.survey.xdp?.sends;
        let remedy = "run on that end: ethtool -K INTERFACE gro on tx off";
        is_deaf.then(|| {
            match self.settings.engine == Engine::Xdp && self.settings.xdp_mode != XdpMode::Generic {
                true => {
                    Finding::failure("far end", "the far end of this veth drops what XDP sends it", remedy)
                }
                false => Finding::warning(
                    "far end",
                    "the far end of this veth may leave checksums unfinished",
                    remedy,
                ),
            }
        })
    }

    fn queues(&self, cpus: u32) -> Finding {
        let Interface { name, queues, .. } = &self.interface;
        let found = counted(*queues, "receive queue", "receive queues");
        let enough = cpus.min(MAX_QUEUES);
        let remedy = match self.interface.is_veth() {
            true => format!("on both ends of this veth, run: ethtool -L {name} rx {enough} tx {enough}"),
            false => format!("run: ethtool -L {name} combined {enough}"),
        };
        if *queues > MAX_QUEUES {
            Finding::failure("queues", format!("{found}, and the limit is {MAX_QUEUES}"), remedy)
        } else if *queues > cpus {
            let cpus = counted(cpus, "CPU", "CPUs");
            Finding::warning(
                "queues",
                format!("{found} for {cpus}, and each locks memory for its sockets"),
                remedy,
            )
        } else {
            Finding::ok("queues", found)
        }
    }

    /// Picks this port's from the messages with which the node would refuse to start, or warn.
    fn mtu(&self, shortfalls: &[(Verdict, Vec<String>)]) -> Vec<Finding> {
        let prefix = format!("port {}: ", self.interface.name);
        let mut findings = Vec::new();
        for (result, messages) in shortfalls {
            let own = messages.iter().filter_map(|message| message.strip_prefix(&prefix));
            findings.extend(own.map(|message| Finding::from_message("mtu", *result, message)));
        }
        if findings.is_empty() {
            findings.push(Finding::ok("mtu", self.interface.mtu));
        }
        findings
    }

    fn offloads(&self) -> Finding {
        let named = |changeable: bool| {
            let features = self.survey.hiding.iter().filter(|feature| feature.changeable == changeable);
            commas(features.map(|feature| &feature.name))
        };
        match (named(false).as_str(), named(true).as_str()) {
            ("", "") => Finding::ok("offloads", "none hides frames or tags"),
            ("", changeable) => Finding::ok("offloads", format!("the node will turn off {changeable}")),
            (fixed, _) => Finding::warning(
                "offloads",
                format!("{fixed} can't be turned off, and may hide frames or tags from XDP"),
                "turn it off in the driver's or the hypervisor's settings, or use no VLANs on this port",
            ),
        }
    }

    fn occupant(&self, is_held: bool) -> Finding {
        let Some(occupant @ AttachedProgram { id, mode, name }) = &self.survey.occupant else {
            return Finding::ok("xdp", "no other program is attached");
        };
        if is_held {
            return Finding::ok("xdp", format!("node {} runs here", self.settings.name));
        }
        if occupant.is_ours() {
            return Finding::warning(
                "xdp",
                format!("program {id} is attached, by another node or by a daemon that died"),
                "stop any other node that uses this port; this node takes over only what it left itself",
            );
        }
        let Some(name) = name else {
            let found = format!("program {id} is attached, and only root can tell whose it is");
            return Finding::warning("xdp", found, "run this with sudo");
        };
        let hook = if *mode == engine::XdpHook::Generic { "xdpgeneric" } else { "xdp" };
        Finding::failure(
            "xdp",
            format!("another XDP program is attached: {id} ({name})"),
            format!("stop what attached it, or run: ip link set {} {hook} off", self.interface.name),
        )
    }
}

#[cfg(test)]
mod tests {
    use switchback_linux::ethtool::Feature;
    use switchback_linux::netdev::XdpFeatures;

    use super::*;

    /// No veth has these faults.
    #[test]
    fn the_faults_of_real_drivers_are_named() {
        let settings = Settings::default();
        let survey = Survey {
            driver: Some("nic".into()),
            up: true,
            enslaved: false,
            addresses: Vec::new(),
            xdp: Some(XdpFeatures { native: true, sends: false, zero_copy: true, jumbo: false }),
            occupant: None,
            hiding: vec![Feature { name: "rx-vlan-filter".into(), on: true, changeable: false }],
        };
        let interface = Interface { index: 1, mtu: 9000, queues: 300, ..Interface::absent("nic0") };
        let mut port = Port { interface, survey, role: Role::Customer, settings: &settings };
        assert!(port.offloads().found.starts_with("rx-vlan-filter can't be turned off"));
        assert_eq!(port.driver().remedy.unwrap(), "run: ip link set nic0 mtu 3400");
        assert_eq!(port.queues(512).remedy.unwrap(), "run: ethtool -L nic0 combined 256");
        assert!(port.queues(512).result == Verdict::Failure && port.far_end().is_none());
        port.survey.xdp = None;
        assert!(port.driver().found.contains("can't tell"));
    }
}
