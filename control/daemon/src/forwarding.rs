//! The dataplane as the daemon holds it: starting it, and moving it to a new model or to changed interfaces.

use std::collections::BTreeSet;
use std::sync::Arc;

use switchback_api::ApiError;
use switchback_core::interface::InterfaceId;
use switchback_engine::{
    self as engine, Carrier, ControlSockets, Dataplane, LinkWatch, Pins, Setup, SocketChanges, Standby,
};
use switchback_linux::{InterfaceExt, Mailbox};
use switchback_model::{Engine, Model, Role, Settings, XdpMode};
use switchback_node::{Checkpoint, Compiled, LoadedModel, Node, compile};
use switchback_tables::{Interface, TablesBuilder};
use switchback_wire::Mac;

use crate::{DaemonError, PRIORITY, now, warm_restart};

/// The pinned note that names the interfaces, in the order of their numbers in the tables.
const INTERFACES: &str = "interfaces";
/// The pinned note of those among them that have left the configuration.
const UNUSED: &str = "unused-interfaces";
/// The pinned note of the bridge's node ID.
const NODE_ID: &str = "node-id";

/// A node that is ready to start, with what its state needs.
pub struct Generation {
    pub node: Node,
    pub parts: LoadedModel,
    pub interfaces: Vec<Interface>,
    pub warnings: Vec<String>,
    pub sockets: SocketChanges,
}

/// Why a model is applied.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ApplyMode {
    /// An operator's change, which is refused if it can't work.
    Operator,
    /// The same, only to see whether it would be.
    DryRun,
    /// The interfaces have changed, and the node runs on with whatever still works.
    Interfaces,
}

pub struct Forwarding {
    /// With every interface that the daemon has used, so that each keeps its number.
    model: Arc<Model>,
    interfaces: Vec<Interface>,
    pub carrier: Arc<Mailbox<Carrier>>,
    /// With the interfaces that it watches.
    watch: Option<(LinkWatch, Vec<u32>)>,
    pub dataplane: Dataplane,
    pins: Option<Arc<Pins>>,
    /// The bridge's. Unless the model gives one, it is kept even if the port whose address it was goes.
    node_id: Option<Mac>,
    /// Its tables are the last daemon's.
    pub is_adopted: bool,
    /// The control thread has been told to exit, and would take no new node.
    pub is_exiting: bool,
}

fn setup(settings: &Settings, pins: Option<Arc<Pins>>) -> Setup {
    Setup {
        workers_forward: settings.engine == Engine::AfXdp,
        mode: match settings.xdp_mode {
            XdpMode::Auto => None,
            XdpMode::Native => Some(engine::XdpHook::Native),
            XdpMode::Generic => Some(engine::XdpHook::Generic),
        },
        worker_cpus: match settings.engine {
            Engine::AfXdp if !settings.spread_cpus.is_empty() => settings.spread_cpus.clone(),
            _ => settings.worker_cpus.clone(),
        },
        spread_cpus: settings.spread_cpus.clone(),
        receive_ring: settings.receive_ring,
        spare: settings.spare,
        numbers: settings.socket_path().with_added_extension("numbers"),
        pins,
    }
}

fn look_up(model: &Model) -> Result<Vec<Interface>, engine::Error> {
    let look_up = |interface: &switchback_model::Interface| match interface.role {
        Role::Unused => Ok(Interface::absent(&interface.name)),
        _ => Interface::look_up(&interface.name),
    };
    Ok(model.interfaces.iter().map(look_up).collect::<Result<_, _>>()?)
}

fn connect_stack(model: &Model) -> Result<(), engine::Error> {
    for port in &model.bridge.ports {
        if let Some(stack) = &port.stack {
            engine::connect_stack(&model[port.interface].name, &stack.interface, stack.address)?;
        }
    }
    Ok(())
}

/// The names of the interfaces that `model` uses and that don't exist.
fn missing<'a>(model: &'a Model, found: &'a [Interface]) -> impl Iterator<Item = &'a str> {
    let used = model.interfaces.iter().zip(found).filter(|(interface, _)| interface.role != Role::Unused);
    used.filter(|(_, found)| !found.exists()).map(|(interface, _)| interface.name.as_str())
}

