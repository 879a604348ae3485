use proptest::prelude::*;

use super::*;

/// SF(1,1), 1:1, revertive, with no TLV.
const FAIL_WORKING: [u8; 8] = [0b0110_1010, 0x80, 1, 1, 0, 0, 0, 0];
const APS_MODE_TLV: [u8; 8] = [0, 1, 0, 4, 0xF8, 0, 0, 0];
/// SF(1,1), 1:1, revertive, at level 7.
const PRE_STANDARD: [u8; 9] = [0xE0, 0x27, 0, 4, 0b1011_1111, 1, 1, 0, 0];

fn with_tlvs(tlvs: &[u8]) -> Vec<u8> {
    let mut body = [&FAIL_WORKING, tlvs].concat();
    body[5] = tlvs.len() as u8;
    body
}

fn changed(body: &[u8], at: usize, to: u8) -> Vec<u8> {
    let mut body = body.to_vec();
    body[at] = to;
    body
}

fn emitted(message: Message) -> Vec<u8> {
    let mut body = Vec::new();
    message.emit(&mut body);
    body
}

#[test]
fn psc_fields_lie_where_figure_2_puts_them() {
    let psc = Psc {
        signal: Signal { request: Request::FailWorking, path: Path::Protection },
        protection_type: ProtectionType::OneToOne,
        revertive: true,
        capabilities: None,
    };
    assert_eq!(emitted(Message::Psc(psc)), FAIL_WORKING);
    assert_eq!(Psc::parse(&FAIL_WORKING), Ok(psc));
    let aps = Psc { capabilities: Some(Capabilities::APS_MODE), ..psc };
    assert_eq!(emitted(Message::Psc(aps)), with_tlvs(&APS_MODE_TLV));
    assert_eq!(Psc::parse(&with_tlvs(&APS_MODE_TLV)), Ok(aps));
}

#[test]
fn psc_codes_are_those_of_the_registry() {
    let name = |code: u8| {
        Psc::parse(&changed(&FAIL_WORKING, 0, 0x42 | code << 2)).ok().map(|psc| psc.signal.request)
    };
    let assigned: Vec<_> = (0..16).filter_map(|code| Some((code, name(code)?))).collect();
    let expected = [
        (0, Request::NoRequest),
        (1, Request::DoNotRevert),
        (2, Request::ReverseRequest),
        (3, Request::Exercise),
        (4, Request::WaitToRestore),
        (5, Request::Manual),
        (7, Request::DegradeWorking),
        (10, Request::FailWorking),
        (12, Request::Force),
        (14, Request::Lockout),
    ];
    assert_eq!(assigned, expected);
    let kind = |bits: u8| Psc::parse(&changed(&FAIL_WORKING, 0, 0x68 | bits)).map(|psc| psc.protection_type);
    assert_eq!(kind(1), Ok(ProtectionType::OnePlusOneUnidirectional));
    assert_eq!(kind(3), Ok(ProtectionType::OnePlusOne));
}

#[test]
fn reserved_bits_are_ignored() {
    assert_eq!(Psc::parse(&[0x6A, 0xFF, 1, 1, 0, 0, 0xFF, 0xFF]), Psc::parse(&FAIL_WORKING));
    assert_eq!(PreStandard::parse(&changed(&PRE_STANDARD, 7, 0x7F)), PreStandard::parse(&PRE_STANDARD));
}

#[test]
fn ethernet_padding_is_accepted_but_no_other_surplus() {
    for body in [FAIL_WORKING.to_vec(), with_tlvs(&APS_MODE_TLV)] {
        let padded = |length, fill| {
            let mut padded = body.clone();
            padded.resize(length, fill);
            Psc::parse(&padded)
        };
        // A 60-octet frame with one label, and with two.
        assert_eq!(padded(38, 0), Psc::parse(&body));
        assert_eq!(padded(34, 0xAA), Psc::parse(&body));
        assert_eq!(padded(39, 0), Err(Malformed::Field("PSC TLV length")));
    }
}

#[test]
fn unknown_tlvs_are_skipped() {
    let unknown = [&[0x12, 0x34, 0, 40][..], &[0xFF; 40]].concat();
    let body = with_tlvs(&[&unknown[..], &APS_MODE_TLV, &[0, 9, 0, 0]].concat());
    assert_eq!(Psc::parse(&body), Psc::parse(&with_tlvs(&APS_MODE_TLV)));
}

#[test]
fn capabilities_beyond_the_first_32_match_no_mode() {
    let flags =
        |last| Psc::parse(&with_tlvs(&[0, 1, 0, 8, 0xF8, 0, 0, 0, 0, 0, 0, last])).unwrap().capabilities;
    assert_eq!(flags(0), Some(Capabilities::APS_MODE));
    assert_eq!(flags(4), Some(Capabilities(0xF800_0001)));
}

