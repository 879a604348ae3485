//! `show rings`, for MPLS-TP shared rings.

use switchback_api::snapshot::SharedRing;
use switchback_machines::rps::{Direction, Message, NodeId, SideStatus, SpanState};

use crate::layout::{age, counted, fields, paragraphs, table, words};

/// Where the map of a long ring is folded.
const MAP_WIDTH: usize = 72;

pub fn list(rings: &[SharedRing]) -> String {
    paragraphs(rings.iter().map(|ring| paragraphs([summary(ring), map(ring), sides(ring)])))
}

fn summary(ring: &SharedRing) -> String {
    let status = &ring.status;
    let state = [Some(status.state.to_string()), ring.restores_in.map(|left| format!("{} left", age(left)))];
    let frames = format!(
        "{} working, {} protection",
        ring.received_on_working.frames, ring.received_on_protection.frames
    );
    let facts = [
        ("State", words(state.into_iter().flatten())),
        ("Switches", status.switches.to_string()),
        ("Frames received", frames),
    ];
    let alarms = status.sides.iter().filter_map(|side| {
        let (neighbour, mode) = (name(ring, side.neighbour), side.mode_mismatch?);
        Some((
            "Alarm",
            format!("{neighbour} uses {mode}, so protection is off here; give every node the same `mode`"),
        ))
    });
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
    format!("  {}\n  clockwise; {}\n", lines.join("\n  "), words(legend))
}

fn sides(ring: &SharedRing) -> String {
    let message = |message: Option<Message>| {
        words(
            message.map(|m| format!("{} {}>{}", m.request, name(ring, m.source), name(ring, m.destination))),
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
    words(facts.into_iter().flatten())
}

fn name(ring: &SharedRing, id: NodeId) -> String {
    ring.nodes.iter().find(|node| node.id == id).map_or_else(|| id.to_string(), |node| node.name.clone())
}
