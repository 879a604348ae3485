//! The manual's table of network drivers.

use switchback_engine::drivers::{DRIVERS, Driver, Support};

pub(super) fn table() -> String {
    let row = |driver: &Driver| {
        let xdp = match driver.support {
            Support::Native => "Native".into(),
            Support::NativeUpTo(mtu) => format!("Native up to MTU {mtu}, and relayed above"),
            Support::Relayed(_) => "Relayed".into(),
            Support::Refused(_) => "Refused".into(),
        };
        let notes = [
            driver.needs_queue_per_cpu.then(|| "It needs [a queue for each CPU](#cpus-and-queues)".into()),
            driver.resets_at_swap.then(|| "It gets [a dispatcher](#link-resets)".into()),
            driver.off_for_jumbo.map(|flag| format!("The node turns `{flag}` off for jumbo frames")),
            driver.on_for_link_down.map(|flag| format!("The node turns `{flag}` on for `follow_far_end`")),
            Some(driver.note.into()).filter(|note: &String| !note.is_empty()),
        ];
        let notes = notes.into_iter().flatten().collect::<Vec<_>>().join(". ");
        let evidence =
            driver.tested_on.map_or("Source read".into(), |device| format!("Run, on {device} device"));
        format!("| `{}` | {xdp} | {evidence} | {notes} |\n", driver.name)
    };
    "| Driver | XDP | Evidence | Notes |\n|---|---|---|---|\n".to_owned()
        + &DRIVERS.iter().map(row).collect::<String>()
}
