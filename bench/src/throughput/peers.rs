//! Other forwarders, and the settings that their manuals recommend.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use switchback_interrupt::wait_for;
use switchback_model::Engine;
use tempfile::TempDir;

use super::jobs::{IN_LABEL, Job, NEXT_HOP, OUT_LABEL};
use super::setup::Setup;
use crate::open_vswitch::OpenVswitch;

const TESTPMD: &str = "/usr/bin/dpdk-testpmd";
const OVS: &str = "/usr/sbin/ovs-vswitchd";
const OVS_WITH_DPDK: &str = "/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk";
/// Reserving huge pages would change the whole machine, and no DUT has them.
const DPDK_OPTIONS: &str = "--no-huge --no-pci --no-shconf --no-telemetry";

/// What the manual of DPDK's AF_XDP driver asks for beside busy polling.
const DEFER_INTERRUPTS: &str =
    "cd /sys/class/net/$in; echo 2 > napi_defer_hard_irqs; echo 200000 > gro_flush_timeout";
const LINUX_BRIDGE: &str = "ip link add br0 type bridge stp_state 0 mcast_snooping 0; \
     [ ! -d /proc/sys/net/ipv6 ] || ip link set br0 addrgenmode none; \
     for port in $in $out $spare; do ip link set $port master br0; done; ip link set br0 up; \
     for hook in /proc/sys/net/bridge/bridge-nf-call-*; do [ ! -e $hook ] || echo 0 > $hook; done";
/// Peers leave their programs and their interfaces behind.
const CLEANUP: &str = "for link in br0 ovs-netdev; do [ ! -e /sys/class/net/$link ] || ip link del $link; done; \
     for port in $in $out; do for what in xdpdrv xdpgeneric promisc; do ip link set $port $what off; done; done; \
     cd /sys/class/net/$in; echo 0 > napi_defer_hard_irqs; echo 0 > gro_flush_timeout";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peer {
    Testpmd,
    OpenVswitch,
    LinuxBridge,
}

/// One way to set a peer up.
#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    /// For testpmd, what follows a device's interface. For Open vSwitch, a port's columns; `{}` is its name.
    port: &'static str,
    /// More of testpmd's options.
    options: &'static str,
    defers_interrupts: bool,
    /// The inlet's NAPI thread is real-time, so that a peer that never sleeps can't keep it waiting.
    urgent_napi: bool,
}

pub struct RunningPeer<'a> {
    setup: &'a Setup,
    testpmd: Option<(Child, TempDir)>,
    switch: Option<OpenVswitch>,
}

impl Settings {
    const fn new(port: &'static str, options: &'static str) -> Self {
        Self { port, options, defers_interrupts: false, urgent_napi: false }
    }

    const fn deferring(self) -> Self {
        Self { defers_interrupts: true, ..self }
    }

    const fn urgent(self) -> Self {
        Self { urgent_napi: true, ..self }
    }

    pub fn describe(self) -> String {
        let deferral =
            if self.defers_interrupts { "napi_defer_hard_irqs=2 gro_flush_timeout=200000" } else { "" };
        let parts = [self.port, self.options, deferral, if self.urgent_napi { "real-time NAPI" } else { "" }];
        let parts: Vec<_> = parts.into_iter().filter(|part| !part.is_empty()).collect();
        if parts.is_empty() {
            "no STP, snooping or netfilter".into()
        } else {
            parts.join("; ").replace("{}", "PORT")
        }
    }
}

impl Peer {
    pub fn name(self) -> &'static str {
        match self {
            Self::Testpmd => "testpmd",
            Self::OpenVswitch => "ovs",
            Self::LinuxBridge => "linux_bridge",
        }
    }

    pub fn job(self) -> Job {
        match self {
            Self::Testpmd => Job::Pass,
            Self::OpenVswitch => Job::Swap,
            Self::LinuxBridge => Job::Ethernet,
        }
    }

    /// The engine whose bare forwarding is most like it.
    pub fn limit(self) -> Engine {
        if self == Self::LinuxBridge { Engine::Xdp } else { Engine::AfXdp }
    }

    /// The settings to choose from. The first is the one that usually wins.
    pub fn candidates(self) -> Vec<Settings> {
        let afxdp = Settings::new("type=afxdp options:xdp-mode=native options:use-need-wakeup=false", "");
        let dpdk = Settings::new("type=dpdk options:dpdk-devargs=net_af_xdp_{},iface={},busy_budget=0", "");
        match self {
            Self::Testpmd => vec![
                Settings::new("busy_budget=0", "--burst=64").urgent(),
                Settings::new("busy_budget=0", "--burst=32").urgent(),
                Settings::new("busy_budget=0", "--burst=64"),
                Settings::new("busy_budget=0", "--burst=32"),
                Settings::new("busy_budget=0", "--burst=64").deferring(),
                Settings::new("busy_budget=64", "--burst=64"),
                Settings::new("busy_budget=64", "--burst=64").deferring(),
                Settings::new("busy_budget=0,shared_umem=1", "--burst=64"),
            ],
            Self::OpenVswitch => vec![
                afxdp.urgent(),
                afxdp,
                Settings::new("type=afxdp options:xdp-mode=native options:use-need-wakeup=true", "").urgent(),
                Settings::new("type=afxdp options:xdp-mode=generic", ""),
                dpdk,
                dpdk.urgent(),
                Settings::new("type=system", ""),
            ],
            Self::LinuxBridge => vec![Settings::default()],
        }
    }

    pub fn start(self, setup: &Setup, settings: Settings) -> Result<RunningPeer<'_>> {
        let mut peer = RunningPeer { setup, testpmd: None, switch: None };
        match self {
            Self::Testpmd => peer.start_testpmd(settings)?,
            Self::OpenVswitch => peer.start_switch(settings)?,
            Self::LinuxBridge => drop(setup.shell(LINUX_BRIDGE)?),
        }
        if settings.defers_interrupts {
            setup.shell(DEFER_INTERRUPTS)?;
        }
        if settings.urgent_napi {
            setup.set_real_time(&setup.inlet, true)?;
        }
        Ok(peer)
    }
}

