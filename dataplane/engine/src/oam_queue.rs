//! A sending queue that carries the node's own frames and no data.
//!
//! A packet socket can't name its queue, but the kernel picks one by the sender's CPU (XPS, transmit packet
//! steering). So every CPU is steered to the last queue. Data isn't affected: XDP and the workers count their queues
//! from the first.

use std::path::PathBuf;
use std::{fs, io};

use switchback_core::interface::InterfaceId;
use switchback_linux::{InterfaceExt, sysfs};
use switchback_tables::{Interface, UsedInterface};

use crate::drivers::Driver;

/// The file that lists the CPUs of each of an interface's sending queues.
fn steering_files(interface: &Interface) -> io::Result<Vec<PathBuf>> {
    let folder = sysfs::folder(&interface.name, interface.index)
        .ok_or_else(|| io::Error::other("/sys is that of another network namespace"))?;
    let queues = (0..).map(|queue| folder.join(format!("queues/tx-{queue}")));
    Ok(queues.take_while(|queue| queue.exists()).map(|queue| queue.join("xps_cpus")).collect())
}

/// A mask of the first `cpus` CPUs, in the kernel's format.
fn mask_of(cpus: u32) -> String {
    let word = |word: u32| format!("{:x}", u32::MAX >> (32 - (cpus - 32 * word).min(32)));
    (0..cpus.div_ceil(32)).rev().map(word).collect::<Vec<_>>().join(",")
}

/// The last of several queues, if it alone has CPUs.
fn sole_queue(masks: &[String]) -> Option<u32> {
    let first = masks.iter().position(|mask| mask.contains(|digit| !"0,\n".contains(digit)))?;
    (first != 0 && first + 1 == masks.len()).then_some(first as u32)
}

/// The queue of an interface that OAM has to itself, as the kernel has it now.
pub fn oam_queue(name: &str) -> Option<u32> {
    let files = steering_files(&Interface::find(name).ok()?).ok()?;
    sole_queue(&files.iter().map(fs::read_to_string).collect::<io::Result<Vec<_>>>().ok()?)
}

fn write(masks: &[(PathBuf, String)]) -> io::Result<()> {
    masks.iter().try_for_each(|(file, mask)| fs::write(file, mask))
}

/// One interface's steering. Dropping it puts back what was found.
struct Steering {
    interface: Interface,
    found: Vec<(PathBuf, String)>,
    /// Each file and its mask, once they have been written.
    set: Vec<(PathBuf, String)>,
}

impl Steering {
    fn steer(&mut self, cpus: u32, data_queues: u32) -> io::Result<()> {
        let files = steering_files(&self.interface)?;
        if files.len() <= data_queues as usize {
            let (name, needed) = (&self.interface.name, data_queues + 1);
            return Err(io::Error::other(format!(
                "data may take every queue; run: ethtool -L {name} combined {needed}"
            )));
        }
        let mut masks = files.iter().map(fs::read_to_string).collect::<io::Result<Vec<_>>>()?;
        // A node that was killed has left this steering behind.
        if sole_queue(&masks).is_some() {
            masks.fill("0".into());
        }
        self.found = files.iter().cloned().zip(masks).collect();
        let masks = std::iter::once(mask_of(cpus)).chain(std::iter::repeat("0".into()));
        let set: Vec<_> = files.into_iter().rev().zip(masks).collect();
        write(&set)?;
        self.set = set;
        Ok(())
    }
}

impl Drop for Steering {
    fn drop(&mut self) {
        for (file, mask) in &self.found {
            // The interface may have gone.
            let _ = fs::write(file, mask);
        }
    }
}

/// The interfaces whose ports ask for such a queue.
#[derive(Default)]
pub struct OamQueues(Vec<Steering>);

impl OamQueues {
    /// Steers again where a driver's reset or someone else has undone it.
    pub fn mend(&self) {
        for Steering { interface, set, .. } in &self.0 {
            if !set.is_empty() && oam_queue(&interface.name).is_none() && write(set).is_ok() {
                tracing::warn!("interface {}: OAM has its own queue again", interface.name);
            }
        }
    }

    /// Steers those of `used` that are `wanted`, and no other. Data leaves by a queue for each of `workers`, or
    /// else for each CPU, unless the driver gives XDP rings of its own.
    pub fn keep(&mut self, used: &[UsedInterface], wanted: &[InterfaceId], workers: Option<u32>) {
        let wanted = used.iter().filter(|used| wanted.contains(&used.id));
        let wanted: Vec<_> = wanted.map(|used| &used.port).collect();
        self.0.retain(|steering| wanted.contains(&&steering.interface));
        for interface in wanted {
            if self.0.iter().all(|steering| steering.interface != *interface) {
                let steering = self.0.push_mut(Steering {
                    interface: interface.clone(),
                    found: Vec::new(),
                    set: Vec::new(),
                });
                let cpus = aya::util::nr_cpus().map(|cpus| cpus as u32).map_err(|(_, error)| error);
                let has_xdp_rings = Driver::of(&interface.name).has_xdp_rings && interface.relay.is_none();
                let data_queues = |cpus| workers.unwrap_or(if has_xdp_rings { 1 } else { cpus });
                if let Err(why) = cpus.and_then(|cpus| steering.steer(cpus, data_queues(cpus))) {
                    let remedy = match why.kind() {
                        io::ErrorKind::ReadOnlyFilesystem => "; give the unit ReadWritePaths=/sys/devices",
                        _ => "",
                    };
                    tracing::warn!(
                        "interface {}: OAM has no queue of its own: {why}{remedy}",
                        interface.name
                    );
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mask_has_every_cpu_and_no_more() {
        assert_eq!(
            [1, 2, 32, 33, 72].map(mask_of),
            ["1", "3", "ffffffff", "1,ffffffff", "ff,ffffffff,ffffffff"]
        );
    }
}
