//! What two build scripts share: building XDP programs from source, for `include_bytes_aligned!` to embed.

use std::path::PathBuf;
use std::process::{Command, ExitCode};
use std::{env, fs};

/// Builds the `binaries` of a `package` in `ebpf/programs`, and copies them to `OUT_DIR`. `sources` are the folders
/// under `ebpf` that only they are built from.
pub fn run(package: &str, binaries: &[&str], sources: &[&str]) -> ExitCode {
    let shared =
        ["core/src", "programs/src", "programs/Cargo.toml", "programs/Cargo.lock", "programs/.cargo"];
    for input in shared.iter().chain(sources) {
        println!("cargo::rerun-if-changed=../../ebpf/{input}");
    }
    match build(package, binaries) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            eprintln!("The XDP programs need bpf-linker and rust-src; scripts/setup installs both.");
            ExitCode::FAILURE
        }
    }
}

fn build(package: &str, binaries: &[&str]) -> Result<(), Box<dyn std::error::Error>> {
    // OUT_DIR is TARGET/PROFILE/build/PACKAGE/out. All profiles and packages share one build of `core` in TARGET/ebpf.
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let target = out.ancestors().nth(4).unwrap_or(&out).join("ebpf");

    let mut cargo = Command::new(env::var("CARGO")?);
    cargo.current_dir(fs::canonicalize("../../ebpf/programs")?).env("RUSTC_BOOTSTRAP", "1");
    cargo
        .args(["build", "--release", "--locked", "--bins", "--package", package, "--target-dir"])
        .arg(&target);
    // The outer build's flags, wrappers and profiles are meant for the host.
    for (name, _) in env::vars_os().filter_map(|(name, value)| Some((name.into_string().ok()?, value))) {
        let prefixes = ["CARGO_BUILD_", "CARGO_CFG_", "CARGO_PROFILE_"];
        let exact = ["CARGO_ENCODED_RUSTFLAGS", "RUSTFLAGS", "RUSTC_WORKSPACE_WRAPPER"];
        if prefixes.iter().any(|prefix| name.starts_with(prefix)) || exact.contains(&name.as_str()) {
            cargo.env_remove(name);
        }
    }
    if !cargo.status()?.success() {
        return Err("building ebpf/programs failed".into());
    }

    for name in binaries {
        fs::copy(target.join("bpfel-unknown-none/release").join(name), out.join(name))?;
    }
    Ok(())
}
