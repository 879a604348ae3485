//! Full-sized frames at each MTU. Above about 3,500 bytes a frame is in several buffers.

use switchback_lab::meter::{Pace, Traffic};
use switchback_plan::Cut;

use crate::harness::*;
use crate::linear::{Transfer, await_paths};

in_both_engines!(one_to_one_carries_full_frames, one_plus_one_carries_full_frames);

fn carries_full_frames(name: &str, engine: Engine) {
    for mtu in [1500, 3600, 9000] {
        let text = example_text(name).replace(" at = ", &format!(" mtu = {mtu}, at = "));
        let lab = TestLab::up(relaxed(plan(&text, engine)));
        let check = || {
            let full = Traffic { pace: Pace::PerSecond(500), frame_len: mtu + 14 };
            let (frames, _) = lab.frames_during(|| lab.assert_carries(full));
            assert!(frames.iter().any(|frame| frame.to == "h2" && frame.len as usize == full.frame_len));
            let transfer = Transfer::start(&lab);
            transfer.assert_moving();
            transfer.finish();
        };
        check();
        lab.cut("a", "w", Cut::Carrier).unwrap();
        await_paths(&lab, &["p"]);
        check();
    }
}

fn one_to_one_carries_full_frames(engine: Engine) {
    carries_full_frames("linear", engine);
}

fn one_plus_one_carries_full_frames(engine: Engine) {
    carries_full_frames("linear-1plus1", engine);
}
