//! Warns of ports on which OAM will work and customers' frames won't.

use switchback_linux::InterfaceExt;
use switchback_model::{Engine, Model, Role};
use switchback_tables::Interface;

/// A sentence for each such port among those whose role is `wanted`, as they are now.
pub fn find(model: &Model, native_xdp: bool, wanted: impl Fn(Role) -> bool) -> Vec<String> {
    let redirects = native_xdp && model.settings.engine == Engine::Xdp;
    let warning = |port: &switchback_model::Interface| {
        let interface = Interface::find(&port.name).ok().filter(Interface::refuses_redirects)?;
        // A veth refuses while its far end has neither XDP nor GRO, so that end's other offloads are
        // likely to be the defaults too.
        let trouble = match (interface.is_veth(), redirects) {
            (true, true) => "the far end of this veth drops what XDP sends it; unless a node is to run there",
            (true, false) if port.role != Role::Network => {
                "the far end of this veth may leave its checksums unfinished, which stops TCP; if so"
            }
            (false, true) => {
                let remedy = "set `engine = \"af_xdp\"` or `xdp_mode = \"generic\"`";
                return Some(format!(
                    "port {}: its driver can't send what XDP forwards; {remedy}",
                    port.name
                ));
            }
            _ => return None,
        };
        Some(format!("port {}: {trouble}, run on that end: ethtool -K INTERFACE gro on tx off", port.name))
    };
    model.interfaces.iter().filter(|port| wanted(port.role)).filter_map(warning).collect()
}
