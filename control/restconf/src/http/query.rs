//! Query parameters (RFC 8040 section 4.8).

use std::collections::BTreeSet;

use percent_encoding::percent_decode_str;

use crate::error::Error;
use crate::schema::Node;
use crate::tree::{Content, Fields, Filter};

/// Those of a GET on a datastore or on data.
pub const FOR_DATA: [&str; 4] = ["content", "depth", "fields", "with-defaults"];

/// Reads a query that may have the `allowed` parameters, for the resource whose schema is `node`.
pub fn parse(query: Option<&str>, allowed: &[&str], node: &Node) -> Result<Filter, Error> {
    let (mut filter, mut seen) = (Filter::default(), BTreeSet::new());
    for pair in query.unwrap_or_default().split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let outcome = if !allowed.contains(&name) {
            Err(match allowed {
                [] => "this request takes no parameters".into(),
                _ => format!("this request takes only {}", allowed.join(", ")),
            })
        } else if !seen.insert(name) {
            Err("it is given twice".into())
        } else {
            set(&mut filter, name, &percent_decode_str(value).decode_utf8_lossy(), node)
        };
        outcome.map_err(|why| Error::bad_request(format!("parameter {name:?}: {why}")))?;
    }
    Ok(filter)
}

fn set(filter: &mut Filter, name: &str, value: &str, node: &Node) -> Result<(), String> {
    match (name, value) {
        ("content", "all") | ("depth", "unbounded") | ("with-defaults", "report-all") => {}
        ("content", "config") => filter.content = Content::Config,
        ("content", "nonconfig") => filter.content = Content::State,
        ("content", _) => return Err("use config, nonconfig or all".into()),
        ("depth", _) => {
            filter.depth =
                Some(value.parse().ok().filter(|depth| *depth > 0).ok_or("use 1 to 65535, or unbounded")?)
        }
        ("with-defaults", "trim") => filter.trim = true,
        ("with-defaults", _) => return Err("use report-all or trim".into()),
        _ => filter.fields = Some(Fields::parse(node, value)?),
    }
    Ok(())
}
