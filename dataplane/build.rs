//! Builds every XDP program of `ebpf/programs` from source, for `include_bytes_aligned!` to embed.

use std::path::PathBuf;
use std::process::{Command, ExitCode};
use std::{env, fs};

fn main() -> ExitCode {
    match build() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            eprintln!("The XDP programs need bpf-linker and rust-src; scripts/setup installs both.");
            ExitCode::FAILURE
        }
    }
}

fn build() -> Result<(), Box<dyn std::error::Error>> {
    let ebpf = fs::canonicalize("../ebpf")?;
    for input in ["core/src", "programs/src", "programs/Cargo.toml", "programs/Cargo.lock", "programs/.cargo"]
    {
        println!("cargo::rerun-if-changed=../ebpf/{input}");
    }

    // OUT_DIR is TARGET/PROFILE/build/PACKAGE/out. All profiles share one build of `core` in TARGET/ebpf.
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let target = out.ancestors().nth(4).unwrap_or(&out).join("ebpf");

    let mut cargo = Command::new(env::var("CARGO")?);
    cargo.current_dir(ebpf.join("programs")).args([
        "build",
        "--release",
        "--locked",
        "--bins",
        "--target-dir",
    ]);
    cargo.arg(&target).env("RUSTC_BOOTSTRAP", "1");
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

    for source in fs::read_dir(ebpf.join("programs/src/bin"))? {
        let source = source?.path();
        let name = source.file_stem().ok_or("a program has no name")?;
        fs::copy(target.join("bpfel-unknown-none/release").join(name), out.join(name))?;
    }
    Ok(())
}
