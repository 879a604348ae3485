//! The figures that the suites measure, and what each should be.

use std::fmt;
use std::time::Duration;

use serde_json::{Value, json};

/// A bound on a figure.
#[derive(Clone, Copy, Debug)]
pub enum Bound {
    AtMost(f64),
    AtLeast(f64),
}

/// What a figure should be.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    None,
    /// Missing it is shown, and is no failure.
    Aim(Bound),
    /// Missing it fails the run.
    Required(Bound),
}

impl Bound {
    fn value(self) -> f64 {
        let (Self::AtMost(value) | Self::AtLeast(value)) = self;
        value
    }

    fn admits(self, value: f64) -> bool {
        match self {
            Self::AtMost(most) => value <= most,
            Self::AtLeast(least) => value >= least,
        }
    }
}

impl fmt::Display for Bound {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::AtMost(most) => write!(f, "at most {most}"),
            Self::AtLeast(least) => write!(f, "at least {least}"),
        }
    }
}

pub fn milliseconds(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e3
}

pub struct Report {
    json: bool,
    figures: Vec<Value>,
    failed: Vec<String>,
}

impl Report {
    pub fn new(json: bool) -> Self {
        Self { json, figures: Vec::new(), failed: Vec::new() }
    }

    /// Adds a figure, and shows it at once. Its name is a path that ends in its unit:
    /// `switchover/linear/xdp/10ms/silent/median_ms`.
    pub fn add(&mut self, name: String, value: f64, target: Target) {
        let shown = (value * 1e3).round() / 1e3;
        let (bound, remark) = match target {
            Target::None => (None, String::new()),
            Target::Aim(bound) if bound.admits(value) => (Some(bound), format!("  aim: {bound}")),
            Target::Aim(bound) => (Some(bound), format!("  aim: {bound}, missed")),
            Target::Required(bound) if bound.admits(value) => (Some(bound), format!("  {bound}")),
            Target::Required(bound) => {
                self.failed.push(name.clone());
                (Some(bound), format!("  {bound}, FAILED"))
            }
        };
        let line = format!("{name:<80} {shown:>10}{remark}");
        match self.json {
            true => eprintln!("{line}"),
            false => println!("{line}"),
        }
        self.figures.push(json!({ "name": name, "value": shown, "target": bound.map(Bound::value) }));
    }

    /// Prints what is left to print, and says whether every requirement was met.
    pub fn finish(self) -> bool {
        if self.json {
            println!("{:#}", Value::from(self.figures));
        }
        for name in &self.failed {
            eprintln!("failed: {name}");
        }
        self.failed.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_missed_requirement_fails_the_run() {
        let passes = |value, target| {
            let mut report = Report::new(false);
            report.add("figure".into(), value, target);
            report.finish()
        };
        assert!(passes(3.0, Target::Aim(Bound::AtMost(2.0))));
        assert!(passes(0.0, Target::Required(Bound::AtMost(0.0))));
        assert!(!passes(0.7, Target::Required(Bound::AtLeast(0.75))));
        assert!(!passes(f64::NAN, Target::Required(Bound::AtMost(1.0))));
    }
}
