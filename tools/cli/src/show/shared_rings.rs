//! `show rings`, for MPLS-TP shared rings.

use switchback_api::snapshot::{ProtectionSummary, SharedRing, SideStatus};
use switchback_machines::rps::{Direction, Message, SpanState};

use crate::layout::{commas, counted, fields, paragraphs, table};

/// Where the map of a long ring is folded.
const MAP_WIDTH: usize = 72;

pub fn list(rings: &[SharedRing]) -> String {
    paragraphs(rings.iter().map(|ring| paragraphs([heading(ring), map(ring), sides(ring)])))
}

fn heading(ring: &SharedRing) -> String {
    let status = &ring.status;
    let summary = ProtectionSummary::from(ring);
    let frames = format!(
        "{} working, {} protection",
        ring.received_on_working.frames, ring.received_on_protection.frames
    );
    let facts = [
        ("State", super::state(&summary)),
        ("Switches", summary.switches.to_string()),
        ("Frames received", frames),
    ];
    let alarms = summary.alarms.into_iter().map(|alarm| ("Alarm", alarm.text));
    let nodes = counted(ring.nodes.len() as u64, "node", "nodes");
    let title = format!("Shared ring {}: {}, {nodes}, this one's ID {}", ring.name, status.mode, status.node);
    fields(&title, facts.into_iter().chain(alarms))
}

fn symbol(span: SpanState) -> &'static str {
    match span {
        SpanState::Intact => "---",
        SpanState::Severed => "-X-",
        SpanState::Switched => "-/-",
    }
}

/// The ring map, opened out at this node as RFC 8227's figure 9 draws it.
fn map(ring: &SharedRing) -> String {
    let this = format!("[{}]", ring.nodes[0].name);
    let onward = ring.nodes[1..].iter().map(|node| &node.name).chain([&this]);
    let mut lines = vec![this.clone()];
    for (span, node) in ring.status.spans.iter().zip(onward) {
        let hop = format!(" {} {node}", symbol(*span));
        match lines.last_mut() {
            Some(line) if line.len() + hop.len() <= MAP_WIDTH => line.push_str(&hop),
            _ => lines.push(hop),
        }
    }
    let legend = [SpanState::Intact, SpanState::Severed, SpanState::Switched]
        .map(|span| format!("{} {span}", symbol(span)));
    format!("  {}\n  clockwise; {}\n", lines.join("\n  "), commas(legend))
}

fn sides(ring: &SharedRing) -> String {
    let message = |message: Option<Message>| {
        commas(
            message
                .map(|m| format!("{} {}>{}", m.request, ring.name_of(m.source), ring.name_of(m.destination))),
        )
    };
    let rows = Direction::BOTH.map(|direction| {
        let side = &ring.status.sides[direction];
        [
            direction.to_string(),
            ring.ports[direction].clone(),
            condition(side),
            message(side.sent),
            message(side.received),
        ]
    });
    table(["Side", "Port", "Span", "Sending", "Receiving"], rows)
}

fn condition(side: &SideStatus) -> String {
    let facts = [
        Some(if side.signal_fail { "failed" } else { "ok" }.to_owned()),
        side.switched.then(|| "switched".into()),
        side.command.map(|command| command.to_string()),
        side.lockout_of_working.then(|| "lockout of working".into()),
    ];
    commas(facts.into_iter().flatten())
}