/// Refuses a missing interface that the running node doesn't use already, since its name is most likely misspelt.
fn refuse_missing(
    model: &Model,
    found: &[Interface],
    is_used: impl Fn(&str) -> bool,
) -> Result<(), DaemonError> {
    // The node makes this one itself.
    let is_stack = |name: &str| {
        model.bridge.ports.iter().any(|port| port.stack.is_some() && model[port.interface].name == name)
    };
    match missing(model, found).find(|name| !is_used(name) && !is_stack(name)) {
        Some(name) => Err(DaemonError::NoInterface(name.into())),
        None => Ok(()),
    }
}

impl Forwarding {
    /// Adopts the last daemon's tables if it can. A node that `has_run` here runs with whatever interfaces work, where
    /// a new one is refused if any doesn't.
    pub fn start(
        mut model: Arc<Model>,
        pins: Option<Arc<Pins>>,
        has_run: bool,
    ) -> Result<(Self, ControlSockets, Generation), DaemonError> {
        connect_stack(&model)?;
        let setup = setup(&model.settings, pins.clone());
        let names = pins.as_ref().and_then(|pins| pins.read::<Vec<String>>(INTERFACES));
        let node_id = pins.as_ref().and_then(|pins| pins.read(NODE_ID)).flatten();
        if model.bridge.node_id.is_none() && node_id.is_some() {
            Arc::make_mut(&mut model).bridge.node_id = node_id;
        }
        let mut adopted = None;
        if let Some(model) = names.and_then(|names| model.with_interfaces(names).ok()) {
            let interfaces = look_up(&model)?;
            let found = Dataplane::adopt(&setup, |builder| compile(&model, &interfaces, builder))?;
            adopted = found.map(|found| (Arc::new(model), interfaces, found));
        }
        let is_adopted = adopted.as_ref().is_some_and(|(.., (dataplane, ..))| dataplane.is_adopted());
        let (model, interfaces, (dataplane, sockets, compiled)) = match adopted {
            Some(adopted) => adopted,
            None => {
                let (interfaces, mut builder) = (look_up(&model)?, TablesBuilder::default());
                let compiled = compile(&model, &interfaces, &mut builder);
                let compiled = if has_run { compiled } else { compiled.fit()? };
                let (dataplane, sockets) = Dataplane::start(&setup, builder)?;
                (model, interfaces, (dataplane, sockets, compiled))
            }
        };
        let carrier = Mailbox::new(1024)?;
        let mut forwarding = Self {
            model,
            interfaces,
            carrier,
            watch: None,
            dataplane,
            pins,
            node_id,
            is_adopted,
            is_exiting: false,
        };
        let generation = forwarding.generation(compiled, SocketChanges::default());
        Ok((forwarding, sockets, generation))
    }

    /// Does as much of a start as can be done beside a daemon that runs.
    pub fn dry_run(model: &Model) -> Result<(), DaemonError> {
        let (interfaces, mut builder) = (look_up(model)?, TablesBuilder::default());
        let pins = warm_restart::view_pins(&model.settings.name, &model.settings.socket_path());
        let [named, unused] = [INTERFACES, UNUSED].map(|note| {
            pins.as_ref().and_then(|pins| pins.read::<BTreeSet<String>>(note)).unwrap_or_default()
        });
        refuse_missing(model, &interfaces, |name| named.contains(name) && !unused.contains(name))?;
        compile(model, &interfaces, &mut builder).fit()?;
        Ok(Dataplane::dry_run(&setup(&model.settings, None), &builder)?)
    }

    /// Starts the continuity process again if it was killed, and frees the checkpoints that are obsolete.
    pub fn housekeeping(&mut self) -> Result<(), engine::Error> {
        self.dataplane.housekeeping();
        if let Some(pins) = &self.pins {
            pins.prune_checkpoints();
        }
        if !self.is_exiting
            && self.dataplane.standby().map(Standby::restart_if_dead).transpose()? == Some(true)
        {
            tracing::warn!("the continuity process had ended, and was started again");
        }
        Ok(())
    }

    pub fn model(&self) -> &Arc<Model> {
        &self.model
    }

