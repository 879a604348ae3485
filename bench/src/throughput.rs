//! The label swap's saturation rate in each engine, beside forwarding that touches no header.
//!
//! No generator here can saturate XDP, so the loop is closed: a fixed number of frames circle through the
//! contender, on one core, and through a bare return hop on another.

use std::time::{Duration, Instant};
use std::{fs, process};

use anyhow::{Context, Result, ensure};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use switchback_dataplane::lab::{Bare, Transmitter};
use switchback_dataplane::{Interface, pin_to_cpu};
use switchback_lab::{Rig, interrupt};
use switchback_model::Engine;

use crate::report::{Bound, Report, Target};
use crate::{Options, labs};

/// Fewer than a veth's ring holds, so that none is lost.
const FRAMES: usize = 192;
/// 64 bytes with the check sequence.
const FRAME_LENGTH: usize = 60;
const LABEL: u32 = 100;
const WARM_UP: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Contender {
    Bare(Engine),
    Swap(Engine),
}

/// Frames go from `feed` to `inlet`, through the contender, from `outlet` to `back`, and round again.
struct Loop {
    rig: Rig,
    inlet: Interface,
    outlet: Interface,
    feed: Interface,
    back: Interface,
    /// The contender's, and the return hop's.
    cpus: [usize; 2],
}

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    let (rounds, span) =
        if options.quick { (5, Duration::from_millis(400)) } else { (9, Duration::from_secs(1)) };
    let circuit = Loop::new()?;
    for engine in options.engines() {
        let mut rates = [Vec::new(), Vec::new()];
        for _ in 0..rounds {
            for (contender, rates) in
                [Contender::Bare(engine), Contender::Swap(engine)].into_iter().zip(&mut rates)
            {
                rates.push(circuit.rig.namespace.enter(|| circuit.measure(contender, span))?);
            }
        }
        // Each round's two figures are neighbours in time, so their ratio is steadier than either.
        let ratios = rates[1].iter().zip(&rates[0]).map(|(swap, bare)| swap / bare).collect();
        let [bare, swap] = rates;
        add(report, &format!("throughput/{engine}/bare_mfps"), bare, Target::None);
        add(report, &format!("throughput/{engine}/swap_mfps"), swap, Target::None);
        add(report, &format!("{engine}_vs_bare"), ratios, Target::Required(Bound::AtLeast(0.75)));
    }
    Ok(())
}

/// Reports the median of the rounds, and their spread.
fn add(report: &mut Report, name: &str, mut rounds: Vec<f64>, target: Target) {
    rounds.sort_by(f64::total_cmp);
    report.add(name.into(), rounds[rounds.len() / 2], target);
    report.add(format!("{name}/least"), rounds[0], Target::None);
    report.add(format!("{name}/most"), rounds[rounds.len() - 1], Target::None);
}

impl Loop {
    fn new() -> Result<Self> {
        let allowed = sched_getaffinity(Pid::from_raw(0))?;
        let mut cpus = (0..CpuSet::count()).filter(|cpu| allowed.is_set(*cpu) == Ok(true));
        let (first, second) = cpus.next().zip(cpus.next()).context("the closed loop needs two CPUs")?;
        // A NAPI thread is found by its interface's name, so the names are the machine's only ones.
        let names = ["in", "out", "feed", "back"].map(|name| format!("{name}{:x}", process::id()));
        let [inlet, outlet, feed, back] = names.each_ref().map(String::as_str);
        let rig = Rig::new(&format!("loop{}", process::id()), &[[inlet, feed], [outlet, back]], 1500)?;
        let [inlet, outlet, feed, back] =
            names.map(|name| rig.namespace.enter(|| Ok(Interface::find(&name)?)));
        Ok(Self { inlet: inlet?, outlet: outlet?, feed: feed?, back: back?, rig, cpus: [first, second] })
    }

    /// Million frames a second. It runs on a thread of its own, inside the namespace.
    fn measure(&self, contender: Contender, span: Duration) -> Result<f64> {
        // What starts from this thread inherits its CPU.
        pin_to_cpu(self.cpus[0])?;
        let (_bare, _node) = match contender {
            Contender::Bare(Engine::Xdp) => (Some(Bare::redirect(&self.inlet, &self.outlet)?), None),
            Contender::Bare(Engine::AfXdp) => (Some(Bare::af_xdp(&self.inlet, &self.outlet)?), None),
            Contender::Swap(engine) => {
                (None, Some(self.rig.run_node(&labs::program()?, &self.node_file(engine))?))
            }
        };
        let _return_hop = Bare::return_hop(&self.back, &self.feed)?;
        self.give_thread(&self.inlet, self.cpus[0])?;
        self.give_thread(&self.back, self.cpus[1])?;

        let mut frame = [
            &self.inlet.address[..],
            &self.feed.address,
            &[0x88, 0x47],
            &(LABEL << 12 | 0x1ff).to_be_bytes(),
        ]
        .concat();
        frame.resize(FRAME_LENGTH, 0);
        let mut sent = 0;
        Transmitter::open()?
            .send(&[(self.feed.index, &frame[..]); FRAMES], |_, went| sent += usize::from(went));
        ensure!(sent == FRAMES, "only {sent} frames entered the loop");

        interrupt::sleep(WARM_UP)?;
        let (start, before) = (Instant::now(), self.returned()?);
        std::thread::sleep(span);
        let frames = self.returned()? - before;
        ensure!(frames != 0, "no frame circles");
        Ok(frames as f64 / start.elapsed().as_secs_f64() / 1e6)
    }

    fn node_file(&self, engine: Engine) -> String {
        let (inlet, outlet) = (&self.inlet.name, &self.outlet.name);
        format!(
            r#"
            version = 1
            name = "loop"
            engine = "{engine}"
            xdp_mode = "native"
            port = [{{ name = "{inlet}", point_to_point = true }}, {{ name = "{outlet}", point_to_point = true }}]

            [[transit]]
            name = "swap"
            west = {{ port = "{inlet}", in_label = {LABEL}, out_label = 200 }}
            east = {{ port = "{outlet}", in_label = 200, out_label = {LABEL} }}
            "#
        )
    }

    /// Moves an interface's receiving to a thread on `cpu`. Otherwise it would run on the sender's.
    fn give_thread(&self, interface: &Interface, cpu: usize) -> Result<()> {
        let script = format!("echo 1 > /sys/class/net/{}/threaded", interface.name);
        ensure!(
            self.rig.namespace.command("sh").args(["-c", &script]).status()?.success(),
            "cannot thread NAPI"
        );
        let mut cpus = CpuSet::new();
        cpus.set(cpu)?;
        let (prefix, mut found) = (format!("napi/{}-", interface.name), false);
        for process in fs::read_dir("/proc")?.flatten() {
            if fs::read_to_string(process.path().join("comm")).is_ok_and(|name| name.starts_with(&prefix)) {
                sched_setaffinity(Pid::from_raw(process.file_name().to_string_lossy().parse()?), &cpus)?;
                found = true;
            }
        }
        ensure!(found, "{} has no NAPI thread", interface.name);
        Ok(())
    }

    /// How many frames the return hop has received, by the kernel's count.
    fn returned(&self) -> Result<u64> {
        let table = fs::read_to_string("/proc/thread-self/net/dev")?;
        let counts =
            table.lines().find_map(|line| line.trim_start().strip_prefix(&self.back.name)?.strip_prefix(':'));
        Ok(counts
            .and_then(|counts| counts.split_whitespace().nth(1))
            .context("no count of frames")?
            .parse()?)
    }
}
