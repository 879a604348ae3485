//! The keys at the top of the file.

use switchback_config::file::Table;
use switchback_config::limits::MAX_SPREAD_CPUS;
use switchback_config::node::{NodeFile, NodeSettings};
use switchback_config::value::{Given, List, U16};

use crate::Settings;

pub(super) fn of_node(top: Table, file: &NodeFile) -> Settings {
    let settings = settings(top, &file.settings);
    Settings {
        name: file.name.to_string(),
        node_id: file.node_id.map_or(settings.node_id, |id| id.0),
        ..settings
    }
}

/// The node's name and ID are left blank.
pub fn settings(table: Table, keys: &NodeSettings) -> Settings {
    let default = Settings::default();
    let cpus =
        |list: &Option<List<U16>>| list.iter().flat_map(|list| &list.0).map(|cpu| cpu.0.into()).collect();
    let settings = Settings {
        global_id: keys.global_id.get().unwrap_or(default.global_id),
        lab_timers: keys.lab_timers.get().unwrap_or(default.lab_timers),
        control_socket: keys.control_socket.clone().map_or(default.control_socket, |path| path.0),
        state_directory: keys.state_directory.clone().map(|path| path.0),
        engine: keys.engine.unwrap_or(default.engine),
        xdp_mode: keys.xdp_mode.unwrap_or(default.xdp_mode),
        manage_ports: keys.manage_ports.get().unwrap_or(default.manage_ports),
        zero_copy: keys.zero_copy.get().unwrap_or(default.zero_copy),
        worker_cpus: cpus(&keys.worker_cpus),
        spread_cpus: cpus(&keys.spread_cpus),
        receive_ring: keys.receive_ring.get().unwrap_or(default.receive_ring),
        spare: keys.spare.get().unwrap_or(default.spare),
        stall_discount: keys.stall_discount.get().unwrap_or(default.stall_discount),
        restart_grace: keys.restart_grace.get().unwrap_or(default.restart_grace),
        netlink: keys.netlink.get().unwrap_or(default.netlink),
        carrier_poll: keys.carrier_poll.get().or(default.carrier_poll).filter(|interval| !interval.is_zero()),
        ..default
    };
    if !settings.receive_ring.is_power_of_two() {
        let larger = settings.receive_ring.next_power_of_two();
        table.error("receive_ring", format!("must be a power of two; use {} or {larger}", larger / 2));
    }
    let cpus = &settings.spread_cpus;
    if cpus.len() > MAX_SPREAD_CPUS {
        table.error("spread_cpus", format!("names too many CPUs; give at most {MAX_SPREAD_CPUS}"));
    } else if let Some(at) = (0..cpus.len()).find(|at| cpus[..*at].contains(&cpus[*at])) {
        table.error("spread_cpus", format!("names CPU {} twice; remove one", cpus[at]));
    }
    settings
}
