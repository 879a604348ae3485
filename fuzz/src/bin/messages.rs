#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| switchback_fuzz::messages::run(input));
