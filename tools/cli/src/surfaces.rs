//! The management surfaces that a node can have.

use switchback_api::snapshot::AlarmName;
use switchback_daemon::Surface;
use switchback_model::Model;

pub const SURFACES: [Surface; 3] = [
    Surface { table: "snmp", alarm: AlarmName::SnmpDown, check: |_| Ok(()), start: switchback_snmp::start },
    Surface {
        table: "restconf",
        alarm: AlarmName::RestconfDown,
        check: switchback_restconf::check,
        start: switchback_restconf::start,
    },
    Surface {
        table: "metrics",
        alarm: AlarmName::MetricsDown,
        check: |_| Ok(()),
        start: switchback_metrics::start,
    },
];

/// Reads the files that a node file names, as its surfaces will.
pub fn read_named_files(model: &Model) -> Result<(), String> {
    SURFACES.iter().try_for_each(|surface| (surface.check)(model))
}
