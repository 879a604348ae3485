//! Builds the lab's XDP programs.

#[path = "../build_bpf.rs"]
mod build_bpf;

fn main() -> std::process::ExitCode {
    build_bpf::run("switchback-lab-programs", &["bare", "load", "wire"], &["lab-core/src", "programs/lab"])
}
