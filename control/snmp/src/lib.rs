//! SNMP, as an AgentX subagent of the machine's own master agent.
//!
//! `agentx` speaks to the master, and `agent` answers it. A read comes from a `view` of the node, through
//! the tables in `mib`. A write changes the `rows`, which are the node's configuration seen as tables.

mod agent;
mod agentx;
mod mib;
mod oids;
mod ring_rows;
mod rows;
#[cfg(test)]
mod tests;
mod tree;
mod value;
mod view;

use std::io::{self, Read, Write};

use switchback_api::Handle;
use switchback_model::Snmp;

/// Starts the subagent if the node file has an `[snmp]` table. It finds the master whenever there is one.
pub fn start(node: &Handle) -> Result<(), String> {
    let Some(settings) = node.configuration().model().snmp.clone() else { return Ok(()) };
    let socket = settings.agentx_socket.clone();
    let agent = agent::Agent::new(node.clone(), settings);
    let thread = std::thread::Builder::new().name("snmp".into()).spawn(move || agentx::serve(&socket, agent));
    thread.map(drop).map_err(|error| format!("can't start the SNMP subagent: {error}"))
}

/// Holds one session with whatever is at the other end of `master`. The fuzzer has no socket.
pub fn converse(node: &Handle, settings: Snmp, master: impl Read + Write) -> io::Result<()> {
    agentx::Session::new(master, &mut agent::Agent::new(node.clone(), settings)).run()
}