#[test]
fn malformed_psc_is_refused_by_name() {
    for (body, error) in [
        (FAIL_WORKING[..7].to_vec(), Malformed::Truncated("PSC message")),
        (changed(&FAIL_WORKING, 0, 0x2A), Malformed::Field("PSC version")),
        (changed(&FAIL_WORKING, 0, 0x68), Malformed::Field("PSC protection type")),
        (changed(&FAIL_WORKING, 2, 2), Malformed::Field("PSC fault path")),
        (changed(&FAIL_WORKING, 3, 2), Malformed::Field("PSC data path")),
        (changed(&FAIL_WORKING, 5, 8), Malformed::Truncated("PSC TLV list")),
        (with_tlvs(&[0, 9]), Malformed::Truncated("PSC TLV")),
        (with_tlvs(&[0, 9, 0, 8, 0, 0, 0, 0]), Malformed::Truncated("PSC TLV")),
        (with_tlvs(&[0, 9, 0, 2, 0, 0]), Malformed::Field("length of a PSC TLV")),
        (with_tlvs(&[0, 1, 0, 0]), Malformed::Truncated("Capabilities TLV")),
    ] {
        assert_eq!(Psc::parse(&body), Err(error), "{body:02x?}");
    }
}

#[test]
fn pre_standard_fields_lie_where_figures_4_and_5_put_them() {
    let aps = PreStandard {
        level: 7,
        signal: Signal { request: Request::FailWorking, path: Path::Protection },
        bridged: true,
        permanent_bridge: false,
        bidirectional: true,
        revertive: true,
        broadcast_bridge: false,
    };
    assert_eq!(emitted(Message::PreStandard(PreStandard::DEFAULT_CHANNEL, aps)), PRE_STANDARD);
    assert_eq!(PreStandard::parse(&[&PRE_STANDARD[..], &[0; 25]].concat()), Ok(aps));
    let bits = |bits: u8| PreStandard::parse(&changed(&PRE_STANDARD, 4, 0xB0 | bits));
    assert_eq!(bits(0b1011), Ok(PreStandard { permanent_bridge: true, ..aps }));
    assert_eq!(bits(0b1101), Ok(PreStandard { bidirectional: false, ..aps }));
    assert_eq!(bits(0b1110), Ok(PreStandard { revertive: false, ..aps }));
}

#[test]
fn pre_standard_codes_are_those_of_figure_6() {
    let name = |code: u8| {
        PreStandard::parse(&changed(&PRE_STANDARD, 4, code << 4)).ok().map(|aps| aps.signal.request)
    };
    let assigned: Vec<_> = (0..16).filter_map(|code| Some((code, name(code)?))).collect();
    let expected = [
        (0, Request::NoRequest),
        (1, Request::DoNotRevert),
        (2, Request::ReverseRequest),
        (4, Request::Exercise),
        (5, Request::WaitToRestore),
        (7, Request::Manual),
        (9, Request::DegradeWorking),
        (11, Request::FailWorking),
        (13, Request::Force),
        (14, Request::FailProtection),
        (15, Request::Lockout),
    ];
    assert_eq!(assigned, expected);
}

#[test]
fn malformed_pre_standard_is_refused_by_name() {
    for (body, error) in [
        (PRE_STANDARD[..8].to_vec(), Malformed::Truncated("APS PDU")),
        (changed(&PRE_STANDARD, 0, 0xE1), Malformed::Field("APS version")),
        (changed(&PRE_STANDARD, 1, 1), Malformed::Field("APS opcode")),
        (changed(&PRE_STANDARD, 3, 0), Malformed::Field("APS TLV offset")),
        (changed(&PRE_STANDARD, 5, 2), Malformed::Field("APS requested signal")),
        (changed(&PRE_STANDARD, 6, 2), Malformed::Field("APS bridged signal")),
    ] {
        assert_eq!(PreStandard::parse(&body), Err(error), "{body:02x?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(6378),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_message_is_refused_or_survives_a_round_trip(
        psc: bool,
        damage in prop::collection::vec((0..16usize, any::<u8>()), 0..3),
        length in 6..24usize,
    ) {
        let (channel, mut body) = match psc {
            true => (Psc::CHANNEL, with_tlvs(&APS_MODE_TLV)),
            false => (PreStandard::DEFAULT_CHANNEL, PRE_STANDARD.to_vec()),
        };
        body.resize(length, 0);
        for (at, octet) in damage {
            body[at % length] = octet;
        }
        if let Ok(message) = Message::parse(channel, &body) {
            prop_assert_eq!(Message::parse(channel, &emitted(message)), Ok(message));
        }
    }
}
