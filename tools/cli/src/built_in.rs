//! The files of `examples/`, `yang/` and `mibs/`: each one's path in its folder, and its text.

include!(concat!(env!("OUT_DIR"), "/built_in.rs"));