    /// Whether an interface has appeared, vanished or changed since it was looked up.
    pub fn is_outdated(&self) -> bool {
        look_up(&self.model).is_ok_and(|found| found != self.interfaces)
    }

    /// Forwards as `model` says, unless it is a dry run, and gives the node that is to run it.
    pub fn change(&mut self, model: &Model, mode: ApplyMode) -> Result<Option<Generation>, DaemonError> {
        if self.is_exiting {
            return Err(ApiError::Stopping.into());
        }
        let mut model = model.with_interfaces_of(&self.model).map_err(DaemonError::TooManyInterfaces)?;
        model.bridge.node_id = model.bridge.node_id.or(self.node_id);
        if mode == ApplyMode::Operator {
            connect_stack(&model)?;
        }
        let interfaces = look_up(&model)?;
        refuse_missing(&model, &interfaces, |name| {
            self.model.interfaces.iter().any(|old| old.name == name && old.role != Role::Unused)
        })?;
        let (builder, compiled) = self.dataplane.prepare(|builder| {
            let compiled = compile(&model, &interfaces, builder);
            if mode == ApplyMode::Interfaces {
                Ok(compiled)
            } else {
                compiled.fit().map_err(DaemonError::from)
            }
        })?;
        if mode == ApplyMode::DryRun {
            return Ok(None);
        }
        let sockets = self.dataplane.apply(builder)?;
        if let Some(standby) = self.dataplane.standby() {
            standby.set_grace(model.settings.restart_grace);
        }
        (self.model, self.interfaces) = (Arc::new(model), interfaces);
        Ok(Some(self.generation(compiled, sockets)))
    }

    fn generation(
        &mut self,
        Compiled { layout, unfit, warnings }: Compiled,
        sockets: SocketChanges,
    ) -> Generation {
        self.node_id = Some(layout.bridge.node_id).filter(|id| *id != Mac::default());
        let waiting = missing(&self.model, &self.interfaces)
            .map(|name| format!("there is no interface {name}, so it counts as down until it appears"));
        let down =
            (0..).map(InterfaceId).zip(&self.interfaces).filter(|(_, interface)| !interface.has_carrier());
        let parts = LoadedModel {
            model: self.model.clone(),
            layout: Arc::new(layout),
            tables: self.dataplane.tables().clone(),
        };
        let mut node = Node::new(now(), parts.clone(), &down.map(|(id, _)| id).collect::<Vec<_>>());
        let unsaved = self.pins.as_ref().and_then(|pins| self.create_checkpoint_store(pins, &mut node).err());
        let unsaved = unsaved.map(|error| format!("{error}; a restart would lose sessions and commands"));
        Generation {
            node,
            parts,
            interfaces: self.interfaces.clone(),
            warnings: waiting.chain(unfit).chain(warnings).chain(unsaved).collect(),
            sockets,
        }
    }

    fn create_checkpoint_store(&self, pins: &Pins, node: &mut Node) -> Result<(), engine::Error> {
        node.checkpoint_store =
            Some(pins.create_checkpoint(Checkpoint::VERSION, &node.checkpoint_slot_sizes())?);
        pins.write(
            INTERFACES,
            &self.model.interfaces.iter().map(|interface| &interface.name).collect::<Vec<_>>(),
        )?;
        let unused = self.model.interfaces.iter().filter(|interface| interface.role == Role::Unused);
        pins.write(UNUSED, &unused.map(|interface| &interface.name).collect::<Vec<_>>())?;
        pins.write(NODE_ID, &self.node_id)?;
        Ok(())
    }

    /// Watches the present interfaces. Call it once the node that knows them runs.
    pub fn watch(&mut self) -> Result<(), engine::Error> {
        let (settings, indexes) =
            (&self.model.settings, self.interfaces.iter().map(|found| found.index).collect());
        if self.watch.as_ref().is_none_or(|(_, watched)| *watched != indexes) {
            // The old one stops first, so that it can't contradict the new, which starts by reporting every interface.
            self.watch = None;
            let watch = LinkWatch::start(
                self.carrier.clone(),
                &self.interfaces,
                settings.netlink,
                settings.carrier_poll,
                PRIORITY,
            )?;
            self.watch = Some((watch, indexes));
        }
        Ok(())
    }
}
