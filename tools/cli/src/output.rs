//! Results on stdout and remarks on stderr, either of which may lose its reader.

use std::fmt::Display;
use std::io::{self, Write};

/// Writes a result. A reader that has seen enough, such as `head`, is no error.
pub fn print(result: impl Display) -> io::Result<()> {
    print_while_read(result).map(drop)
}

/// As [`print()`], for one of many results. Says whether anyone still reads them.
pub fn print_while_read(result: impl Display) -> io::Result<bool> {
    let mut stdout = io::BufWriter::new(io::stdout().lock());
    match write!(stdout, "{result}").and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        outcome => outcome.map(|()| true),
    }
}

/// Writes a line to stderr. That nobody reads it is no reason to stop, and `eprintln!` would panic.
pub fn tell(remark: impl Display) {
    _ = writeln!(io::stderr(), "{remark}");
}
