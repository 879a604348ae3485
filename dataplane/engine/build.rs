//! Builds a node's XDP programs.

#[path = "../build_bpf.rs"]
mod build_bpf;

fn main() -> std::process::ExitCode {
    build_bpf::run("switchback-programs", &["node", "port"], &[])
}
