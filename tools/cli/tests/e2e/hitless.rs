//! Zero-loss 1+1, on real interfaces.

use std::thread;
use std::time::Duration;

use switchback_lab::Fault;
use switchback_lab::meter::Reading;
use switchback_plan::Cut;

use crate::harness::*;

in_both_engines!(no_cut_costs_a_frame);

#[track_caller]
fn assert_lossless(reading: &Reading) {
    let faults = (reading.total(|stream| stream.lost), reading.total(|stream| stream.duplicated));
    assert_eq!(faults, (0, 0), "lost, twice");
}

fn no_cut_costs_a_frame(engine: Engine) {
    let lab = TestLab::up(example("hitless", engine));
    let lossy = Fault::Loss { percent: 10.0, one_way: false };
    let reading = lab.metered(LIGHT, || {
        // One after the other, so that each path is needed while OAM still takes it for failed.
        for fault in [Cut::Silent.into(), Cut::OneWay.into(), lossy, Cut::Carrier.into()] {
            lab.cut("a", "w", fault).unwrap();
            thread::sleep(Duration::from_millis(150));
            lab.heal("a", "w").unwrap();
        }
    });
    assert_lossless(&reading);
    println!("{}", lab.run("z", "switchback show services"));
}
