//! What a BFD session at 10 ms costs one end: ours, and FRR's `bfdd`, whose shortest interval that is.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use switchback_config::file::parse;
use switchback_interrupt as interrupt;
use switchback_lab::Lab;
use switchback_model::Engine;
use switchback_plan::Plan;
use tempfile::TempDir;

use super::script;
use crate::Options;
use crate::cuts::quantile;
use crate::labs::{self, output};
use crate::report::{Bound, Report, Target};
use crate::usage::Processes;

const WIRE: &str = "version = 1\nnodes = ['a', 'z']\nlinks = ['a-z']\n";
/// A session's cost is the difference between these two numbers of them.
const COUNTS: [u32; 2] = [1, 101];
const TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Clone, Copy)]
struct Cost {
    cpu_percent: f64,
    megabytes: f64,
}

impl Cost {
    /// The CPU's is the median of five spans.
    fn of(processes: &Processes, options: &Options) -> Result<Self> {
        let span = Duration::from_millis(if options.quick { 100 } else { 400 });
        let spans = (0..5).map(|_| processes.cpu_percent(span)).collect::<Result<_>>()?;
        Ok(Self { cpu_percent: quantile(spans, 0.5), megabytes: processes.memory()?.total() })
    }
}

fn ours(options: &Options, engine: Engine, sessions: u32) -> Result<Cost> {
    let mut plan = Plan::parse("wire", WIRE)?;
    plan.set_engine(engine);
    for (node, port) in plan.nodes.iter_mut().zip(["to-z", "to-a"]) {
        node.file.port.push(parse(&format!("name = '{port}'\npoint_to_point = true"))?);
        let lsps =
            format!("name = 'watched'\ncount = {sessions}\nport = '{port}'\nin_label = 100\nout_label = 100");
        node.file.lsp.push(parse(&format!("{lsps}\noam.interval = '10ms'"))?);
    }
    let lab = labs::start(&plan)?;
    lab.await_ready(TIMEOUT)?;
    let cost = Cost::of(&Processes::of(&lab.namespace("a")?)?, options)?;
    let ends = lab.snapshot("a")?.oam;
    let at_rate =
        ends.iter().filter(|end| end.status.send_interval == Some(Duration::from_millis(10))).count();
    ensure!(at_rate == sessions as usize, "only {at_rate} of our {sessions} sessions are at their rate");
    Ok(cost)
}

/// `bfdd` alone, without zebra, echo or logging. All its files are in a folder of its own.
struct Bfdd(Child, TempDir);

impl Bfdd {
    /// Session N is between 198.18.`own`.N and 198.18.`far`.N.
    fn start(lab: &Lab, (node, port): (&str, &str), [own, far]: [u8; 2], sessions: u32) -> Result<Self> {
        let addresses = (1..=sessions).map(|n| format!("address add 198.18.{own}.{n}/16 dev {port}\n"));
        script(lab, node, &format!("ip -batch - <<END\n{}END", addresses.collect::<String>()))?;
        let peer = |n| {
            format!(
                " peer 198.18.{far}.{n} local-address 198.18.{own}.{n}\n  receive-interval 10\n  transmit-interval 10\n exit\n"
            )
        };
        let folder = TempDir::new()?;
        // It drops to a user of its own.
        fs::set_permissions(&folder, Permissions::from_mode(0o777))?;
        fs::write(
            folder.path().join("conf"),
            format!("bfd\n{}", (1..=sessions).map(peer).collect::<String>()),
        )?;
        let mut command = lab.namespace(node)?.command("/usr/lib/frr/bfdd");
        command.args(["-P", "0", "--limit-fds", "1024", "--vty_socket"]).arg(folder.path());
        for (option, file) in [("-f", "conf"), ("-i", "pid"), ("-z", "zebra"), ("--bfdctl", "control")] {
            command.arg(option).arg(folder.path().join(file));
        }
        Ok(Self(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?, folder))
    }

    /// How many sessions are up at their rate. None is while it starts.
    fn sessions_up(&self) -> usize {
        let mut vtysh = Command::new("vtysh");
        vtysh.arg("--vty_socket").arg(self.1.path()).args(["-d", "bfdd", "-c", "show bfd peers json"]);
        let peers: Vec<Value> =
            serde_json::from_str(&output(&mut vtysh).unwrap_or_default()).unwrap_or_default();
        peers.iter().filter(|peer| peer["status"] == "up" && peer["remote-receive-interval"] == 10).count()
    }
}

impl Drop for Bfdd {
    fn drop(&mut self) {
        // By SIGTERM, so that it removes its scratch files.
        let _ = kill(Pid::from_raw(self.0.id() as i32), Signal::SIGTERM);
        let _ = self.0.wait();
    }
}

fn frr(options: &Options, sessions: u32) -> Result<Cost> {
    let lab = labs::start(&Plan::parse("wire", WIRE)?)?;
    let near = Bfdd::start(&lab, ("a", "to-z"), [1, 2], sessions)?;
    let _far = Bfdd::start(&lab, ("z", "to-a"), [2, 1], sessions)?;
    let all_up = || Ok(near.sessions_up() == sessions as usize);
    ensure!(
        interrupt::wait_for(TIMEOUT, Duration::from_millis(200), all_up)?,
        "its sessions don't all come up"
    );
    // For the poll sequences that move them to their rate.
    interrupt::sleep(Duration::from_secs(1))?;
    Cost::of(&Processes(vec![near.0.id()]), options)
}

/// Reports a DUT's costs, and returns the CPU time of one more session.
fn add(report: &mut Report, who: &str, cost: impl Fn(u32) -> Result<Cost>) -> Result<f64> {
    let (one, many, more) = (cost(COUNTS[0])?, cost(COUNTS[1])?, f64::from(COUNTS[1] - COUNTS[0]));
    let cpu_per_session = (many.cpu_percent - one.cpu_percent) / 100.0 * 1e6 / more;
    for (figure, value) in [
        ("1-session/cpu_percent", one.cpu_percent),
        ("1-session/memory_mb", one.megabytes),
        ("101-sessions/cpu_percent", many.cpu_percent),
        ("101-sessions/memory_mb", many.megabytes),
        ("each-session/cpu_us_per_s", cpu_per_session),
        ("each-session/memory_kb", (many.megabytes - one.megabytes) * 1e3 / more),
    ] {
        report.add(format!("peer-protection/sessions/{who}/{figure}"), value, Target::None);
    }
    Ok(cpu_per_session)
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    let theirs = add(report, "bfdd", |sessions| frr(options, sessions))?;
    for engine in options.engines() {
        let own = add(report, engine.name(), |sessions| ours(options, engine, sessions))?;
        let name = format!("peer-protection/sessions/{engine}/each-session/cpu_vs_bfdd");
        report.add(name, own / theirs, Target::Aim(Bound::AtMost(1.0)));
    }
    Ok(())
}
