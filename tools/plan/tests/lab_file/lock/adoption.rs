//! An export that release 0.1.0 made, with no lock file.

use switchback_plan::Changes;

use super::*;
use crate::plan;

const DESIGN: &str = include_str!("../../released/metro.toml");
const EXPORT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/export");

fn released() -> Numbers {
    let load = |node| Model::load(&Path::new(EXPORT).join(format!("{node}.toml"))).unwrap();
    numbers(["a", "b", "c", "d", "e", "f"].into_iter().map(load))
}

#[test]
fn a_first_export_has_the_releases_numbers() {
    assert_eq!(in_node_files(&plan(DESIGN)), released());
    assert_eq!(try_export(DESIGN, None, EXPORT.as_ref()).unwrap().plan.links, plan(DESIGN).links);
}

#[test]
fn the_releases_export_is_adopted_after_the_design_has_changed() {
    let mut edited = DESIGN.to_owned();
    for (from, to) in [
        ("nodes = [\"a\", \"b\", \"c\", \"d\", \"e\", \"f\"]", "nodes = ['x', 'f', 'e', 'd', 'c', 'b', 'a']"),
        ("links = [", "links = ['a-x-d', "),
        ("hosts = [{", "hosts = [{ name = 'h0', at = 'a' }, {"),
        ("group = [", "group = [{ name = 'new', working = 'a-x-d', protection = 'a-d' }, "),
        ("working = \"a-d\"", "working = 'd-a'"),
        ("count = 2", "count = 3"),
        ("[\"h2\", \"h1\"], ring = [\"east\", \"west\"]", "['h1', 'h2'], ring = ['west', 'east']"),
        ("nodes = [\"a\", \"b\", \"c\"]", "nodes = ['b', 'c', 'a']"),
        ("path = \"d-e-f-d\"", "path = 'e-d-f-e'"),
    ] {
        assert!(edited.contains(from), "{from}");
        edited = edited.replace(from, to);
    }
    assert!(changed(&released(), &in_node_files(&plan(&edited))).len() > 50);

    let adopted = try_export(&edited, None, EXPORT.as_ref()).unwrap().plan;
    let numbers = in_node_files(&adopted);
    assert_eq!(changed(&released(), &numbers), [""; 0]);
    assert!(released().keys().all(|what| numbers.contains_key(what)));
    // The topologies have the hosts' addresses, every MAC address, and the VNIs of links between machines.
    let (old, new) = (on_links(&plan(DESIGN)), on_links(&adopted));
    for (member, what) in [("h1", "address"), ("h4", "address"), ("a", "link to-d"), ("d", "link to-c")] {
        let key = (member.to_owned(), what.to_owned());
        assert_eq!(new[&key], old[&key], "{key:?}");
    }
    let macs = |plan: &Plan| {
        Vec::from_iter(
            plan.links
                .iter()
                .flat_map(|link| &link.ends)
                .map(|end| (end.name.clone(), end.port.clone(), end.mac)),
        )
    };
    assert!(macs(&plan(DESIGN)).iter().all(|mac| macs(&adopted).contains(mac)));
}

#[test]
fn a_lock_that_contradicts_the_folder_is_refused() {
    // The user tried the edited design in a scratch folder first.
    let (deployed, edited) = (folder_of(&plan(&services(&["office"]))), services(&["bank", "office"]));
    let bad = try_export(&edited, Some(&plan(&edited).lock), deployed.path()).err().unwrap().to_string();
    assert!(
        bad.contains("service office has 1003 among the labels at a, and the lock file disagrees"),
        "{bad}"
    );
    assert_eq!(labels(&try_export(&edited, None, deployed.path()).unwrap().plan), [1004, 1003]);
}

#[test]
fn a_lock_that_is_older_than_the_folder_learns_from_it() {
    let first = plan(&services(&["office"]));
    let deployed = folder_of(&after(&services(&["office", "bank"]), &first.lock).unwrap());
    let export = try_export(&services(&["office", "clinic"]), Some(&first.lock), deployed.path()).unwrap();
    assert_eq!(labels(&export.plan), [1003, 1005]);
}

#[test]
fn a_damaged_export_is_refused_unless_a_lock_has_its_numbers() {
    let (text, first) = (services(&["office"]), plan(&services(&["office"])));
    let folder = folder_of(&first);
    let refusal = || try_export(&text, None, folder.path()).err().unwrap().to_string();
    fs::write(folder.path().join("p.toml"), "version = 1\nname = \"p").unwrap();
    assert!(refusal().contains("p.toml: is not TOML on line 2"), "{}", refusal());
    fs::remove_file(folder.path().join("p.toml")).unwrap();
    assert!(refusal().contains("p.toml: is part of an earlier export"), "{}", refusal());
    assert_eq!(try_export(&text, Some(&first.lock), folder.path()).unwrap().plan.lock, first.lock);
}

#[test]
fn a_missing_file_is_noticed_without_a_network_file() {
    let grown = DESIGN.replace("nodes = [\"a\", \"b\", \"c\", \"d\"", "nodes = ['x', 'a', 'b', 'c', 'd'");
    let grown = grown.replace("links = [", "links = ['a-x-d', ");
    let nodes = ["a", "b", "c", "d", "e", "f"];
    for absent in nodes.map(Some).into_iter().chain([None]) {
        let folder = TempDir::new().unwrap();
        for file in nodes.iter().filter(|node| Some(**node) != absent).map(|node| format!("{node}.toml")) {
            fs::copy(Path::new(EXPORT).join(&file), folder.path().join(&file)).unwrap();
        }
        let export = try_export(&grown, None, folder.path());
        match absent {
            Some(node) => {
                let bad = export.err().unwrap().to_string();
                assert!(bad.contains(&format!("{node}.toml: is part of an earlier export")), "{bad}");
            }
            // Node x is new, and no file knows of it.
            None => assert_eq!(changed(&released(), &in_node_files(&export.unwrap().plan)), [""; 0]),
        }
    }
}

#[test]
fn changes_are_told_for_each_node() {
    let first = plan(&services(&["office", "bank"]));
    let edited = services(&["bank", "clinic"]).replace("vlan = 98", "vlan = 7");
    let told = |folder: &Path| -> Vec<String> {
        let changes = try_export(&edited, Some(&first.lock), folder).unwrap().changes().unwrap();
        changes.iter().map(|Changes { subject, lines }| format!("{subject}: {}", lines.join("; "))).collect()
    };
    let at_an_end = "changes service bank: vlan 98 -> 7; adds service clinic; removes service office";
    assert_eq!(
        told(folder_of(&first).path()),
        [format!("node a: {at_an_end}"), "node p: ".into(), format!("node z: {at_an_end}")]
    );
    assert_eq!(
        told(TempDir::new().unwrap().path()),
        [
            "labels at a: adds service clinic: 1005; removes service office: 1003",
            "labels at z: adds service clinic: 3005; removes service office: 3003"
        ]
    );
}
