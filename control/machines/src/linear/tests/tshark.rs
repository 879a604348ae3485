//! Each request, as a group sends it, read back by tshark.

use switchback_wire::gach::Channel;

use super::rig::*;
use crate::linear::Config;
use crate::linear::ProtectionType::{OnePlusOne, OnePlusOneUnidirectional};
use crate::tshark::{Specimen, assert_decodes};

fn specimen(config: Config, steps: &str, filter: String) -> Specimen {
    let (_, sent) = End::new(config).steps(steps).messages().last().unwrap();
    let mut message = Vec::new();
    sent.channel().emit(&mut message);
    sent.emit(&mut message);
    Specimen { message, filter }
}

#[test]
fn tshark_reads_every_request_with_the_right_fields() {
    let psc = |config, steps, [request, fault_path, path, kind, revertive]: [u8; 5]| {
        let filter = format!(
            "mpls_psc.ver==1 && mpls_psc.req=={request} && mpls_psc.fpath=={fault_path} && mpls_psc.dpath=={path} \
             && mpls_psc.pt=={kind} && mpls_psc.rev=={revertive}"
        );
        specimen(config, steps, filter)
    };
    // tshark knows this PDU on Y.1731's channel, and not on the experimental one.
    let old = Config { channel: Channel(0x8902), level: 6, ..PRE_STANDARD };
    let pre_standard = |config, steps, [request, requested, bridged, b, d, r]: [u8; 6]| {
        let filter = format!(
            "cfm.md.level==6 && cfm.opcode==39 && cfm.raps.req.st=={request} && cfm.aps.req.sgnl=={requested} \
             && cfm.aps.brdgd.sgnl=={bridged} && cfm.aps.protec.type.A==1 && cfm.aps.protec.type.B=={b} \
             && cfm.aps.protec.type.D=={d} && cfm.aps.protec.type.R=={r} && cfm.aps.bridge.type==0"
        );
        specimen(config, steps, filter)
    };
    assert_decodes(&[
        psc(PSC, "", [0, 0, 0, 2, 1]),
        psc(PSC, "LO", [14, 0, 0, 2, 1]),
        psc(PSC, "FS", [12, 1, 1, 2, 1]),
        psc(PSC, "SF-P", [10, 0, 0, 2, 1]),
        psc(of_type(OnePlusOne, PSC), "SF-W", [10, 1, 1, 3, 1]),
        psc(of_type(OnePlusOneUnidirectional, PSC), "MS", [5, 1, 1, 1, 1]),
        psc(Config { capabilities_tlv: true, ..PSC }, "SF-W /SF-W", [4, 0, 1, 2, 1]),
        psc(non_revertive(PSC), "SF-W /SF-W", [1, 0, 1, 2, 0]),
        psc(APS, "SD-W", [7, 1, 1, 2, 1]),
        psc(APS, "SD-P", [7, 0, 0, 2, 1]),
        psc(APS, "MS-W", [5, 0, 0, 2, 1]),
        psc(APS, "EXER", [3, 0, 0, 2, 1]),
        psc(APS, "EXER(0,0)", [2, 0, 0, 2, 1]),
        pre_standard(old, "", [0, 0, 0, 1, 1, 1]),
        pre_standard(old, "LO", [15, 0, 0, 1, 1, 1]),
        pre_standard(of_type(OnePlusOne, old), "SF-P", [14, 0, 1, 0, 1, 1]),
        pre_standard(of_type(OnePlusOneUnidirectional, old), "FS", [13, 1, 1, 0, 0, 1]),
        pre_standard(old, "SF-W", [11, 1, 1, 1, 1, 1]),
        pre_standard(old, "SD-W", [9, 1, 1, 1, 1, 1]),
        pre_standard(old, "MS-W", [7, 0, 0, 1, 1, 1]),
        pre_standard(old, "SF-W /SF-W", [5, 1, 1, 1, 1, 1]),
        pre_standard(old, "EXER", [4, 0, 0, 1, 1, 1]),
        pre_standard(old, "EXER(0,0)", [2, 0, 0, 1, 1, 1]),
        pre_standard(non_revertive(old), "SF-W /SF-W", [1, 1, 1, 1, 1, 0]),
    ]);
}
