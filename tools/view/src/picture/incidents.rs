//! Switches that belong together, with the click that caused them and the outage that the meter saw.

use std::ops::Range;
use std::time::{Duration, Instant};

use serde::Serialize;
use switchback_api::snapshot::Timeline;

use super::Watches;

/// What follows a click or a switch within this long is part of the same incident.
const INCIDENT_GAP: Duration = Duration::from_millis(450);
const MOST_INCIDENTS: usize = 20;
const MOST_SWITCHES: usize = 12;

/// A click that has been carried out.
pub struct Click {
    pub at: Instant,
    pub text: String,
}

/// One run of the meter.
pub struct Measurement {
    pub during: Range<Instant>,
    pub outage: Outage,
}

#[derive(Clone, Copy, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Outage {
    /// The longest gap in any stream.
    pub gap_ms: f64,
    /// For how much of that gap the machine stalled.
    pub stall_ms: f64,
    pub lost: u64,
    /// Traffic was passing at the start of the run, and at its end.
    pub flowed_before: bool,
    pub flowed_after: bool,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Incident {
    /// The click, if there was one.
    action: Option<String>,
    seconds_ago: f64,
    outage: Option<Outage>,
    switches: Vec<Switch>,
    more: usize,
}

/// Its steps are in milliseconds from the start of the incident.
#[derive(Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
struct Switch {
    node: String,
    name: String,
    text: String,
    detected: f64,
    decided: f64,
    flipped: f64,
    confirmed: Option<f64>,
}

enum Occurrence<'a> {
    Click(&'a str),
    Switch { node: &'a str, name: &'a str, text: &'a str, steps: Timeline },
}

pub fn incidents<'a>(
    watches: &'a Watches,
    clicks: impl Iterator<Item = &'a Click>,
    measurements: &[Measurement],
) -> Vec<Incident> {
    let switches = watches.iter().flat_map(|(node, watch)| {
        watch.switches.iter().filter_map(move |event| {
            let (steps, name, text) = (event.timeline?, &event.name, &event.text);
            let at = watch.started + Duration::from_micros(steps.detected_us);
            Some((at, Occurrence::Switch { node, name, text, steps }))
        })
    });
    let mut occurrences: Vec<_> =
        clicks.map(|click| (click.at, Occurrence::Click(&click.text))).chain(switches).collect();
    occurrences.sort_by_key(|(at, _)| *at);
    let together = occurrences.chunk_by(|(earlier, _), (at, occurrence)| {
        *at - *earlier < INCIDENT_GAP && matches!(occurrence, Occurrence::Switch { .. })
    });
    together.rev().take(MOST_INCIDENTS).map(|occurrences| incident(occurrences, measurements)).collect()
}

fn incident(occurrences: &[(Instant, Occurrence)], measurements: &[Measurement]) -> Incident {
    let (start, end) = (occurrences[0].0, occurrences[occurrences.len() - 1].0);
    let mut switches = occurrences.iter().filter_map(|(at, occurrence)| {
        let Occurrence::Switch { node, name, text, steps } = *occurrence else { return None };
        let detected = (*at - start).as_secs_f64() * 1e3;
        let since = |step: u64| detected + step.saturating_sub(steps.detected_us) as f64 / 1e3;
        Some(Switch {
            node: node.into(),
            name: name.into(),
            text: text.into(),
            detected,
            decided: since(steps.decided_us),
            flipped: since(steps.flipped_us),
            confirmed: steps.confirmed_us.map(since),
        })
    });
    // Runs follow each other, so an incident may lie across two. One that began unmetered has no figure.
    let runs = || measurements.iter().filter(|run| run.during.start <= end && start <= run.during.end);
    let worst = runs().map(|run| run.outage).reduce(|first, next| Outage {
        lost: first.lost + next.lost,
        flowed_before: first.flowed_before,
        flowed_after: next.flowed_after,
        ..if next.gap_ms > first.gap_ms { next } else { first }
    });
    Incident {
        action: if let Occurrence::Click(text) = occurrences[0].1 { Some(text.into()) } else { None },
        seconds_ago: start.elapsed().as_secs_f64(),
        outage: worst.filter(|_| runs().any(|run| run.during.contains(&start))),
        switches: switches.by_ref().take(MOST_SWITCHES).collect(),
        more: switches.count(),
    }
}
