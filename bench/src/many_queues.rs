//! How long a node with 512 queues can't switch during a crash or an upgrade: its working path is cut just as its
//! control thread ends, and the outage is measured at the customers.

use std::fs;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use switchback_interrupt::wait_for;
use switchback_lab::meter::{Meter, Pace, Stream, Traffic};
use switchback_lab::{Lab, ready_timeout};
use switchback_linux::InterfaceExt;
use switchback_plan::Plan;
use switchback_tables::Interface;

use crate::report::{Bound, Report, Target, milliseconds};
use crate::{Options, labs};

const TIMEOUT: Duration = Duration::from_secs(60);

/// Node `a` has two ports of 256 queues. Its check is slow, so that only the cut makes it switch.
const LAB: &str = "version = 1
nodes = ['a', 'w', 'p', 'z']
links = ['a-w-z', 'a-p-z']
hosts = [{ name = 'h1', at = 'a' }, { name = 'h2', at = 'z' }]
oam = { interval = '1s' }
link = [{ between = 'a-w', queues = 256 }, { between = 'a-p', queues = 256 }]
group = [{ name = 'office', working = 'a-w-z', protection = 'a-p-z' }]
service = [{ name = 'office', hosts = ['h1', 'h2'], over = 'office' }]
";

type Operation = fn(&Lab) -> Result<()>;

const OPERATIONS: [(&str, Operation); 2] = [
    ("crash", |lab| lab.restart("a").and_then(|()| lab.await_node("a", TIMEOUT))),
    ("upgrade", |lab| Ok(lab.client("a")?.upgrade(labs::program()?).map(drop)?)),
];

fn has_control_thread(pid: i32) -> bool {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    threads.filter_map(|thread| fs::read(thread.path().join("comm")).ok()).any(|name| name == b"control\n")
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    for engine in options.engines() {
        for (verb, operation) in OPERATIONS {
            let plan =
                Plan::parse("queues", &format!("{LAB}node = [{{ name = 'a', engine = '{engine}' }}]"))?;
            let lab = labs::start(&plan)?;
            lab.await_ready(ready_timeout(&plan).max(TIMEOUT))?;
            let (pid, mut meter) = (lab.pid("a")?, Meter::open(&lab, Stream::through(&plan.services))?);
            let run = meter.start(Traffic { pace: Pace::PerSecond(1000), ..Traffic::default() })?;
            ensure!(run.await_flow(TIMEOUT)?, "no traffic passes beforehand");
            std::thread::scope(|scope| {
                let operation = scope.spawn(|| operation(&lab));
                let has_ended = wait_for(TIMEOUT, Duration::from_millis(1), || Ok(!has_control_thread(pid)))?;
                ensure!(has_ended, "the old daemon doesn't end");
                // Not by the lab, which would wait until a killed daemon is gone.
                lab.namespace("a")?.enter(|| Ok(Interface::find("to-w")?.set_up(false)?))?;
                operation.join().map_err(|_| anyhow!("the {verb} panicked"))?
            })?;
            ensure!(run.await_flow(TIMEOUT)?, "traffic does not come back");
            let outage = milliseconds(run.stop()?.outage().gap);
            report.add(
                format!("many-queues/512/{engine}/{verb}/outage_ms"),
                outage,
                Target::Required(Bound::AtMost(1000.0)),
            );
        }
    }
    Ok(())
}
