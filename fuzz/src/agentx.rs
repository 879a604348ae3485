//! AgentX: all that a master agent sends in a session, through to the MIBs' tables and sets.
//!
//! An input is a node, and the stream after the master has opened the session.

use std::io::{self, Read, Write};

use crate::managed::{Managed, NODE_FILES};
use crate::pick;

const GET: u8 = 5;
const GET_NEXT: u8 = 6;
const GET_BULK: u8 = 7;
const TEST_SET: u8 = 8;
const COMMIT_SET: u8 = 9;
const UNDO_SET: u8 = 10;
const CLEANUP_SET: u8 = 11;
const RESPONSE: u8 = 18;

/// The sets that make the protection domain of RFC 8150 section 7, give it a command and destroy it. Names are
/// under mplsStdMIB, and values are as snmpset takes them.
const SETS: [&str; 7] = [
    "21.1.2.1.2.1 s MEG1 21.1.2.1.12.1 i 4 21.1.2.1.13.1 i 3 21.1.5.1.3.1.1.1 s ME1 \
     21.1.5.1.9.1.1.1 o 3.2.2.1.5.1.1.10.20 21.1.5.1.10.1.1.1 i 4 21.1.5.1.11.1.1.1 i 3",
    "21.1.2.1.2.2 s MEG2 21.1.2.1.12.2 i 4 21.1.2.1.13.2 i 3 21.1.5.1.3.2.2.2 s ME2 \
     21.1.5.1.9.2.2.2 o 3.2.2.1.5.2.1.10.20 21.1.5.1.10.2.2.2 i 4 21.1.5.1.11.2.2.2 i 3",
    "22.1.2.1.2.3 s LPDomain3 22.1.2.1.3.3 i 1 22.1.2.1.4.3 i 2 22.1.2.1.15.3 i 4",
    "22.1.4.1.1.1.1.1 u 3 22.1.4.1.2.1.1.1 i 1 22.1.4.1.1.2.2.2 u 3 22.1.4.1.2.2.2.2 i 2",
    "22.1.2.1.13.3 i 4",
    "22.1.2.1.9.1 u 6 22.1.6.0 s x",
    "22.1.2.1.15.3 i 6",
];

/// A master agent that sends fixed bytes, and ignores the replies.
struct Master<Script>(Script);

impl<Script: Read> Read for Master<Script> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl<Script> Write for Master<Script> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) fn converse(node: &Managed, stream: &[u8]) {
    let settings = node.handle.configuration().model().snmp.clone().unwrap();
    let opened = pdu(RESPONSE, &[0; 8]);
    // Every session ends in an error, if only that the master has hung up.
    _ = switchback_snmp::converse(&node.handle, settings, Master(opened.chain(stream)));
}

pub fn run(input: &[u8]) {
    if let [node, stream @ ..] = input {
        converse(&Managed::start(pick(&*NODE_FILES, *node).as_str()), stream);
    }
}

/// In little-endian order, as packet 1 of session 1.
fn pdu(kind: u8, payload: &[u8]) -> Vec<u8> {
    let words = [1, 0, 1, payload.len() as u32].map(u32::to_le_bytes);
    [&[1, kind, 0, 0], words.as_flattened(), payload].concat()
}

/// A name under mplsStdMIB.
fn oid(name: &str) -> Vec<u8> {
    let numbers = [1, 10, 166].into_iter().chain(name.split('.').map(|number| number.parse().unwrap()));
    let bytes: Vec<_> = numbers.flat_map(u32::to_le_bytes).collect();
    [vec![bytes.len() as u8 / 4, 2, 0, 0], bytes].concat()
}

fn test_set(words: &str) -> Vec<u8> {
    let words: Vec<_> = words.split_whitespace().collect();
    let binding = |&[name, kind, text]: &[&str; 3]| {
        let (kind, mut value) = match kind {
            "o" => (6, oid(text)),
            "s" => (4, [&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat()),
            _ => (if kind == "i" { 2 } else { 66 }, text.parse::<u32>().unwrap().to_le_bytes().into()),
        };
        value.resize(value.len().next_multiple_of(4), 0);
        [vec![kind, 0, 0, 0], oid(name), value].concat()
    };
    pdu(TEST_SET, &words.as_chunks().0.iter().flat_map(binding).collect::<Vec<_>>())
}

/// The first `count` sets, each committed.
pub(crate) fn sets(count: usize) -> Vec<u8> {
    let set = |words: &&str| [test_set(words), pdu(COMMIT_SET, &[]), pdu(CLEANUP_SET, &[])].concat();
    SETS[..count].iter().flat_map(set).collect()
}

/// Reads all that there is.
pub(crate) fn walk() -> Vec<u8> {
    pdu(GET_BULK, &[&[0, 0, 0, 2][..], &oid("0"), &[0; 4]].concat())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let range = |name| [oid(name), vec![0; 4]].concat();
    let reads = [pdu(GET, &range("22.1.2.1.2.1")), pdu(GET_NEXT, &range("22.1.3")), walk()];
    let undone = SETS.map(|words| [test_set(words), pdu(COMMIT_SET, &[]), pdu(UNDO_SET, &[])].concat());
    let streams = reads.into_iter().chain(undone).chain((1..=SETS.len()).map(sets));
    let on_rings = [1, 2].map(|node| [vec![node], walk()].concat());
    streams.map(|stream| [vec![0], stream].concat()).chain(on_rings).collect()
}
