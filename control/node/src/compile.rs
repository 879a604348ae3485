//! From a model to the tables that forward it, and to a [`Layout`] that says where each part went.

use switchback_model::Model;
use switchback_tables::{Interface, TablesBuilder};

use crate::compiler::Compiler;
use crate::layout::Layout;
use crate::protocols::{Protocol, erps, linear, oam, rps};

/// The interfaces can't carry what the model asks for.
#[derive(Debug, thiserror::Error)]
#[error("{}", .0.join("\n"))]
pub struct InterfaceProblems(Vec<String>);

pub struct Compiled {
    pub layout: Layout,
    /// What can't work on these interfaces.
    pub unfit: Vec<String>,
    /// What works now, but may not after a switch.
    pub warnings: Vec<String>,
}

impl Compiled {
    /// Refuses a model that can't work as it stands.
    pub fn fit(self) -> Result<Self, InterfaceProblems> {
        if self.unfit.is_empty() {
            Ok(self)
        } else {
            Err(InterfaceProblems([self.unfit, self.warnings].concat()))
        }
    }
}

/// Compiles `model` for `interfaces`, which are the model's own, in its order.
///
/// Each part takes its rows under its own name, so that a later model keeps the rows of all that it doesn't change.
pub fn compile(model: &Model, interfaces: &[Interface], builder: &mut TablesBuilder) -> Compiled {
    let mut compiler = Compiler::new(model, interfaces, builder);
    compiler.ports();
    rps::SharedRings::compile(&mut compiler);
    linear::Groups::compile(&mut compiler);
    compiler.lsps();
    compiler.transits();
    compiler.services();
    oam::Oam::compile(&mut compiler);
    compiler.bridge_ports();
    erps::EthernetRings::compile(&mut compiler);
    compiler.bridge_vlans();
    let (unfit, warnings) = compiler.check_mtus();
    let warnings = [warnings, compiler.check_bridge_mtus(), compiler.check_bursts()].concat();
    Compiled { layout: compiler.layout, unfit, warnings }
}
