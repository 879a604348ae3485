//! Lab files, from their text to the plan or the errors.

mod errors;
mod ethernet_rings;
mod examples;
mod lock;
mod options;

use switchback_model::Model;
use switchback_plan::Plan;

const LINEAR: &str = include_str!("../../../../examples/linear.toml");
const SEGMENT: &str = include_str!("../../../../examples/segment.toml");

fn plan(text: &str) -> Plan {
    Plan::parse("lab", text).unwrap_or_else(|bad| panic!("{bad}"))
}

fn model(plan: &Plan, node: &str) -> Model {
    plan.node(node).unwrap().model().unwrap()
}
