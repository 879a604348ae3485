//! The linear example's cuts, taken in turn by our nodes and by Open vSwitch.
//!
//! Open vSwitch runs at both ends, with BFD across each path and a fast-failover group that watches both ports.
//! The transit nodes are Linux bridges, which add the least delay of what could carry its BFD.

use std::time::Duration;

use anyhow::{Result, ensure};
use switchback_interrupt as interrupt;
use switchback_lab::TemporaryLab;
use switchback_lab::drill::measure_failover;
use switchback_lab::meter::{Meter, Pace, Stream, Traffic};
use switchback_plan::{self as plan, Failure, Plan};

use super::script;
use crate::Options;
use crate::cuts::{Cut, LabPool, Series};
use crate::labs::{self, INTERVALS, LINEAR};
use crate::open_vswitch::OpenVswitch;
use crate::report::{Bound, Report, Target};

/// The example's wires, with nodes that leave their ports alone.
const WIRES: &str = "version = 1
nodes = ['a', 'w', 'p', 'z']
links = ['a-w-z', 'a-p-z']
hosts = [{ name = 'h1', at = 'a' }, { name = 'h2', at = 'z' }]";
/// With the priority and the locked memory that its own `ovs-ctl` gives it.
const VSWITCHD: &str = "nice -n -10 ovs-vswitchd --mlockall --pidfile";
/// The least that it allows between two looks at its cached flows.
const SETTINGS: &[&str] = &["max-revalidator=100"];
/// The same thread of Open vSwitch reads these ports and their BFD, so the load is light.
const TRAFFIC: Traffic = Traffic { pace: Pace::PerSecond(2000), frame_len: 60 };
const WATCH: Duration = Duration::from_millis(100);

struct Peer {
    interval: Duration,
    switches: Vec<OpenVswitch>,
    meter: Meter,
    lab: TemporaryLab,
}

impl Peer {
    /// It takes whole milliseconds, so `interval` is rounded down, in its favour.
    fn start(interval: Duration) -> Result<Self> {
        let lab = labs::start(&Plan::parse("wires", WIRES)?)?;
        for transit in ["w", "p"] {
            let bridge =
                "ip link add br0 up type bridge; ip link set to-a master br0; ip link set to-z master br0";
            script(&lab, transit, bridge)?;
        }
        let mut switches = Vec::new();
        for (node, host) in [("a", "to-h1"), ("z", "to-h2")] {
            let switch = OpenVswitch::start(&lab.namespace(node)?, VSWITCHD, SETTINGS)?;
            let bfd =
                format!("bfd:enable=true bfd:min_tx={0} bfd:min_rx={0} bfd:mult=3", interval.as_millis());
            switch.run(&format!(
                "ovs-vsctl set bridge br0 fail_mode=secure -- add-port br0 {host} -- set interface {host} ofport_request=1
                 -- add-port br0 to-w -- set interface to-w ofport_request=2 {bfd}
                 -- add-port br0 to-p -- set interface to-p ofport_request=3 {bfd}"
            ))?;
            for rule in [
                "add-group br0 group_id=1,type=ff,bucket=watch_port:2,output:2,bucket=watch_port:3,output:3",
                "add-flow br0 in_port=1,actions=group:1",
                "add-flow br0 in_port=2,actions=output:1",
                "add-flow br0 in_port=3,actions=output:1",
            ] {
                switch.run(&format!("ovs-ofctl -O OpenFlow13 {rule}"))?;
            }
            switches.push(switch);
        }
        let meter = Meter::open(&lab, vec![Stream::new("h1", "h2"), Stream::new("h2", "h1")])?;
        Ok(Self { interval, switches, meter, lab })
    }

    /// Whether every session is up, and has left the slow rate that it starts with.
    fn is_ready(&self) -> Result<bool> {
        let shown = self
            .switches
            .iter()
            .map(|switch| switch.run("ovs-appctl bfd/show"))
            .collect::<Result<String>>()?;
        let rate = format!("Interval: Approx {}ms", self.interval.as_millis());
        let remote_rate = format!("Remote Minimum TX Interval: {}ms", self.interval.as_millis());
        let wanted = ["Forwarding: true", &format!("TX {rate}"), &format!("RX {rate}"), &remote_rate];
        Ok(wanted.iter().all(|line| shown.matches(line).count() == 4))
    }

    fn cut(&mut self, failure: &Failure) -> Result<Cut> {
        let ready = interrupt::wait_for(Duration::from_secs(20), WATCH, || self.is_ready())?;
        ensure!(ready, "its BFD sessions don't come up");
        // For its flows to move back.
        interrupt::sleep(2 * WATCH)?;
        let (reading, _) = measure_failover(&self.lab, &mut self.meter, TRAFFIC, failure, WATCH)?;
        self.lab.repair(failure)?;
        let switched = reading.flowing() && reading.total(|stream| stream.lost) != 0;
        Ok(Cut { failure: failure.clone(), reading, switched })
    }
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    let rounds = if options.quick { 1 } else { 7 };
    for (label, interval) in INTERVALS {
        let mut peer = Peer::start(interval)?;
        let mut ours = Vec::new();
        for engine in options.engines() {
            let mut plan = Plan::parse("linear", LINEAR)?;
            plan.set_engine(engine);
            plan.set_oam_interval(interval);
            plan.set_wait_to_restore(Duration::from_millis(50));
            let mut pool = LabPool::start(&plan, 1, &Stream::through(&plan.services))?;
            pool.traffic = TRAFFIC;
            ours.push((engine, pool));
        }
        for (kind, cut) in [("silent", plan::Cut::Silent), ("carrier", plan::Cut::Carrier)] {
            let failure = [Failure::Link { a: "a".into(), b: "w".into(), cut }];
            let (mut theirs, mut series) =
                (Series(Vec::new()), Vec::from_iter(ours.iter().map(|_| Series(Vec::new()))));
            for _ in 0..rounds {
                theirs.0.push(peer.cut(&failure[0])?);
                for ((_, pool), series) in ours.iter_mut().zip(&mut series) {
                    series.0.extend(pool.cut(&failure, 1)?.0);
                }
            }
            let mut add = |who: &str, series: &Series, ratio: Option<f64>| {
                let name = |figure| format!("peer-protection/outage/{label}/{kind}/{who}/{figure}");
                let switched = series.0.iter().filter(|cut| cut.switched).count();
                report.add(
                    name("cuts_that_switched"),
                    switched as f64,
                    Target::Aim(Bound::AtLeast(rounds.into())),
                );
                report.add(name("median_ms"), series.quantile(0.5), Target::None);
                report.add(name("max_ms"), series.quantile(1.0), Target::None);
                if let Some(ratio) = ratio {
                    report.add(name("median_vs_open_vswitch"), ratio, Target::Aim(Bound::AtMost(1.0)));
                }
            };
            add("open-vswitch", &theirs, None);
            for ((engine, _), series) in ours.iter().zip(&series) {
                add(engine.name(), series, Some(series.quantile(0.5) / theirs.quantile(0.5)));
            }
        }
    }
    Ok(())
}
