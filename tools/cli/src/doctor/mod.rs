//! `switchback doctor`: whether this machine can run a node file. It changes nothing, so it can run beside the node.

mod jitter;
mod machine;
mod ports;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use serde::Serialize;
use serde_json::json;
use switchback_config::file::{BadFile, Source};
use switchback_config::value::Human;
use switchback_model::Model;
use switchback_plan::is_lab_file;

use crate::layout::counted;

const JSON_VERSION: u32 = 1;

#[derive(clap::Args)]
pub struct Args {
    /// The node file
    #[arg(value_name = "NODE.toml")]
    file: PathBuf,
    /// How long to watch the scheduler, up to 1h; longer, and under load, finds rarer stalls
    #[arg(long, value_name = "TIME", default_value = "3s", value_parser = watch_time)]
    watch: Duration,
    /// Print JSON, not a list
    #[arg(long)]
    json: bool,
}

fn watch_time(text: &str) -> Result<Duration, String> {
    text.parse::<Human>()?.within(Duration::from_millis(10)..=Duration::from_hours(1))
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    /// The node runs, but worse than it could, or the check couldn't be made.
    Warning,
    /// The node won't start, or won't carry or protect traffic.
    Failure,
}

#[derive(Serialize)]
struct Finding {
    check: &'static str,
    interface: Option<String>,
    result: Verdict,
    found: String,
    /// All but [`Verdict::Ok`] have one.
    remedy: Option<String>,
}

impl Finding {
    fn ok(check: &'static str, found: impl ToString) -> Self {
        Self { check, interface: None, result: Verdict::Ok, found: found.to_string(), remedy: None }
    }

    fn warning(check: &'static str, found: impl ToString, remedy: impl ToString) -> Self {
        Self { result: Verdict::Warning, remedy: Some(remedy.to_string()), ..Self::ok(check, found) }
    }

    fn failure(check: &'static str, found: impl ToString, remedy: impl ToString) -> Self {
        Self { result: Verdict::Failure, ..Self::warning(check, found, remedy) }
    }

    /// From one of the node's own messages, whose remedy follows a semicolon.
    fn from_message(check: &'static str, result: Verdict, message: &str) -> Self {
        let (found, remedy) = message.split_once("; ").unwrap_or((message, "change that in the node file"));
        Self { result, ..Self::warning(check, found, remedy) }
    }

    fn on(self, interface: &str) -> Self {
        Self { interface: Some(interface.into()), ..self }
    }

    fn subject(&self) -> String {
        self.interface.as_ref().map_or(self.check.into(), |interface| format!("{interface} {}", self.check))
    }
}

pub fn run(Args { file, watch, json }: &Args) -> anyhow::Result<ExitCode> {
    let source = Source::open(file)?;
    if is_lab_file(&source) {
        let message = "is a lab file, not a node file; `switchback lab export` writes its nodes' files";
        return Err(BadFile::whole(source.name(), message.into()).into());
    }
    let model = Model::read(&source)?;
    let mut findings = vec![];
    findings.extend(
        model.warnings().iter().map(|warning| Finding::from_message("file", Verdict::Warning, warning)),
    );
    if let Err(why) = crate::surfaces::read_named_files(&model) {
        findings.push(Finding::failure("file", why, "mend that file, or its path in the node file"));
    }
    findings.extend(machine::examine(&model));
    findings.extend(ports::examine(&model));
    findings.push(jitter::examine(&model, *watch)?);

    let passed = findings.iter().all(|finding| finding.result != Verdict::Failure);
    let node = &model.settings.name;
    crate::print(match json {
        true => {
            let report = json!({"version": JSON_VERSION, "node": node, "passed": passed, "checks": findings});
            format!("{report:#}\n")
        }
        false => describe(node, &findings),
    })?;
    Ok(if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn describe(node: &str, findings: &[Finding]) -> String {
    let width = findings.iter().map(|finding| finding.subject().chars().count()).max().unwrap_or(0);
    let mut text = String::new();
    for finding in findings {
        let mark = match finding.result {
            Verdict::Ok => "ok",
            Verdict::Warning => "WARN",
            Verdict::Failure => "FAIL",
        };
        text += &format!("{mark:4}  {:width$}  {}\n", finding.subject(), finding.found);
        text.extend(finding.remedy.iter().map(|remedy| format!("{:4}  {:width$}  -> {remedy}\n", "", "")));
    }
    let count = |result| findings.iter().filter(|finding| finding.result == result).count() as u64;
    let warnings = counted(count(Verdict::Warning), "warning", "warnings");
    match count(Verdict::Failure) {
        0 => format!("{text}\nThis machine can run node {node}: {warnings}.\n"),
        failures => {
            let failures = counted(failures, "failure", "failures");
            format!("{text}\nThis machine isn't ready for node {node}: {failures}, {warnings}.\n")
        }
    }
}
