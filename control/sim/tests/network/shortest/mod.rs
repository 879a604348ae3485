//! The shortest node files, on the standards' timers and with no operator: start, every failure, a reboot and a pause
//! of each node.

mod checks;
mod files;
mod swaps;

use std::time::Duration;

use switchback_plan::{Cut, EndKind, Failure};
use switchback_sim::Pause;

use self::files::Files;
use crate::harness::{Lab, example, ms};

const OUTAGE: Duration = ms(50);
const START: Duration = Duration::from_secs(7);
const GUARD: Duration = ms(500);

/// Files on an example's cabling.
struct Design {
    cabling: &'static str,
    files: Files,
}

impl Design {
    fn linear(group_keys: &str) -> Self {
        Self { cabling: "linear", files: files::linear(group_keys, "") }
    }

    /// Adds `keys` below the line `after` in the files of `nodes`.
    fn with(mut self, nodes: &str, after: &str, keys: &str) -> Self {
        for (node, text) in self.files.iter_mut().filter(|(node, _)| nodes.contains(node)) {
            assert!(text.contains(after), "{node} has no {after}");
            *text = text.replace(after, &format!("{after}\n{keys}"));
        }
        self
    }

    fn build(&self, seed: u64) -> Lab {
        Lab::of_files(example(self.cabling), &self.files, seed)
    }

    /// Within the time for a start it must carry traffic, and every node must be ready.
    fn up(&self, seed: u64) -> Lab {
        let mut lab = self.build(seed);
        let start = lab.network.now();
        assert!(lab.network.restart(seed).is_empty());
        lab.settle();
        assert!(lab.network.now().since(start) < START);
        lab.assert_carries();
        lab
    }

    fn is_ethernet(&self) -> bool {
        self.cabling.starts_with("erps")
    }

    /// Each link in every way that it can fail, and each node that has no host.
    fn failures(&self) -> Vec<Failure> {
        let plan = example(self.cabling);
        let (inner, outer): (Vec<_>, Vec<_>) =
            plan.links.iter().partition(|link| link.ends.iter().all(|end| end.kind == EndKind::Node));
        let mut failures = Vec::new();
        for [a, b] in inner.iter().map(|link| link.ends.each_ref().map(|end| end.name.clone())) {
            let cuts = [Cut::Carrier, Cut::Silent, Cut::OneWay];
            failures.extend(cuts.map(|cut| Failure::Link { a: a.clone(), b: b.clone(), cut }));
            failures.push(Failure::Link { a: b, b: a, cut: Cut::OneWay });
        }
        for (node, _) in &self.files {
            if !outer.iter().flat_map(|link| &link.ends).any(|end| end.name == *node) {
                failures.extend([Failure::Node((*node).into()), Failure::SilentNode((*node).into())]);
            }
        }
        failures
    }

    fn survives_each_failure(&self) {
        for (seed, failure) in (0..).zip(self.failures()) {
            let mut lab = self.up(seed);
            // A repair is watched until the guard timer has ended.
            for (failed, span) in [(true, ms(80)), (false, GUARD + ms(80))] {
                lab.set(&failure, failed);
                assert_outage_is_short(&mut lab, span, &format!("{failure:?}, failed: {failed}"));
                lab.network.run(ms(1500));
                lab.assert_carries();
            }
        }
    }

    fn survives_each_reboot(&self) {
        for (seed, (node, _)) in (0..).zip(&self.files) {
            let mut lab = self.up(seed);
            lab.network.power_off(lab.node(node));
            lab.network.run(ms(2000));
            lab.network.power_on(lab.node(node)).unwrap();
            lab.network.run(ms(1000));
            for _ in 0..7 {
                assert_outage_is_short(&mut lab, ms(60), &format!("after a reboot of {node}"));
                lab.network.run(ms(920));
            }
            lab.assert_carries();
        }
    }

    /// One node after another, each after the others have given up waiting for it.
    fn starts_in_turn(&self) {
        for first in 0..self.files.len() {
            let mut lab = self.build(first as u64);
            for (node, _) in self.files.iter().cycle().skip(first).take(self.files.len()) {
                lab.network.run(ms(4000));
                lab.network.power_on(lab.node(node)).unwrap();
            }
            lab.network.run(ms(1000));
            lab.assert_carries();
            lab.network.run(START);
            assert!(!self.is_ethernet() || self.files.iter().all(|(node, _)| lab.snapshot(node).ready));
        }
    }

    fn survives_each_pause(&self) {
        let allowed = if self.is_ethernet() { GUARD + OUTAGE } else { OUTAGE };
        for (seed, (node, _)) in (0..).zip(&self.files) {
            for pause in [Pause::FramesWait, Pause::FramesAreLost, Pause::DaemonOnly] {
                let mut lab = self.up(seed);
                lab.network.pause(lab.node(node), ms(100), pause);
                lab.network.run(ms(100) + allowed);
                for seen in lab.probe(ms(100)) {
                    assert_eq!((seen.received, seen.duplicates), (seen.sent, 0), "{node}, {pause:?}");
                }
            }
        }
    }

