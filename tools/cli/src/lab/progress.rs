//! Says what a lab command is doing: a spinner on a terminal, and a line for each step elsewhere.

use std::io;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub struct Progress(ProgressBar);

impl Progress {
    pub fn new() -> Self {
        let style =
            ProgressStyle::with_template("{spinner} {elapsed:>3} {wide_msg}").expect("it is well formed");
        Self(ProgressBar::new_spinner().with_style(style).with_finish(ProgressFinish::AndClear))
    }

    /// Whether steps replace one another on a terminal.
    pub fn is_live(&self) -> bool {
        !self.0.is_hidden()
    }

    pub fn step(&self, message: String) {
        if self.is_live() {
            self.0.set_message(message);
            self.0.enable_steady_tick(Duration::from_millis(120));
        } else {
            crate::tell(message);
        }
    }

    /// Prints a result, above the spinner.
    pub fn print(&self, text: &str) -> io::Result<()> {
        self.0.suspend(|| crate::print(format_args!("{text}\n")))
    }
}
