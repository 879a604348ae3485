//! Whole networks, built from lab files, on virtual time.

mod harness;

mod examples;
mod linear;
mod shared_rings;
