//! The continuity process, which repeats a dead daemon's OAM frames for a grace period (RFC 8227 section 5.2).
//!
//! It sleeps for as long as the daemon lives, so either can be killed without a gap in the frames. The two share a
//! file in memory, and are always the same binary. All that one release must know of another's is the roll: a file
//! that holds the id of the process on duty. One that finds another id there, or none, ends.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::{Duration, Instant};

use aya::maps::{Map, XskMap};
use nix::sys::memfd::{MFdFlags, memfd_create};
use switchback_core::interface::{InterfaceId, MAX_INTERFACES};
use switchback_linux::{ParentDeathWatch, map_region, real_time};
use switchback_tables::{Region, UsedInterface, WORD};

use crate::error::Context;
use crate::manifest::pinned_tables;
use crate::programs::SOCKET_MAPS;
use crate::{Error, OamTx, Pins, SavedFrames, Sender};

// The words of the shared file's head, after the lifeline.
const READY: usize = ParentDeathWatch::BYTES.div_ceil(WORD);
const GRACE_MS: usize = READY + 1;
/// For each, its number of queues above its index.
const INTERFACES: usize = GRACE_MS + 1;
const HEAD_WORDS: usize = INTERFACES + MAX_INTERFACES;
/// Where the repetitions start: on a page's boundary, whatever its size.
const HEAD_BYTES: usize = 64 << 10;

/// How often a process that is sending looks at the roll.
const PID_POLL: Duration = Duration::from_millis(5);
/// How long the process may take to start.
const PATIENCE: Duration = Duration::from_secs(5);

/// A file in memory, whose pages cost nothing until they are used.
fn shared_file(bytes: usize) -> io::Result<File> {
    let file = File::from(memfd_create("continuity", MFdFlags::MFD_CLOEXEC)?);
    file.set_len(bytes as u64)?;
    Ok(file)
}

/// The daemon's hold on its continuity process. Dropping it starts the grace period, as dying does.
pub struct Standby {
    pins: Arc<Pins>,
    pid_file: PathBuf,
    file: File,
    head: Region,
    process: Child,
    _lifeline: ParentDeathWatch,
}

impl Standby {
    /// The word that makes this program call [`run_continuity_process`], with the roll's path after it.
    pub const COMMAND: &str = "continuity";

    pub(crate) fn start(
        pins: Arc<Pins>,
        pid_file: PathBuf,
        slots: usize,
        priority: u8,
    ) -> io::Result<(Self, SavedFrames)> {
        let words = SavedFrames::words_for(slots);
        let file = shared_file(HEAD_BYTES + words * WORD)?;
        let repetitions = SavedFrames::over(map_region(&file, HEAD_BYTES, words)?);
        let (head, _lifeline) = (map_region(&file, 0, HEAD_WORDS)?, ParentDeathWatch::hold(&file, priority)?);
        let process = spawn(&pins, &pid_file, &file)?;
        Ok((Self { pins, pid_file, file, head, process, _lifeline }, repetitions))
    }

    pub fn set_grace(&self, grace: Duration) {
        self.head.words()[GRACE_MS].store(grace.as_millis() as u64, Relaxed);
    }

    pub(crate) fn use_interfaces(&self, used: &[UsedInterface]) {
        let mut words = [0; MAX_INTERFACES];
        for UsedInterface { id, interface, .. } in used {
            words[id.index()] = u64::from(interface.queues) << 32 | u64::from(interface.index);
        }
        self.head.words()[INTERFACES..]
            .iter()
            .zip(words)
            .for_each(|(word, value)| word.store(value, Relaxed));
    }

