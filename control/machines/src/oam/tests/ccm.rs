use switchback_wire::oam::ccm::{Ccm, MegId, Period};

use super::fixture::*;
use crate::oam::*;

const TRANSPORTS: [Transport; 2] = [Transport::Gach, Transport::Ethernet];

#[test]
fn one_way_cut_is_loss_at_one_end_and_rdi_at_the_other() {
    for transport in TRANSPORTS {
        let mut pair = Pair::steady(|end| ccm(ccm_config(end, transport)));
        pair.run(ms(1000));
        assert_eq!((pair[A].punted, pair[A].sent.len()), (0, 300));

        pair[A].cut = true;
        pair.run(ms(1000));
        let (at, condition) = pair[Z].conditions[0];
        assert_eq!(condition.fail, Some(Defect::LossOfContinuity));
        assert_eq!(at, pair[Z].mep.last_heard() + Period::Ms3_3.duration() * 7 / 2);
        assert_eq!((pair[A].status().defects, pair[A].punted), (vec![Defect::Rdi], 1));

        pair[A].cut = false;
        pair.run(ms(5));
        pair.assert_ready();
        assert_eq!(pair[A].conditions, []);
    }
}

#[test]
fn each_mismatch_has_its_defect_and_ends_after_three_and_a_half_of_its_periods() {
    let peer = CcmConfig { period: Period::Ms100, ..ccm_config(Z, Transport::Gach) };
    let cases = [
        (CcmConfig { level: 3, ..peer }, Defect::UnexpectedLevel),
        (CcmConfig { meg: "icc:OTHER".parse().unwrap(), ..peer }, Defect::Misconnectivity),
        (CcmConfig { local_mep: 1, ..peer }, Defect::UnexpectedMep),
        (peer, Defect::UnexpectedPeriod),
    ];
    for (unexpected, defect) in cases {
        let mut pair = Pair::steady(|end| ccm(ccm_config(end, Transport::Gach)));
        let mut other = Pair::new(|_| ccm(unexpected));
        other.run(ms(0));
        pair.deliver(A, &other[A].sent[0].1);
        pair.run(ms(349));
        let fails = defect != Defect::UnexpectedPeriod;
        assert_eq!(pair[A].status().defects, [defect]);
        assert_eq!((pair[A].fail().is_some(), pair[A].mep.condition().block_received), (fails, fails));
        assert_eq!(pair[Z].status().defects.contains(&Defect::Rdi), fails);
        pair.run(ms(5));
        pair.assert_ready();
    }
}

#[test]
fn wrong_period_keeps_continuity_on_mpls_but_not_on_ethernet() {
    for (transport, fail) in TRANSPORTS.into_iter().zip([None, Some(Defect::NeverHeard)]) {
        let period = |end: usize| [Period::S1, Period::Ms100][end];
        let mut pair = Pair::new(|end| ccm(CcmConfig { period: period(end), ..ccm_config(end, transport) }));
        pair.run(ms(5000));
        assert_eq!(pair[A].fail(), fail);
        assert!(pair[A].status().defects.contains(&Defect::UnexpectedPeriod));
    }
}

#[test]
fn ieee_peer_with_sequence_numbers_and_extra_tlvs_is_absorbed() {
    let meg = "ovs/ovs".parse().unwrap();
    let config = CcmConfig { meg, level: 0, period: Period::Ms100, ..ccm_config(A, Transport::Ethernet) };
    let mut pair = Pair::new(|_| ccm(config));
    pair[Z].cut = true;
    for sequence in 0xfff0..0x1_0040 {
        let mut pdu = Vec::new();
        Ccm { level: 0, rdi: false, period: Some(Period::Ms100), sequence, mep: 2, meg }.emit(&mut pdu);
        pdu[58..70].fill(sequence as u8);
        pdu.splice(74.., [2, 0, 1, sequence as u8, 0]);
        pair.deliver(A, &pdu);
        pair.run(ms(100));
    }
    assert_eq!((pair[A].punted, pair[A].status().state), (1, State::Up));
    assert_eq!(pair[A].conditions, []);
}

#[test]
fn meg_ids_are_written_as_the_standards_lay_them_out() {
    let cases: [(&str, &[u8]); 6] = [
        ("icc:ABCDEFLSP0001", b"\x01\x20\x0dABCDEFLSP0001"),
        ("icc:AB", b"\x01\x20\x0dAB"),
        ("cc-icc:GBABC/LSP1", b"\x01\x21\x0fGBABC/LSP1"),
        ("md1/ma1", b"\x04\x03md1\x02\x03ma1"),
        ("ring", b"\x01\x02\x04ring"),
        ("hex:01030200c8", b"\x01\x03\x02\x00\xc8"),
    ];
    for (text, start) in cases {
        let id: MegId = text.parse().unwrap();
        let (head, padding) = id.0.split_at(start.len());
        assert!(head == start && padding.iter().all(|byte| *byte == 0), "{text}");
        assert_eq!(id.to_string(), text);
    }
    let long = format!("{0}/{0}", "x".repeat(23));
    for text in ["", "icc:", "icc:ABCDEFLSP00001", "a/", "hex:1", "hex:zz", "caf\u{e9}", &long] {
        assert!(text.parse::<MegId>().is_err(), "{text}");
    }
}
