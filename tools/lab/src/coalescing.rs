//! Wires that take their frames in batches, as a NIC does: by interrupt coalescing, or on a thread.

use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::lab::Lab;
use crate::namespace::Namespace;
use crate::record::End;

impl Lab {
    /// While frames flow, the wire from `from` to `to` fetches them only once in each `period`. A veth's queue
    /// holds 256, so a long period makes a slow port, which drops what doesn't fit as a real one does.
    pub fn coalesce(&self, from: &str, to: &str, period: Duration) -> Result<()> {
        let record = self.record()?;
        let (link, side) = record.find_link(from, to)?;
        let end = &record.links[link].ends[side];
        self.tune(end, "gro_flush_timeout", period.as_nanos())
            .and_then(|()| self.tune(end, "napi_defer_hard_irqs", 2))
            .with_context(|| format!("cannot set coalescing on the wire from {from} to {to}"))
    }

    /// Gives the wire from each host a kernel thread. Otherwise a sender carries each frame across the whole
    /// lab before it sends the next, and so can offer only a fraction of the load.
    pub fn batch_host_wires(&self) -> Result<()> {
        let record = self.record()?;
        let mut ends = record.ends().filter(|end| record.hosts.contains(&end.member));
        ends.try_for_each(|end| self.tune(end, "threaded", 1)).context("cannot turn threaded NAPI on")
    }

    fn tune(&self, end: &End, setting: &str, value: u128) -> Result<()> {
        let path = format!("/sys/class/net/{}/{setting}", end.wire());
        // Only a process with mounts of its own sees the namespace's /sys.
        let mut write = Namespace::of_wires(self.name()).command("sh");
        write.args(["-c", r#"echo "$1" > "$2""#, "sh", &value.to_string(), &path]);
        ensure!(write.status()?.success(), "cannot write {value} to {path}");
        Ok(())
    }
}
