//! MEPs in the snapshot.

use switchback_api::ProbeReply;
use switchback_api::snapshot::{BfdStatus, Condition, DelayStatus, LossStatus, MepStatus};
use switchback_machines::oam::{self, echo};

pub fn mep_status(status: oam::Status) -> MepStatus {
    MepStatus {
        state: status.state,
        condition: condition(status.condition),
        defects: status.defects,
        ready: status.ready,
        send_interval: status.send_interval,
        receive_interval: status.receive_interval,
        detection_time: status.detection_time,
        bfd: status.bfd.map(bfd_status),
        verification: status.verification,
        learned_peer: status.learned_peer,
        stranger: status.stranger,
        fault_location: status.fault_location,
        loss: status.loss.map(loss_status),
        delay: status.delay.map(delay_status),
    }
}

fn condition(condition: oam::Condition) -> Condition {
    Condition {
        fail: condition.fail,
        degraded: condition.degraded,
        block_received: condition.block_received,
        block_sent: condition.block_sent,
        loopback: condition.loopback,
        far_end: condition.far_end,
    }
}

fn bfd_status(bfd: oam::BfdStatus) -> BfdStatus {
    BfdStatus {
        state: bfd.state,
        diagnostic: bfd.diagnostic,
        discriminator: bfd.discriminator,
        remote_state: bfd.remote_state,
        remote_diagnostic: bfd.remote_diagnostic,
        remote_discriminator: bfd.remote_discriminator,
    }
}

fn loss_status(loss: oam::LossStatus) -> LossStatus {
    LossStatus {
        sent: loss.sent,
        lost_outbound: loss.lost_outbound,
        sent_by_peer: loss.sent_by_peer,
        lost_inbound: loss.lost_inbound,
        inbound_percent: loss.inbound_percent,
        refused: loss.refused,
    }
}

fn delay_status(delay: oam::DelayStatus) -> DelayStatus {
    DelayStatus {
        samples: delay.samples,
        last: delay.last,
        least: delay.least,
        most: delay.most,
        variation: delay.variation,
        refused: delay.refused,
    }
}

pub fn probe_reply(answer: echo::Answer) -> ProbeReply {
    ProbeReply {
        code: answer.code,
        from: answer.from,
        round_trip: answer.round_trip,
        downstream: answer.downstream,
        wrong_reverse_path: answer.wrong_reverse_path,
    }
}
