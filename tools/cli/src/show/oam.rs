//! `show oam`.

use switchback_api::snapshot::{BfdStatus, DelayStatus, LossStatus, Mep, MepStatus};
use switchback_machines::oam::PwFaults;

use crate::layout::{brief, fields, table, words};

pub fn list<'a>(meps: impl IntoIterator<Item = &'a Mep>) -> String {
    let rows = meps.into_iter().map(|Mep { name, kind, status }| {
        [
            name.clone(),
            kind.to_string(),
            status.state.to_string(),
            words(status.send_interval.map(brief)),
            words(status.receive_interval.map(brief)),
            words(status.detection_time.map(brief)),
            words(status.loss.and_then(|loss| loss.inbound_percent).map(percent)),
            words(status.delay.filter(|delay| delay.samples > 0).map(|delay| brief(delay.last))),
            words(status.verification),
            defects(status),
        ]
    });
    table(
        [
            "End point",
            "Kind",
            "State",
            ">Sends",
            ">Expects",
            ">Detects",
            ">Loss",
            ">Delay",
            "Peer",
            "Defects",
        ],
        rows,
    )
}

pub fn detail(Mep { name, kind, status }: &Mep) -> String {
    let condition = status.condition;
    let effects = [
        (condition.block_received, "arriving data is dropped"),
        (condition.block_sent, "no data is sent"),
        (condition.loopback, "looped back"),
    ];
    let session =
        |state, diagnostic, discriminator| format!("{state}, {diagnostic}, discriminator {discriminator}");
    let near = |bfd: BfdStatus| session(bfd.state, bfd.diagnostic, bfd.discriminator);
    let far = |bfd: BfdStatus| session(bfd.remote_state, bfd.remote_diagnostic, bfd.remote_discriminator);
    let facts = [
        ("State", status.state.to_string()),
        ("Defects", defects(status)),
        ("Effect", words(effects.into_iter().filter_map(|(applies, effect)| applies.then_some(effect)))),
        ("Peer", words(status.verification)),
        ("Learned peer", words(&status.learned_peer)),
        ("Heard instead", words(&status.stranger)),
        ("Fault is at", words(status.fault_location)),
        ("Sends every", words(status.send_interval.map(brief))),
        ("Expects every", words(status.receive_interval.map(brief))),
        ("Detects in", words(status.detection_time.map(brief))),
        ("BFD here", words(status.bfd.map(near))),
        ("BFD last heard", words(status.bfd.map(far))),
        ("Loss", words(status.loss.map(loss))),
        ("Two-way delay", words(status.delay.map(delay))),
    ];
    fields(&format!("End point {name} ({kind})"), facts)
}

fn defects(status: &MepStatus) -> String {
    let far_end = Some(status.condition.far_end).filter(|&faults| faults != PwFaults::NONE);
    words(
        status
            .defects
            .iter()
            .map(ToString::to_string)
            .chain(far_end.map(|faults| format!("far end: {faults}"))),
    )
}

fn percent(share: f64) -> String {
    format!("{share:.2}%")
}

fn refusal(code: u8) -> String {
    format!("the far end refuses to measure (code {code:#04x})")
}

fn loss(loss: LossStatus) -> String {
    let LossStatus { sent, lost_outbound, sent_by_peer, lost_inbound, inbound_percent, refused } = loss;
    let totals =
        format!("{lost_inbound} of {sent_by_peer} frames inbound, {lost_outbound} of {sent} outbound");
    let recent = inbound_percent.map(|share| format!("{} inbound in the last second", percent(share)));
    words([Some(totals), recent, refused.map(refusal)].into_iter().flatten())
}

fn delay(delay: DelayStatus) -> String {
    let [last, least, most, variation] = [delay.last, delay.least, delay.most, delay.variation].map(brief);
    match (delay.refused, delay.samples) {
        (Some(code), _) => refusal(code),
        (None, 0) => "no answer yet".into(),
        (None, samples) => format!("{last}, varying by {variation}; {least} to {most} in {samples} samples"),
    }
}
