//! Wires that take their frames in batches, as a NIC with interrupt moderation does.

use std::time::Duration;

use anyhow::{Result, ensure};

use crate::{Lab, Namespace};

impl Lab {
    /// While frames flow, the wire from `from` to `to` fetches them only once in each `period`. A veth's queue
    /// holds 256, so a long period makes a slow port, which drops what doesn't fit as a real one does.
    pub fn moderate(&self, from: &str, to: &str, period: Duration) -> Result<()> {
        let record = self.record()?;
        let (link, side) = record.find_link(from, to)?;
        // Only a process with mounts of its own sees the namespace's /sys.
        let mut write = Namespace::of_wires(self.name()).command("sh");
        let script =
            r#"cd "/sys/class/net/$1"; echo "$2" > gro_flush_timeout; echo 2 > napi_defer_hard_irqs"#;
        write.args([
            "-ec",
            script,
            "sh",
            &record.links[link].ends[side].wire(),
            &period.as_nanos().to_string(),
        ]);
        ensure!(write.status()?.success(), "cannot moderate the wire from {from} to {to}");
        Ok(())
    }
}
