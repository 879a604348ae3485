//! YANG's rules for a tree that has been edited (RFC 7950 section 8).

use serde_json::{Map, Value};

use super::{Path, each, key_of};
use crate::error::{Error, MAX_ERRORS};
use crate::schema::{Kind, Node};

/// Fills in defaults and structure, drops what was in `old` and has been displaced by another case or by a
/// `when`, and checks the rest. The whole tree is settled even if there is an error.
pub fn settle(path: &Path, new: &mut Value, old: &Value) -> Result<(), Error> {
    let mut errors = Vec::new();
    settle_children(path, new, old, &mut errors);
    Error::join(errors).map_or(Ok(()), Err)
}

fn settle_children(path: &Path, new: &mut Value, old: &Value, errors: &mut Vec<Error>) {
    let node = path.node();
    let Some(members) = new.as_object_mut() else { return };
    errors.truncate(MAX_ERRORS);
    for child in node.children.iter().filter(|child| child.config) {
        let (member, was) = (&child.member, &old[&child.member]);
        if let Some(choice) = &child.choice {
            errors.extend(choose(node, choice, child, members, old).err().map(|error| error.at(path)));
            continue;
        }
        if let Some(when) = child.when.as_ref().filter(|when| !when.holds(node, members)) {
            if members.remove(member).is_some_and(|value| value != *was) {
                let message = format!("{member} exists only when {}", when.text);
                errors.push(Error::unknown_element(message).at(&path.join(child, None)));
            }
            continue;
        }
        if !members.contains_key(member) {
            let filling = if child.is_structural() { Some(Map::new().into()) } else { child.default.clone() };
            members.extend(filling.map(|filling| (member.clone(), filling)));
        }
        match (&child.kind, members.get_mut(member)) {
            (_, None) if child.mandatory => {
                errors.push(
                    Error::missing_element(format!("{member} is mandatory")).at(&path.join(child, None)),
                );
            }
            (Kind::Container { .. }, Some(value)) => {
                settle_children(&path.join(child, None), value, was, errors)
            }
            (_, Some(Value::Object(instances))) if instances.is_empty() => drop(members.remove(member)),
            (Kind::List { .. }, Some(Value::Object(instances))) => {
                for (key, entry) in instances.iter_mut().filter(|(key, entry)| **entry != was[*key]) {
                    settle_children(&path.join(child, Some(key)), entry, &was[key], errors);
                }
            }
            _ => {}
        }
    }
}

/// Leaves one case of a choice. It acts at the choice's first case.
fn choose(
    parent: &Node,
    choice: &str,
    case: &Node,
    members: &mut Map<String, Value>,
    old: &Value,
) -> Result<(), Error> {
    let cases = parent.children.iter().filter(|child| child.choice.as_deref() == Some(choice));
    let cases: Vec<_> = cases.map(|case| case.member.as_str()).collect();
    if cases[0] != case.member {
        return Ok(());
    }
    let count = |members: &Map<_, _>| cases.iter().filter(|case| members.contains_key(**case)).count();
    if count(members) > 1 {
        members.retain(|member, value| !cases.contains(&member.as_str()) || *value != old[member]);
    }
    match count(members) {
        0 if case.mandatory => {
            Err(Error::data_missing(format!("give one of {}", cases.join(", "))).tagged("missing-choice"))
        }
        0 | 1 => Ok(()),
        _ => Err(Error::bad_element(format!("give only one of {}", cases.join(", ")))),
    }
}

/// Checks that whatever a leafref names exists.
pub fn check_references(tree: &Value) -> Result<(), Error> {
    let mut errors = Vec::new();
    visit(&Path::default(), tree, tree, &mut errors);
    Error::join(errors).map_or(Ok(()), Err)
}

fn visit(path: &Path, value: &Value, tree: &Value, errors: &mut Vec<Error>) {
    errors.truncate(MAX_ERRORS);
    for child in &path.node().children {
        let Some(value) = value.get(&child.member) else { continue };
        match &child.kind {
            Kind::Leaf(leaf) if !leaf.targets.is_empty() => {
                let key = key_of([value]);
                if leaf.targets.iter().all(|(container, list)| tree[container][list][&key].is_null()) {
                    let lists: Vec<_> = leaf.targets.iter().map(|(_, list)| list.as_str()).collect();
                    let (lists, user) = (lists.join(" or "), path.join(child, None));
                    let message =
                        format!("{user} needs the {lists} {value}; create that first, or delete it last");
                    errors.push(Error::data_missing(message).tagged("instance-required").at(&user));
                }
            }
            Kind::Container { .. } => visit(&path.join(child, None), value, tree, errors),
            Kind::List { .. } => {
                each(value).for_each(|(key, entry)| visit(&path.join(child, Some(key)), entry, tree, errors))
            }
            _ => {}
        }
    }
}