fn require(program: &str, package: &str) -> Result<()> {
    ensure!(Path::new(program).exists(), "{program} is missing; scripts/bench installs it with {package}");
    Ok(())
}

impl RunningPeer<'_> {
    pub fn pid(&self) -> Option<u32> {
        self.testpmd.as_ref().map(|(child, _)| child.id()).or(self.switch.as_ref().map(OpenVswitch::pid))
    }

    fn start_testpmd(&mut self, Settings { port, options, .. }: Settings) -> Result<()> {
        require(TESTPMD, "dpdk-dev")?;
        let Setup { testbed, inlet, outlet, dut_cpu: cpu, .. } = self.setup;
        let folder = TempDir::new()?;
        let words = format!(
            "-oL {TESTPMD} --lcores 0@{cpu},1@{cpu} {DPDK_OPTIONS} -m 128 \
             --vdev net_af_xdp0,iface={},{port} --vdev net_af_xdp1,iface={},{port} \
             -- --forward-mode=io --total-num-mbufs=16384 --no-mlockall --disable-link-check {options}",
            inlet.name, outlet.name
        );
        let path = folder.path().join("log");
        let log = File::create(&path)?;
        let mut command = testbed.namespace.command("stdbuf");
        command.args(words.split_whitespace()).env("RUNTIME_DIRECTORY", folder.path());
        // It forwards until its input ends.
        command.stdin(Stdio::piped()).stdout(log.try_clone()?).stderr(log);
        let (child, _) = self.testpmd.insert((command.spawn()?, folder));
        wait_for(Duration::from_secs(20), Duration::from_millis(10), || {
            Ok(fs::read_to_string(&path)?.contains("Press enter") || child.try_wait()?.is_some())
        })?;
        let log = fs::read_to_string(&path)?;
        if !log.contains("forwarding ports=2") {
            let complains = |line: &&str| ["(): ", "Cause", "rror"].iter().any(|sign| line.contains(sign));
            bail!(
                "testpmd said: {}",
                log.lines().find(complains).or(log.lines().last()).unwrap_or("nothing")
            );
        }
        Ok(())
    }

    fn start_switch(&mut self, Settings { port, .. }: Settings) -> Result<()> {
        let Setup { testbed, inlet, outlet, dut_cpu: cpu, .. } = self.setup;
        let mask = format!("pmd-cpu-mask=\"{:x}{}\"", 1 << (cpu % 4), "0".repeat(cpu / 4));
        let extra = format!("dpdk-extra=\"{DPDK_OPTIONS} --legacy-mem -m 768\"");
        let switch = self.switch.insert(if port.starts_with("type=dpdk") {
            require(OVS_WITH_DPDK, "openvswitch-switch-dpdk")?;
            let settings = [&mask, "dpdk-init=true", "per-port-memory=true", &extra];
            OpenVswitch::start(&testbed.namespace, OVS_WITH_DPDK, &settings)?
        } else {
            require(OVS, "openvswitch-switch")?;
            OpenVswitch::start(&testbed.namespace, OVS, &[&mask])?
        });
        let ports = [(1, inlet), (2, outlet)].map(|(number, interface)| {
            let (name, mtu) = (&interface.name, interface.mtu);
            let columns = port.replace("{}", name);
            format!("-- add-port br0 {name} -- set interface {name} ofport_request={number} mtu_request={mtu} {columns}")
        });
        switch.run(&format!("ovs-vsctl --timeout=20 {}", ports.join(" ")))?;
        let error = switch.run(&format!("ovs-vsctl get interface {} error", inlet.name))?;
        ensure!(error.trim() == "[]", "Open vSwitch said: {}", error.trim());
        let [to, from] =
            [NEXT_HOP, outlet.address].map(|address| address.map(|byte| format!("{byte:02x}")).join(":"));
        switch.run(&format!(
            "ovs-ofctl add-flow br0 in_port=1,mpls,mpls_label={IN_LABEL},\
             actions=set_mpls_label:{OUT_LABEL},dec_mpls_ttl,mod_dl_src:{from},mod_dl_dst:{to},output:2"
        ))?;
        Ok(())
    }
}

impl Drop for RunningPeer<'_> {
    fn drop(&mut self) {
        if let Some((mut child, _)) = self.testpmd.take() {
            let _ = child.kill().and_then(|()| child.wait());
        }
        self.switch = None;
        let Self { setup, .. } = self;
        if let Err(error) = setup.set_real_time(&setup.inlet, false).and_then(|()| setup.shell(CLEANUP)) {
            eprintln!("cannot tidy up after a peer: {error:#}");
        }
    }
}
