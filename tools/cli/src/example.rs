//! `switchback example`.

use std::process::ExitCode;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use crate::built_in::EXAMPLES;
use crate::layout::table;

#[derive(clap::Args)]
#[command(
    after_help = "To try one:\n  switchback example linear > linear.toml\n  sudo switchback lab drill linear.toml"
)]
pub struct Args {
    /// Without one, list them
    #[arg(value_name = "NAME", value_parser = names(), ignore_case = true, hide_possible_values = true)]
    text: Option<&'static str>,
}

fn name(path: &str) -> &str {
    path.rsplit_once('.').map_or(path, |(name, _)| name)
}

/// An example goes by its file's name too.
fn names() -> impl TypedValueParser<Value = &'static str> {
    let names = EXAMPLES.iter().map(|(path, _)| PossibleValue::new(name(path)).alias(path));
    PossibleValuesParser::new(names).try_map(|word| {
        let is_meant = |path| [path, name(path)].iter().any(|known| known.eq_ignore_ascii_case(&word));
        EXAMPLES.iter().find(|(path, _)| is_meant(path)).map(|(_, text)| *text).ok_or("no such example")
    })
}

/// The first sentence of the opening comment.
fn summary(text: &str) -> String {
    let lines: Vec<_> = text.lines().map_while(|line| line.strip_prefix("# ")).collect();
    match lines.join(" ").split(". ").next() {
        Some("") | None => "A RESTCONF body that provisions one end of a service in the lab `managed`".into(),
        Some(sentence) => sentence.trim_end_matches('.').into(),
    }
}

pub fn run(Args { text }: &Args) -> anyhow::Result<ExitCode> {
    crate::print(match text {
        // Its comments name it as it lies in a checkout.
        Some(text) => text.replace(" examples/", " "),
        None => table(["Name", "Is"], EXAMPLES.iter().map(|(path, text)| [name(path).into(), summary(text)])),
    })?;
    Ok(ExitCode::SUCCESS)
}
