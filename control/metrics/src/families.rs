//! Which metrics there are, and where in the snapshot each comes from.

use switchback_api::Snapshot;
use switchback_api::snapshot::{Copies, Count, Group, Mep, ProtectionKind, ProtectionSummary, json_name};
use switchback_machines::linear::Path;
use switchback_machines::oam::{self, Verification};

use crate::exposition::{Exposition, Sample};

pub fn of(snapshot: &Snapshot) -> Exposition {
    let mut out = Exposition::default();
    node(&mut out, snapshot);
    groups(&mut out, snapshot);
    rings(&mut out, snapshot);
    oam(&mut out, snapshot);
    traffic(&mut out, snapshot);
    hitless(&mut out, snapshot);
    out
}

fn sample<const N: usize>(labels: [(&'static str, &str); N], value: impl Into<f64>) -> Sample {
    (labels.into_iter().map(|(name, text)| (name, text.into())).collect(), value.into())
}

fn node(out: &mut Exposition, snapshot: &Snapshot) {
    let timing = &snapshot.timing;
    let about = [
        ("node", snapshot.node.as_str()),
        ("engine", snapshot.engine.name()),
        ("version", env!("CARGO_PKG_VERSION")),
    ];
    out.add("info", "The node's name, engine and version.", [sample(about, 1)]);
    for (name, help, value) in [
        (
            "ready",
            "Whether every path is up and every group and ring is in its normal state.",
            snapshot.ready.into(),
        ),
        ("uptime_seconds", "Time since the node started.", snapshot.uptime.as_secs_f64()),
        ("warnings", "How many warnings `switchback show` lists.", snapshot.warnings.len() as f64),
        ("stalls_total", "Times that the control thread ran 1 ms late or more.", timing.stalls as f64),
        ("longest_stall_seconds", "The longest stall since the start.", timing.longest_stall.as_secs_f64()),
        (
            "longest_send_gap_seconds",
            "The longest gap in sending the fastest continuity check.",
            timing.longest_send_gap.as_secs_f64(),
        ),
    ] {
        out.add(name, help, [sample([], value)]);
    }
    let alarms = snapshot.alarms.iter().map(|alarm| sample([("alarm", &alarm.name.to_string())], 1));
    out.add("node_alarm", "A fault of the node as a whole. `switchback show` gives its cause.", alarms);
    let help = "Time from detecting the cause of a switch to moving the traffic, hold-off included.";
    out.add_histogram("switch_duration_seconds", help, &timing.switches);
}

fn groups(out: &mut Exposition, snapshot: &Snapshot) {
    let groups: Vec<_> = snapshot.groups.iter().map(ProtectionSummary::from).collect();
    let paths = || {
        snapshot.groups.iter().flat_map(|Group { name, status, .. }| {
            [(name, "working", status.working), (name, "protection", status.protection)]
        })
    };
    out.add("group_state", "1 for a protection group's present state.", states("group", &groups));
    out.add(
        "group_on_protection",
        "1 while traffic is taken from the protection path.",
        groups
            .iter()
            .map(|group| sample([("group", group.name)], group.active_path == Some(Path::Protection))),
    );
    out.add("group_switches_total", "Moves of the selector, either way.", switches("group", &groups));
    out.add(
        "group_signal_fail",
        "1 while the path has failed.",
        paths().map(|(name, path, status)| sample([("group", name), ("path", path)], status.signal_fail)),
    );
    out.add(
        "group_signal_degrade",
        "1 while the path is degraded.",
        paths().map(|(name, path, status)| sample([("group", name), ("path", path)], status.signal_degrade)),
    );
    out.add("group_alarm", "1 for each present mismatch or failure of protocol.", alarms("group", &groups));
}

fn rings(out: &mut Exposition, snapshot: &Snapshot) {
    let rings: Vec<_> = snapshot.protections().filter(|it| it.kind == ProtectionKind::Ring).collect();
    out.add("ring_state", "1 for a ring node's present state.", states("ring", &rings));
    out.add("ring_switches_total", "Times that this node moved a ring's traffic.", switches("ring", &rings));
    out.add(
        "ring_alarm",
        "1 for each present failure of protocol on an Ethernet ring.",
        alarms("ring", &rings),
    );
}

fn states(label: &'static str, protections: &[ProtectionSummary]) -> impl Iterator<Item = Sample> {
    protections.iter().map(move |it| sample([(label, it.name), ("state", &json_name(it.state))], 1))
}

fn switches(label: &'static str, protections: &[ProtectionSummary]) -> impl Iterator<Item = Sample> {
    protections.iter().map(move |it| sample([(label, it.name)], it.switches as f64))
}

fn alarms(label: &'static str, protections: &[ProtectionSummary]) -> impl Iterator<Item = Sample> {
    protections.iter().flat_map(move |it| {
        let names = it.alarms.iter().filter_map(|alarm| alarm.name.as_deref());
        names.map(move |alarm| sample([(label, it.name), ("alarm", alarm)], 1))
    })
}

fn oam(out: &mut Exposition, snapshot: &Snapshot) {
    let of = |end: &Mep, value: f64| sample([("name", &end.name), ("kind", &end.kind.to_string())], value);
    let ends = || snapshot.oam.iter();
    out.add(
        "oam_up",
        "1 while an end point has no signal fail.",
        ends().map(|end| of(end, end.status.condition.fail.is_none().into())),
    );
    out.add(
        "oam_monitored",
        "0 while a continuity check that runs isn't armed, so that a silent cut would go unnoticed.",
        ends()
            .filter(|end| end.status.send_interval.is_some())
            .map(|end| of(end, (end.status.state != oam::State::Unmonitored).into())),
    );
    let verified = |end: &Mep| Some(of(end, (end.status.verification? != Verification::Unverified).into()));
    out.add(
        "oam_verified",
        "1 if the peer that is heard is known to be the right one, and 0 if it sends nothing to know it by.",
        ends().filter_map(verified),
    );
    let defects = ends().flat_map(|end| {
        end.status.defects.iter().map(|defect| {
            sample([("name", &end.name), ("kind", &end.kind.to_string()), ("defect", &json_name(defect))], 1)
        })
    });
    out.add("oam_defect", "1 for each present defect.", defects);
    let losses = ends().filter_map(|end| Some(of(end, end.status.loss?.lost_inbound as f64)));
    out.add("oam_lost_frames_total", "Frames that the far end sent and that didn't arrive.", losses);
    let delays = ends().filter_map(|end| {
        Some(of(end, end.status.delay.filter(|delay| delay.samples != 0)?.last.as_secs_f64()))
    });
    out.add("oam_delay_seconds", "The last two-way delay.", delays);
}

fn traffic(out: &mut Exposition, snapshot: &Snapshot) {
    let ports = snapshot.ports.iter();
    out.add(
        "port_carrier",
        "1 while the interface has carrier.",
        ports.clone().map(|port| sample([("port", &port.name)], port.carrier)),
    );
    let modes = ports
        .clone()
        .filter_map(|port| Some(sample([("port", &port.name), ("mode", &port.xdp?.to_string())], true)));
    out.add("port_xdp", "Where the interface's XDP program runs.", modes);
    counts(out, "port", ports.map(|port| (&port.name, port.received, port.sent)).collect());
    counts(
        out,
        "service",
        snapshot.services.iter().map(|service| (&service.name, service.received, service.sent)).collect(),
    );
    let policed = snapshot.services.iter().filter_map(|service| Some((&service.name, service.policer?)));
    let colours = policed.flat_map(|(name, policer)| {
        [("yellow", policer.yellow), ("red", policer.red)]
            .map(|(colour, count)| sample([("service", name), ("colour", colour)], count.frames as f64))
    });
    out.add(
        "service_policed_frames_total",
        "Frames that a policer marked yellow, or dropped as red.",
        colours,
    );
    let drops = snapshot.drops.iter().map(|drops| sample([("reason", &drops.name)], drops.frames as f64));
    out.add("dropped_frames_total", "Frames dropped, by reason.", drops);
}

fn hitless(out: &mut Exposition, snapshot: &Snapshot) {
    let services =
        || snapshot.services.iter().filter_map(|service| Some((&service.name, service.hitless.as_deref()?)));
    let by_path = |count: fn(Copies) -> u64| {
        services().flat_map(move |(name, hitless)| {
            [("working", hitless.working), ("protection", hitless.protection)]
                .map(|(path, copies)| sample([("service", name), ("path", path)], count(copies) as f64))
        })
    };
    out.add(
        "hitless_received_frames_total",
        "Copies that the path brought.",
        by_path(|copies| copies.received),
    );
    out.add("hitless_first_frames_total", "Those that came first.", by_path(|copies| copies.first));
    out.add(
        "hitless_lost_frames",
        "Frames that only the other path has brought, including those still under way.",
        by_path(|copies| copies.lost),
    );
    out.add(
        "hitless_delay_difference_seconds",
        "By how much the protection path is slower than the working path.",
        services().filter_map(|(name, hitless)| Some(sample([("service", name)], hitless.delay_difference?))),
    );
    out.add(
        "hitless_unnumbered_frames_total",
        "Frames from a far end that isn't hitless.",
        services().map(|(name, hitless)| sample([("service", name)], hitless.unnumbered as f64)),
    );
}

/// The frames and bytes of each item, as received and as sent.
fn counts(out: &mut Exposition, kind: &'static str, items: Vec<(&String, Count, Count)>) {
    let directions = || {
        items.iter().flat_map(|(name, received, sent)| [(name, "received", received), (name, "sent", sent)])
    };
    for unit in ["frames", "bytes"] {
        let samples = directions().map(|(name, direction, count)| {
            sample(
                [(kind, name), ("direction", direction)],
                if unit == "frames" { count.frames } else { count.bytes } as f64,
            )
        });
        out.add(&format!("{kind}_{unit}_total"), &format!("The {unit} of each {kind}."), samples);
    }
}
