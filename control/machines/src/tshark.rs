//! Has tshark read G-ACh messages back, for the tests.

use std::io::Write;
use std::process::{self, Stdio};

pub struct Specimen {
    pub message: Vec<u8>,
    /// A display filter that the message must pass.
    pub filter: String,
}

/// A capture of the messages, each under label 1000 and the GAL.
fn capture(specimens: &[Specimen]) -> Vec<u8> {
    const HEAD: &[u8] =
        b"\x01\x00\x5e\x90\x00\x00\x02\x00\x00\x00\x00\x01\x88\x47\x00\x3e\x8e\xff\x00\x00\xdf\x01";
    let mut file = [0xa1b2_c3d4u32, 0x0004_0002, 0, 0, 65535, 1].map(u32::to_le_bytes).concat();
    for specimen in specimens {
        let length = (HEAD.len() + specimen.message.len()) as u32;
        file.extend([0, 0, length, length].map(u32::to_le_bytes).concat());
        file.extend(HEAD.iter().chain(&specimen.message));
    }
    file
}

pub fn assert_decodes(specimens: &[Specimen]) {
    let clauses = specimens
        .iter()
        .zip(1..)
        .map(|(specimen, number)| format!("(frame.number=={number} && {})", specimen.filter));
    let right = format!("!_ws.malformed && ({})", clauses.collect::<Vec<_>>().join(" || "));
    let tshark = |arguments: &[&str]| {
        let mut command = process::Command::new("tshark");
        command.args(["-r", "-"]).args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().expect("tshark is needed: scripts/test installs it");
        child.stdin.take().unwrap().write_all(&capture(specimens)).unwrap();
        String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap()
    };
    let passed = tshark(&["-Y", &right]).lines().count();
    assert_eq!(
        passed,
        specimens.len(),
        "these are wrong:\n{}",
        tshark(&["-V", "-Y", &format!("!({right})")])
    );
}