    /// Waits until the process is ready, and puts it on the roll. That ends the last daemon's.
    pub fn write_pid_file(&mut self) -> Result<(), Error> {
        let (deadline, pid) = (Instant::now() + PATIENCE, self.process.id());
        while self.head.words()[READY].load(Acquire) != u64::from(pid) {
            if Instant::now() > deadline || !matches!(self.process.try_wait(), Ok(None)) {
                return Err(Error::ContinuityNotStarted);
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        let next = self.pid_file.with_added_extension("next");
        let written = fs::write(&next, format!("{pid}\n")).and_then(|()| fs::rename(next, &self.pid_file));
        written.doing(format_args!("write {}", self.pid_file.display()))
    }

    /// Starts the process again if it has ended, and says whether it had.
    pub fn restart_if_dead(&mut self) -> Result<bool, Error> {
        if matches!(self.process.try_wait(), Ok(None)) {
            return Ok(false);
        }
        self.process = spawn(&self.pins, &self.pid_file, &self.file).doing("start the continuity process")?;
        self.write_pid_file().map(|()| true)
    }

    /// Ends the process, so that no frame follows the daemon's last.
    pub(crate) fn dismiss(mut self) {
        // Each fails only if it is gone already.
        let _ = self.process.kill().and_then(|()| self.process.wait());
        let _ = fs::remove_file(&self.pid_file);
    }
}

fn spawn(pins: &Pins, pid_file: &Path, file: &File) -> io::Result<Child> {
    // This path leads to the running binary even when its file has been replaced.
    let mut command = Command::new("/proc/self/exe");
    command.arg0("switchback").arg(Standby::COMMAND).arg(pid_file).process_group(0).current_dir("/");
    command.stdin(pins.share()?).stdout(file.try_clone()?).spawn()
}

fn read_pid_file(pid_file: &Path) -> Option<u32> {
    fs::read_to_string(pid_file).ok()?.trim().parse().ok()
}

/// The id of the continuity process that is on the roll, if it runs. Its standard input is its node's pins.
pub fn continuity_process(pid_file: &Path) -> Option<u32> {
    let ending =
        [Standby::COMMAND.as_bytes(), b"\0", pid_file.as_os_str().as_encoded_bytes(), b"\0"].concat();
    read_pid_file(pid_file)
        .filter(|pid| fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|line| line.ends_with(&ending)))
}

/// The life of the continuity process.
pub fn run_continuity_process(pid_file: &Path, priority: u8) -> Result<(), Error> {
    let pins = Pins::held_at(Path::new("/proc/self/fd/0")).ok_or(Error::ContinuityWithoutNode)?;
    let file = File::from(io::stdout().as_fd().try_clone_to_owned().doing("use the shared file")?);
    let words =
        (file.metadata().doing("use the shared file")?.len() as usize).saturating_sub(HEAD_BYTES) / WORD;
    let repetitions = map_region(&file, HEAD_BYTES, words).doing("map the shared file")?;
    let head = map_region(&file, 0, HEAD_WORDS).doing("map the shared file")?;
    let tables = Arc::new(pinned_tables(&pins)?);
    let ifindexes = Arc::new(std::array::from_fn(|_| Default::default()));
    let sender = Sender::open(Arc::clone(&ifindexes), tables.clone(), tables.oam_tx_stats(), Arc::default())?;
    let open = |name: &str| XskMap::try_from(Map::XskMap(pins.map(name)?)).doing("use the map of sockets");
    let mut socket_maps = SOCKET_MAPS.into_iter().map(open).collect::<Result<Vec<_>, Error>>()?;
    let oam_tx = OamTx::start(sender, priority, None)?;
    // The daemon reports it if this isn't allowed.
    let _ = real_time(priority);
    head.words()[READY].store(std::process::id().into(), Release);

    ParentDeathWatch::await_end(&file).doing("wait for the daemon")?;
    let grace = Duration::from_millis(head.words()[GRACE_MS].load(Relaxed));
    let deadline = Instant::now() + grace;
    for (ifindex, word) in ifindexes.iter().zip(&head.words()[INTERFACES..]) {
        ifindex.store(word.load(Relaxed) as u32, Relaxed);
    }
    // The dead daemon's sockets take frames until the kernel gets round to closing them, tens of milliseconds on.
    for (id, word) in (0..).map(InterfaceId).zip(&head.words()[INTERFACES..]) {
        for key in (0..(word.load(Relaxed) >> 32) as u32).map(|queue| id.socket_key(queue)) {
            socket_maps.iter_mut().for_each(|sockets| drop(sockets.unset(key)));
        }
    }
    let mut orders = SavedFrames::over(repetitions).orders();
    while Instant::now() < deadline {
        oam_tx.submit(&mut orders);
        std::thread::sleep(if orders.is_empty() { PID_POLL } else { PID_POLL / 20 });
        if orders.is_empty() && read_pid_file(pid_file) != Some(std::process::id()) {
            return Ok(());
        }
    }
    drop(oam_tx);
    tracing::warn!("no daemon has come back within {grace:?}, so continuity frames stop");
    Ok(())
}
