//! The network file: which node files make up a network, and how their interfaces are cabled.

use std::fmt::Write;
use std::ops::RangeInclusive;
use std::time::Duration;

use switchback_model::Model;
use switchback_model::reader::{self, BadFile, Human, Source, Table, quote};
use switchback_model::timers::bounded;
use switchback_plan::{NETWORK_FILES, Plan};

use crate::design::{Design, Interface, Link};

/// The usual name of a network file, which stands beside the node files.
pub const NETWORK_FILE: &str = NETWORK_FILES[0];

const MOST_NODES: usize = 1000;
const MTUS: RangeInclusive<u16> = 68..=u16::MAX;
const DELAYS: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_secs(1);

pub fn is_network_file(source: &Source) -> bool {
    source.mentions("files")
}

/// Reads a network file. `load` gives the model of each node file that it names.
pub fn read_network_file(
    source: &Source,
    load: impl Fn(&str) -> Result<Model, BadFile>,
) -> Result<Design, BadFile> {
    let mut bad_node = None;
    let design = reader::read(source, |top| {
        let mut design = Design::default();
        let files = top.get_with(top.required("files", "[\"a.toml\", \"z.toml\"]"), |files: Vec<String>| {
            let fits = (1..=MOST_NODES).contains(&files.len());
            fits.then_some(files).ok_or_else(|| format!("list 1 to {MOST_NODES} node files"))
        });
        for file in files.unwrap_or_default() {
            match load(&file) {
                Ok(model) if design.nodes.iter().any(|known| known.settings.name == model.settings.name) => {
                    let name = model.settings.name;
                    top.error(
                        "files",
                        format!("{file:?} is a second node named {name:?}; rename one of them"),
                    );
                }
                Ok(model) => design.nodes.push(model),
                Err(bad) => _ = bad_node.get_or_insert(bad),
            }
        }
        top.each("link", |table| _ = read_link(table, &mut design));
        top.each("interface", |table| _ = read_interface(table, &mut design));
        Some(design)
    });
    bad_node.map_or(design, Err)
}

fn find(design: &Design, text: &str) -> Result<Interface, String> {
    let (node, interface) = text.split_once(':').ok_or_else(|| {
        format!("{text:?} is not an interface; write the node's name first, as in \"a:eth1\"")
    })?;
    design.find(node.trim(), interface.trim()).map_err(|error| error.to_string())
}

fn read_link(table: &Table, design: &mut Design) -> Option<()> {
    let ends = table.get_with(table.required("ends", "[\"a:eth1\", \"z:eth1\"]"), |names: Vec<String>| {
        let [a, b] = &names[..] else { return Err("a link has two ends; name two interfaces".into()) };
        let ends = [find(design, a)?, find(design, b)?];
        match ends.into_iter().find(|&end| design.far(end).is_some()) {
            _ if ends[0] == ends[1] => Err(format!("{a} is at both ends; name two interfaces")),
            Some(end) => Err(format!("{} has a link already; an interface takes one", design.spell(end))),
            None => Ok(ends),
        }
    });
    let (mtu, delay) = (table.number("mtu", MTUS), table.get_with("delay", |delay| bounded(delay, DELAYS)));
    let allow_shared_risk = table.get("allow_shared_risk").unwrap_or(false);
    design.connect(Link { ends: ends?, delay, allow_shared_risk });
    for end in ends? {
        design.mtus.entry(end).or_insert(mtu?);
    }
    Some(())
}

fn read_interface(table: &Table, design: &mut Design) -> Option<()> {
    let interface = table.get_with(table.required("name", "\"a:eth0\""), |name: String| find(design, &name));
    let (mtu, address) = (table.number("mtu", MTUS), table.get("address"));
    design.mtus.extend(interface.zip(mtu));
    design.addresses.extend(interface.zip(address));
    Some(())
}

/// The name and the text of the network file of a lab whose node files are named `<node>.toml`.
pub fn network_file_of(plan: &Plan) -> Result<(String, String), BadFile> {
    let design = Design::of_lab(plan)?;
    let files: Vec<_> =
        (0..design.nodes.len()).map(|node| quote(&format!("{}.toml", design.name(node)))).collect();
    let mut text = format!("# The nodes and links of lab {}, for `switchback verify`.\n\n", plan.name);
    _ = writeln!(text, "version = 1\nfiles = [{}]", files.join(", "));
    for Link { ends, delay, allow_shared_risk } in &design.links {
        let [a, b] = ends.map(|end| quote(&design.spell(end)));
        _ = writeln!(text, "\n[[link]]\nends = [{a}, {b}]");
        text.extend(design.mtus.get(&ends[0]).map(|mtu| format!("mtu = {mtu}\n")));
        text.extend(delay.map(|delay| format!("delay = \"{}\"\n", Human(delay))));
        text.extend(allow_shared_risk.then_some("allow_shared_risk = true\n"));
    }
    for (&end, mtu) in design.mtus.iter().filter(|(end, _)| design.far(**end).is_none()) {
        _ = writeln!(text, "\n[[interface]]\nname = {}\nmtu = {mtu}", quote(&design.spell(end)));
    }
    // A lab's names have no hyphen.
    let name = if files.contains(&quote(NETWORK_FILE)) { NETWORK_FILES[1] } else { NETWORK_FILE };
    Ok((name.into(), text))
}
