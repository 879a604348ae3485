//! A simulated node behind a real [`Handle`], with a real store.

use std::fs;
use std::sync::{Arc, LazyLock, Mutex};

use switchback_api::command::Words;
use switchback_api::handle::{EventNotifier, ManagedNode, Startup};
use switchback_api::snapshot::{Event, EventKind};
use switchback_api::{ApiError, Command, Handle, ProbeReply, ProbeRequest, Query, Snapshot, Topic};
use switchback_config::file::Source;
use switchback_model::Model;
use switchback_plan::Plan;
use switchback_sim::{Network, NodeId};
use tempfile::TempDir;

use crate::samples::{self, LAB_FILES, MANAGED};

/// Node `a` of a linear lab, an Ethernet ring and a shared ring, each with SNMP and RESTCONF.
pub static NODE_FILES: LazyLock<[String; 3]> = LazyLock::new(|| {
    let with_surfaces = |lab: &str| format!("{lab}\n[snmp]\n[restconf]\n");
    [MANAGED.into(), with_surfaces(LAB_FILES[4]), with_surfaces(LAB_FILES[5])]
        .map(|lab| Plan::parse("sample", &lab).unwrap().node("a").unwrap().file.to_string())
});

struct Simulated(Mutex<(Network, NodeId)>);

impl ManagedNode for Simulated {
    fn snapshot(&self, query: &Query) -> Snapshot {
        let (network, node) = &mut *self.0.lock().unwrap();
        network.snapshot(*node, &query.topics).unwrap()
    }

    fn command(&self, _: &str, command: &Command) -> Result<(), ApiError> {
        let (network, node) = &mut *self.0.lock().unwrap();
        let Words { name, verb, argument } = command.words();
        network.command(*node, &name, &verb, argument.as_deref()).map_err(ApiError::host)
    }

    fn probe(&self, request: ProbeRequest) -> Result<Option<ProbeReply>, ApiError> {
        let (network, node) = &mut *self.0.lock().unwrap();
        network.probe(*node, request).map_err(ApiError::host)
    }

    fn apply(&self, model: Arc<Model>, dry_run: bool) -> Result<(), ApiError> {
        let next = samples::alone(&model).map_err(ApiError::host)?;
        if !dry_run {
            *self.0.lock().unwrap() = next;
        }
        Ok(())
    }

    fn record(&self, _: EventKind, _: &str, _: String) {}

    fn events_after(&self, number: u64) -> Vec<Event> {
        let events = self.snapshot(&Query { topics: vec![Topic::Events], name: None }).events;
        events.into_iter().filter(|event| event.number > number).collect()
    }

    fn notifier(&self) -> Arc<EventNotifier> {
        // No request may block waiting for an event.
        let notifier = EventNotifier::default();
        notifier.notify(u64::MAX);
        Arc::new(notifier)
    }
}

pub struct Managed {
    pub handle: Handle,
    _node: Arc<Simulated>,
    folder: TempDir,
}

impl Managed {
    pub fn start(file: &str) -> Self {
        Self::with_rows(file, None).unwrap()
    }

    /// Starts with `rows` as the store's file of rows.
    pub fn with_rows(file: &str, rows: Option<&[u8]>) -> Result<Self, ApiError> {
        let folder = TempDir::new().unwrap();
        let (path, text) =
            (folder.path().join("a.toml"), format!("state_directory = {:?}\n{file}", folder.path()));
        fs::write(&path, &text).unwrap();
        if let Some(rows) = rows {
            fs::write(folder.path().join("rows"), rows).unwrap();
        }
        let startup = Startup::load(path, Source::new("a.toml", text))?;
        let running = samples::alone(startup.configuration.model()).map_err(ApiError::host)?;
        let node = Arc::new(Simulated(running.into()));
        Ok(Self { handle: Handle::new(&node, startup), _node: node, folder })
    }

    /// The store's file of rows, if one has been written.
    pub fn rows(&self) -> Option<Vec<u8>> {
        fs::read(self.folder.path().join("rows")).ok()
    }
}
