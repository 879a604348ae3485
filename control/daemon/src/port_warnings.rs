//! Warns of ports on which OAM will work and customers' frames won't.

use switchback_linux::InterfaceExt;
use switchback_model::{Engine, Model, Role, XdpMode};
use switchback_tables::Interface;

/// A sentence for each such port among the `native` ones whose role is `wanted`, as they are now.
pub fn find(model: &Model, native: &[Interface], wanted: impl Fn(Role) -> bool) -> Vec<String> {
    let warning = |port: &switchback_model::Interface| {
        let name = &port.name;
        let interface =
            native.iter().find(|interface| interface.name == *name && interface.refuses_redirects())?;
        if !interface.is_veth() {
            let remedy = "set `engine = \"af_xdp\"` or `xdp_mode = \"generic\"`";
            return (model.settings.engine == Engine::Xdp)
                .then(|| format!("port {name}: its driver can't send what XDP forwards; {remedy}"));
        }
        // Otherwise the node gives it a relay, or says why it can't.
        (model.settings.xdp_mode != XdpMode::Auto).then(|| {
            format!("port {name}: the far end of this veth drops what XDP sends it; unless a node is to run there, remove `xdp_mode`")
        })
    };
    model.interfaces.iter().filter(|port| wanted(port.role)).filter_map(warning).collect()
}
