use proptest::prelude::*;

use super::*;

const OWNER: Mac = Mac([2, 0, 0, 0, 0, 1]);
const IDLE: Raps = Raps {
    level: 7,
    version: Version::V2,
    request: Request::NoRequest,
    rpl_blocked: true,
    do_not_flush: false,
    blocked_port: RingPort::Port1,
    node_id: OWNER,
};

fn pdu_with(changes: &[(usize, u8)]) -> Vec<u8> {
    let mut pdu = Vec::new();
    IDLE.emit(&mut pdu);
    for &(offset, value) in changes {
        pdu[offset] = value;
    }
    pdu
}

#[test]
fn an_owners_frame_has_the_standards_layout() {
    let mut expected = vec![0x01, 0x19, 0xa7, 0, 0, 1, 2, 0, 0, 0, 0, 1, 0x81, 0, 0xe0, 100, 0x89, 2];
    expected.extend([0xe1, 40, 0, 32, 0x00, 0xa0, 2, 0, 0, 0, 0, 1]);
    expected.resize(60, 0);
    assert_eq!(IDLE.frame(RingId::FIRST, OWNER, 0x8100, 100), expected);
    assert_eq!(Raps::parse_frame(&expected, RingId::FIRST), Ok(IDLE));
    assert_eq!(pdu_with(&[]).len(), 37);
}

#[test]
fn only_five_request_codes_are_valid() {
    for code in 0..16 {
        let expected = match code {
            0x0 => Ok(Request::NoRequest),
            0x7 => Ok(Request::ManualSwitch),
            0xb => Ok(Request::SignalFail),
            0xd => Ok(Request::ForcedSwitch),
            0xe => Ok(Request::Event),
            _ => Err(Malformed::Field("R-APS request")),
        };
        assert_eq!(Raps::parse(&pdu_with(&[(4, code << 4), (5, 0)])).map(|m| m.request), expected);
    }
}

#[test]
fn an_event_needs_a_zero_sub_code_and_status() {
    for (code, status) in [(0xe1, 0), (0xe0, 0x20), (0xe0, 0x01)] {
        assert_eq!(Raps::parse(&pdu_with(&[(4, code), (5, status)])), Err(Malformed::Field("R-APS event")));
    }
}

#[test]
fn reserved_fields_later_versions_and_the_end_tlv_are_ignored() {
    let odd = pdu_with(&[(0, 0xe5), (2, 0xff), (4, 0x0f), (5, 0xbf), (20, 0xff)]);
    assert_eq!(Raps::parse(&odd[..36]), Ok(IDLE));
    assert_eq!(Raps::parse(&pdu_with(&[(3, 33)])), Ok(IDLE));
}

#[test]
fn short_and_foreign_frames_are_refused() {
    let frame = IDLE.frame(RingId::FIRST, OWNER, 0x8100, 100);
    for len in 0..54 {
        assert!(matches!(Raps::parse_frame(&frame[..len], RingId::FIRST), Err(Malformed::Truncated(_))));
    }
    assert_eq!(Raps::parse_frame(&frame, RingId(2)), Err(Malformed::Field("ring ID")));
    assert_eq!(Raps::parse(&pdu_with(&[(1, 39)])), Err(Malformed::Field("R-APS OpCode")));
    assert_eq!(Raps::parse(&pdu_with(&[(3, 31)])), Err(Malformed::Field("R-APS TLV offset")));
}

#[test]
fn version_1_keeps_the_blocked_port_reference() {
    let mut pdu = Vec::new();
    Raps { version: Version::V1, ..IDLE }.emit(&mut pdu);
    assert_eq!((pdu[0], pdu[5]), (0xe0, 0xa0));
    assert_eq!(Raps::parse(&pdu_with(&[(0, 0xe0)])).map(|m| m.blocked_port), Ok(RingPort::Port1));
}

#[test]
fn ring_ids_run_from_1_to_239() {
    assert_eq!(
        [0, 1, 239, 240, 257].map(|id| RingId::try_from(id).is_ok()),
        [false, true, true, false, false]
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(8032), ..Default::default() })]

    #[test]
    fn whatever_parses_survives_a_round_trip(head: [u8; 12]) {
        let changes: Vec<_> = head.into_iter().enumerate().filter(|(at, _)| ![1, 3].contains(at)).collect();
        if let Ok(message) = Raps::parse(&pdu_with(&changes)) {
            let mut again = Vec::new();
            message.emit(&mut again);
            prop_assert_eq!(Raps::parse(&again), Ok(message));
        }
    }
}
