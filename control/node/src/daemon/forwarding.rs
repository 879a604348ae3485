//! The dataplane as the daemon holds it: starting it, and moving it to a new model or to changed interfaces.

use std::sync::Arc;

use switchback_core::interface::InterfaceId;
use switchback_dataplane::{
    self as dataplane, Carrier, ControlSockets, Dataplane, Draft, Interface, LinkWatch, Mailbox, Setup,
    SocketChanges,
};
use switchback_model::{Engine, Model, Role, XdpMode};

use super::{PRIORITY, StartError, now};
use crate::{Compiled, Node, Parts, compile};

/// A node that is ready to start, with what its state needs.
pub struct Generation {
    pub node: Node,
    pub parts: Parts,
    pub interfaces: Vec<Interface>,
    pub warnings: Vec<String>,
    pub sockets: SocketChanges,
}

/// What moves the dataplane.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    /// An operator's change, which is refused if it can't work.
    Change,
    /// The same, only to see whether it would be.
    DryRun,
    /// The interfaces have changed, and the node must make the best of them.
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
}

fn look_up(model: &Model) -> Result<Vec<Interface>, dataplane::Error> {
    let look_up = |interface: &switchback_model::Interface| match interface.role {
        Role::Unused => Ok(Interface::absent(&interface.name)),
        _ => Interface::look_up(&interface.name),
    };
    model.interfaces.iter().map(look_up).collect()
}

fn connect_stack(model: &Model) -> Result<(), dataplane::Error> {
    for port in &model.bridge.ports {
        if let Some(stack) = &port.stack {
            dataplane::connect_stack(&model[port.interface].name, &stack.interface, stack.address)?;
        }
    }
    Ok(())
}

/// The names of the interfaces that `model` uses and that don't exist.
fn missing<'a>(model: &'a Model, found: &'a [Interface]) -> impl Iterator<Item = &'a str> {
    let used = model.interfaces.iter().zip(found).filter(|(interface, _)| interface.role != Role::Unused);
    used.filter(|(_, found)| !found.exists()).map(|(interface, _)| interface.name.as_str())
}

impl Forwarding {
    pub fn start(model: Arc<Model>) -> Result<(Self, ControlSockets, Generation), StartError> {
        connect_stack(&model)?;
        let (interfaces, mut draft) = (look_up(&model)?, Draft::default());
        let compiled = compile(&model, &interfaces, &mut draft).fit()?;
        let settings = &model.settings;
        let setup = Setup {
            workers_forward: settings.engine == Engine::AfXdp,
            mode: match settings.xdp_mode {
                XdpMode::Auto => None,
                XdpMode::Native => Some(dataplane::XdpMode::Native),
                XdpMode::Generic => Some(dataplane::XdpMode::Generic),
            },
            worker_cpus: settings.worker_cpus.clone(),
            spare: settings.spare,
        };
        let (dataplane, sockets) = Dataplane::start(&setup, draft)?;
        let forwarding = Self { model, interfaces, carrier: Mailbox::new(1024)?, watch: None, dataplane };
        let generation = forwarding.generation(compiled, SocketChanges::default());
        Ok((forwarding, sockets, generation))
    }

    pub fn model(&self) -> &Arc<Model> {
        &self.model
    }

    /// Whether an interface has appeared, vanished or changed since it was looked up.
    pub fn is_outdated(&self) -> bool {
        look_up(&self.model).is_ok_and(|found| found != self.interfaces)
    }

    /// Forwards as `model` says, unless it is a dry run, and gives the node that is to run it.
    pub fn change(&mut self, model: &Model, occasion: Occasion) -> Result<Option<Generation>, StartError> {
        let model = model.with_interfaces_of(&self.model).map_err(StartError::Refused)?;
        if occasion == Occasion::Change {
            connect_stack(&model)?;
        }
        let interfaces = look_up(&model)?;
        let is_stack = |name| {
            model.bridge.ports.iter().any(|port| port.stack.is_some() && model[port.interface].name == name)
        };
        let was_used =
            |name| self.model.interfaces.iter().any(|old| old.name == name && old.role != Role::Unused);
        if let Some(name) = missing(&model, &interfaces).find(|name| !was_used(*name) && !is_stack(*name)) {
            return Err(StartError::Refused(format!(
                "there is no interface {name}; `ip link` lists those that exist"
            )));
        }
        let (draft, compiled) = self.dataplane.draft(|draft| {
            let compiled = compile(&model, &interfaces, draft);
            if occasion == Occasion::Interfaces {
                Ok(compiled)
            } else {
                compiled.fit().map_err(StartError::from)
            }
        })?;
        if occasion == Occasion::DryRun {
            return Ok(None);
        }
        let sockets = self.dataplane.apply(draft)?;
        (self.model, self.interfaces) = (Arc::new(model), interfaces);
        Ok(Some(self.generation(compiled, sockets)))
    }

    fn generation(
        &self,
        Compiled { layout, unfit, warnings }: Compiled,
        sockets: SocketChanges,
    ) -> Generation {
        let waiting = missing(&self.model, &self.interfaces)
            .map(|name| format!("there is no interface {name}, so it counts as down until it appears"));
        let down =
            (0..).map(InterfaceId).zip(&self.interfaces).filter(|(_, interface)| !interface.has_carrier());
        let parts = Parts {
            model: self.model.clone(),
            layout: Arc::new(layout),
            tables: self.dataplane.tables().clone(),
        };
        Generation {
            node: Node::new(now(), parts.clone(), &down.map(|(id, _)| id).collect::<Vec<_>>()),
            parts,
            interfaces: self.interfaces.clone(),
            warnings: waiting.chain(unfit).chain(warnings).collect(),
            sockets,
        }
    }

    /// Watches the present interfaces. Call it once the node that knows them runs.
    pub fn watch(&mut self) -> Result<(), dataplane::Error> {
        let (settings, indexes) =
            (&self.model.settings, self.interfaces.iter().map(|found| found.index).collect());
        if self.watch.as_ref().is_none_or(|(_, watched)| *watched != indexes) {
            // The old one stops first, so that it can't contradict the new, which starts by telling all.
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
