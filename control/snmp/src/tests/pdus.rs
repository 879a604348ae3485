//! AgentX on the wire.

use crate::agentx::pdu::{Ids, NotAgentX, Received, Sent};
use crate::tree::SearchRange;
use crate::value::Value;

const IDS: Ids = Ids { session: 1, transaction: 2, packet: 3 };

/// A GetNext in little-endian order, with the search range of RFC 2741 section 5.2.
fn get_next() -> Vec<u8> {
    let words: [&[u8]; 4] =
        [&[1, 6, 0, 0], &[1, 0, 0, 0, 2, 0, 0, 0, 3, 0, 0, 0], &[36, 0, 0, 0], &[3, 2, 1, 0]];
    let numbers = |numbers: &[u32]| numbers.iter().flat_map(|number| number.to_le_bytes()).collect();
    [words.concat(), numbers(&[1, 25, 2]), vec![4, 2, 0, 0], numbers(&[1, 25, 2, 1])].concat()
}

#[test]
fn a_pdu_is_taken_once_its_last_byte_has_come() {
    let mut stream = Vec::new();
    for byte in get_next() {
        assert_eq!(Received::take(&mut stream), Ok(None));
        stream.push(byte);
    }
    stream.push(1);
    let range = SearchRange {
        start: vec![1, 3, 6, 1, 2, 1, 25, 2],
        includes_start: true,
        end: vec![1, 3, 6, 1, 2, 1, 25, 2, 1],
    };
    assert_eq!(Received::take(&mut stream), Ok(Some((IDS, Received::GetNext(vec![range])))));
    assert_eq!(stream, [1]);
}

#[test]
fn every_value_reads_as_it_was_written() {
    let values = [
        Value::Integer(-2),
        Value::Octets(b"hello".into()),
        Value::zero_dot_zero(),
        Value::Counter(1),
        Value::Unsigned(2),
        Value::Ticks(3),
        Value::Null,
    ];
    let bindings: Vec<_> = values
        .into_iter()
        .zip(0..)
        .map(|(value, number)| (vec![1, 3, 6, 1, number * 64, 7], value))
        .collect();
    let mut stream = Sent::Notify(bindings.clone()).emit(IDS);
    // A TestSet has the same payload.
    stream[1] = 8;
    assert_eq!(Received::take(&mut stream), Ok(Some((IDS, Received::TestSet(bindings)))));
}

#[test]
fn a_damaged_pdu_costs_only_itself() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..10_000 {
        let mut stream = get_next();
        (stream[1], stream[2], stream[random.usize(20..56)]) =
            (random.u8(..20), random.u8(..16), random.u8(..));
        stream.extend(get_next());
        assert!(matches!(Received::take(&mut stream), Ok(Some((IDS, _)))));
        assert_eq!(stream, get_next());
    }
    assert_eq!(Received::take(&mut b"HTTP/1.1 400 Bad Request".to_vec()), Err(NotAgentX));
}