    /// The whole five minutes of wait-to-restore, and then the next failure.
    fn reverts(&self) {
        let (mut lab, failure) = (self.up(0), &self.failures()[1]);
        lab.set(failure, true);
        lab.network.run(ms(1000));
        lab.set(failure, false);
        lab.network.run(Duration::from_secs(299));
        assert!(self.files.iter().any(|(node, _)| !lab.snapshot(node).ready));
        assert_outage_is_short(&mut lab, ms(2500), "the reversion");
        assert!(self.files.iter().all(|(node, _)| lab.snapshot(node).ready));
        lab.set(failure, true);
        assert_outage_is_short(&mut lab, ms(80), "the same failure again");
    }
}

#[track_caller]
fn assert_outage_is_short(lab: &mut Lab, span: Duration, what: &str) {
    for seen in lab.probe(span) {
        assert!(seen.longest_gap < OUTAGE && seen.duplicates == 0, "{what}: {seen:?}");
    }
}

macro_rules! designs {
    ($($name:ident: $design:expr,)*) => {$(
        mod $name {
            use super::*;

            #[test]
            fn survives_each_failure() {
                $design.survives_each_failure();
            }

            #[test]
            fn survives_each_reboot() {
                $design.survives_each_reboot();
            }

            #[test]
            fn starts_in_turn() {
                $design.starts_in_turn();
            }

            #[test]
            fn survives_each_pause() {
                $design.survives_each_pause();
            }
        }
    )*};
}

fn ethernet_ring(rpl: &str, keys: &str) -> Design {
    Design { cabling: "erps", files: files::ethernet_ring(rpl, keys) }
}

fn ladder(virtual_channel: bool) -> Design {
    Design { cabling: "erps-ladder", files: files::ladder(virtual_channel) }
}

fn shared_ring(keys: &str) -> Design {
    Design { cabling: "msrp-wrapping", files: files::shared_ring(keys) }
}

designs! {
    one_to_one: Design::linear(""),
    aps: Design::linear("mode = \"aps\""),
    pre_standard: Design::linear("mode = \"pre-standard\""),
    one_plus_one: Design::linear("type = \"1+1\""),
    unidirectional: Design::linear("type = \"1+1-unidirectional\""),
    hitless: Design { cabling: "linear", files: files::linear("type = \"1+1\"", "hitless = true") },
    // The owner's neighbour of the highest ID is on its other link, which parts a ring that waits to restore.
    ring: ethernet_ring("b", ""),
    ring_with_rpl_neighbour: ethernet_ring("b", "").with("b", "raps_vlan = 4001", "role = \"neighbour\"\nrpl = \"to-a\""),
    ring_of_version_1: ethernet_ring("f", "compatible_version = 1"),
    non_revertive_ring: ethernet_ring("b", "revertive = false"),
    sub_ring: ladder(false),
    sub_ring_with_virtual_channel: ladder(true),
    wrapping: shared_ring(""),
    short_wrapping: shared_ring("mode = \"short-wrapping\""),
    steering: shared_ring("mode = \"steering\""),
}

#[test]
fn a_group_reverts_after_five_minutes() {
    Design::linear("").reverts();
}

#[test]
fn an_ethernet_ring_reverts_after_five_minutes() {
    ethernet_ring("f", "").reverts();
}

#[test]
fn a_shared_ring_reverts_after_five_minutes() {
    shared_ring("").reverts();
}

/// A host that only listens can't teach the bridges where it has gone.
#[test]
fn every_bridge_flushes_for_a_host_that_never_answers() {
    for design in [ethernet_ring("f", "compatible_version = 1"), ladder(false), ladder(true)] {
        for (failure, sender) in design.failures().iter().flat_map(|failure| [(failure, 0), (failure, 1)]) {
            let Failure::Link { cut: Cut::OneWay, .. } = failure else { continue };
            let mut lab = design.up(1);
            lab.set(failure, true);
            let seen = &lab.probe_from(&[sender], ms(80))[1 - sender];
            assert!(seen.longest_gap < OUTAGE, "{failure:?}, from host {sender}: {seen:?}");
        }
    }
}

#[test]
fn a_unidirectional_group_survives_a_fibre_that_fails_one_way_and_then_the_other() {
    for mode in ["psc", "aps", "pre-standard"] {
        let mut lab = Design::linear(&format!("type = \"1+1-unidirectional\"\nmode = \"{mode}\"")).up(1);
        for (from, to) in [("a", "w"), ("w", "a")] {
            lab.set_loss(from, to, 1.0);
            assert_outage_is_short(&mut lab, ms(80), &format!("{mode}: {from} to {to}"));
            lab.network.run(ms(5000));
        }
    }
}

#[test]
fn a_unidirectional_group_rests_on_a_slowly_checked_path_if_it_has_no_other() {
    let mut lab = Design::linear("type = \"1+1-unidirectional\"").up(1);
    for (from, to) in [("a", "w"), ("z", "p")] {
        lab.set_loss(from, to, 1.0);
        assert_outage_is_short(&mut lab, ms(80), &format!("{from} to {to}"));
        lab.network.run(ms(5000));
        lab.assert_carries();
    }
}
