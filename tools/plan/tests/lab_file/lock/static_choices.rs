//! Labels and interfaces that the lab file names itself.

use super::*;
use crate::{model, plan};

fn label(node: &str, path: &str, label: u32) -> String {
    format!("[[static_label]]\nnode = '{node}'\n{path}\nlabel = {label}\n")
}

/// Asserts that a file is refused on its last line.
#[track_caller]
fn assert_refused(text: &str, lock: &Lock, says: &str) {
    let bad = after(text, lock).err().unwrap_or_else(|| panic!("{says}: accepted"));
    let problem = &bad.problems[0];
    assert!(problem.line == text.lines().count() && problem.message.contains(says), "{bad}");
}

#[test]
fn a_static_label_is_sent_by_the_neighbour_and_derived_ones_avoid_it() {
    let text = services(&["office", "bank"]).replace("vlan = 98", "vlan = 98\ncount = 2")
        + &label("a", "service = 'bank'", 1001)
        + &label("p", "lsp = 'main-protection'\nfrom = 'z'", 77);
    let plan = plan(&text);
    assert_eq!(labels(&plan), [1005, 1001, 1002]);
    let z = model(&plan, "z");
    assert_eq!([z.services[1].out_label, z.lsps[1].out_label].map(|label| label.value()), [1001, 77]);
    assert_eq!(model(&plan, "p").transits[0].sides[1].in_label.value(), 77);
}

#[test]
fn a_static_label_replaces_a_locked_one_and_outlives_its_entry_in_the_file() {
    let text = services(&["office"]);
    let pinned = after(&(text.clone() + &label("a", "service = 'office'", 50)), &plan(&text).lock).unwrap();
    assert_eq!(labels(&pinned), [50]);
    assert_eq!(labels(&after(&services(&["office", "bank"]), &pinned.lock).unwrap()), [50, 1004]);
}

#[test]
fn a_static_label_that_clashes_or_matches_nothing_is_refused_on_its_line() {
    let text = services(&["bank", "clinic"]);
    let lock = after(&text, &plan(&services(&["office", "bank", "clinic"])).lock).unwrap().lock;
    let bank = |number| label("a", "service = 'bank'", number);
    for (labels, says) in [
        (bank(1005), "label 1005 at a was exported for service clinic; pick another"),
        (bank(1003), "label 1003 at a was freed"),
        (bank(50) + &label("a", "service = 'clinic'", 50), "label 50 at a is also given on line 19"),
        (bank(50) + &bank(51), "service bank has its label on line 19 already"),
        (bank(3), "reserved; use 16 to 1048575"),
        (label("a", "service = 'bnak'", 50), "no service bnak ends at a"),
        (label("p", "lsp = 'main-protection'", 50), "at a transit node add `from`"),
        (label("p", "lsp = 'main-working'\nfrom = 'a'", 50), "no lsp main-working reaches p"),
    ] {
        assert_refused(&(text.clone() + &labels), &lock, says);
    }
    let counted = text.replace("vlan = 98", "vlan = 10\ncount = 2");
    assert_refused(&(counted.clone() + &bank(1_048_575)), &lock, "ends past 1048575");
    // The second member would get the first's label.
    assert_refused(
        &(counted.clone() + &bank(49)),
        &plan(&(counted + &bank(50))).lock,
        "exported for service bank",
    );
    let ring = include_str!("../../released/metro.toml").to_owned() + &bank(801_002);
    assert_refused(&ring, &Lock::default(), "that of a tunnel of ring west");
}

#[test]
fn real_interfaces_are_in_every_kind_of_entry_and_change_no_number() {
    let text = include_str!("../../released/metro.toml");
    let named = text
        .replace("link = [", "link = [{ between = 'b-a', interfaces = ['eno1', 'eno2'] }, { between = 'd-f', interfaces = ['eno3', 'eno4'] }, ")
        .replace("at = \"a\"", "at = 'a', node_interface = 'eno5'")
        .replace("at = \"f\"", "at = 'f', node_interface = 'eno6'");
    let named = after(&named, &plan(text).lock).unwrap();
    assert_eq!(named.lock, plan(text).lock);
    let interfaces =
        |node| Vec::from_iter(model(&named, node).interfaces.into_iter().map(|it| it.name)).join(" ");
    assert_eq!(["a", "f"].map(interfaces), ["eno2 to-c to-d eno5 sb-stack", "to-e eno4 eno6 sb-stack"]);
    assert_eq!(named.links[0].ends.each_ref().map(|end| &*end.port), ["eno2", "eno1"]);
}

#[test]
fn an_interface_that_clashes_is_refused_on_its_line() {
    let link =
        |between: &str, names: &str| format!("[[link]]\nbetween = '{between}'\ninterfaces = [{names}]\n");
    for (links, says) in [
        (link("a-z", "'eth1', 'eth1'") + &link("p-a", "'eth1', 'eth1'"), "eth1 at a leads to z already"),
        (link("a-z", "'to-h1', 'eth1'"), "to-h1 at a leads to h1 already"),
        (link("a-z", "'eth1'"), "a link has two ends"),
        (link("a-z", "'eth1', 'lo'"), "lo has another use"),
        (link("a-z", "'eth1', 'a b'"), "can't be an interface"),
    ] {
        assert_refused(&(services(&["office"]) + &links), &Lock::default(), says);
    }
}
