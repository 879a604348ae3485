//! Sound networks pass, and each planted mistake is found and named.

mod examples;
mod mistakes;
mod network_file;
mod released;

use switchback_plan::Plan;
use switchback_verify::{Design, Options, Report, verify};

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples");

fn example_text(name: &str) -> String {
    std::fs::read_to_string(format!("{EXAMPLES}/{name}.toml")).unwrap()
}

fn lab(text: &str) -> Plan {
    Plan::parse("lab", text).unwrap_or_else(|bad| panic!("{bad}"))
}

fn example(name: &str) -> Plan {
    lab(&example_text(name))
}

fn run(design: &Design, options: &Options) -> Report {
    verify(design, options, &|_, _| {}).unwrap()
}

fn report(plan: &Plan) -> Report {
    run(&Design::of_lab(plan).unwrap_or_else(|bad| panic!("{bad}")), &Options::default())
}
