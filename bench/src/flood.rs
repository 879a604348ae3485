//! UNBUILT

use crate::Options;
use crate::report::Report;

pub fn run(_: &Options, _: &mut Report) -> anyhow::Result<()> {
    anyhow::bail!("UNBUILT")
}
