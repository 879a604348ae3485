//! Starting the management surfaces. One that can't start is an alarm and is tried again, while the node protects.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use switchback_api::Handle;
use switchback_api::handle::lock;
use switchback_api::snapshot::AlarmName;
use switchback_model::Model;

use crate::spawn;

/// How long the node's start waits for the surfaces' first tries.
const START_TIMEOUT: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_secs(1);

/// SNMP, RESTCONF or the metrics. Its functions do nothing unless the model asks for it.
#[derive(Clone, Copy)]
pub struct Surface {
    /// Its table in the node file.
    pub table: &'static str,
    pub alarm: AlarmName,
    /// Reads the files that its table names, as `start` does.
    pub check: fn(&Model) -> Result<(), String>,
    /// Starts it on threads of its own.
    pub start: fn(&Handle) -> Result<(), String>,
}

impl Surface {
    fn attempt(&self, node: &Handle) -> Result<(), String> {
        let attempt = || {
            // A file system that hangs does so here, where no transaction waits.
            (self.check)(node.configuration().model())?;
            node.start_surface(self.table, self.start)
        };
        catch_unwind(AssertUnwindSafe(attempt)).unwrap_or_else(|_| Err(format!("{} crashed", self.table)))
    }
}

/// Returns when each has been tried once, or is taking too long.
pub fn start_all(node: &Handle, surfaces: &[Surface]) -> io::Result<()> {
    let untried = Arc::new(Mutex::new(surfaces.to_vec()));
    // Nothing is sent: the channel closes when the last first try is over.
    let (trying, all_tried) = mpsc::channel::<()>();
    for &surface in surfaces {
        node.expect_surface(surface.table);
        let (node, untried, mut trying) = (node.clone(), untried.clone(), Some(trying.clone()));
        spawn("surface", move || {
            loop {
                let outcome = surface.attempt(&node);
                lock(&untried).retain(|other| other.table != surface.table);
                match outcome {
                    Ok(()) => return node.clear_alarm(surface.alarm),
                    Err(why) => node.raise_alarm(surface.alarm, why),
                }
                drop(trying.take());
                std::thread::sleep(RETRY);
            }
        })?;
    }
    drop(trying);
    _ = all_tried.recv_timeout(START_TIMEOUT);
    for Surface { table, alarm, .. } in lock(&untried).iter() {
        node.raise_alarm(
            *alarm,
            format!("{table}: not started after {START_TIMEOUT:?}; check the files that it names"),
        );
    }
    Ok(())
}
