//! Changing a running group, and asking what it would accept.

use super::rig::*;
use crate::linear::*;

#[test]
fn new_timers_leave_the_selector_and_the_command_alone() {
    let mut end = End::new(APS);
    let before = end.steps("FS").status();
    assert!(end.group.reconfigure(end.now, &Config { wait_to_restore: ms(9000), ..APS }));
    assert_eq!((end.group.poll_output(), end.status()), (None, before));
    assert_eq!(end.steps("SF-W OC /SF-W").status().restores_in, Some(ms(9000)));
}

#[test]
fn another_protocol_needs_another_group() {
    for other in [PSC, non_revertive(APS), of_type(ProtectionType::OnePlusOne, APS)] {
        let mut end = End::new(APS);
        assert!(!end.group.reconfigure(end.now, &Config { hold_off: ms(100), ..other }));
        assert_eq!(*end.group.config(), APS);
    }
}

#[test]
fn a_standing_degrade_counts_once_sd_protection_is_on() {
    let mut end = End::new(Config { sd_protection: false, ..APS });
    assert_eq!(end.steps("SD-W").position().selector, Path::Working);
    assert!(end.group.reconfigure(end.now, &APS));
    let status = end.status();
    assert_eq!((status.state, status.working.signal_degrades), (State::DegradeWorkingLocal, 1));
}

#[test]
fn the_open_commands_are_those_that_are_accepted() {
    use Command::*;
    for (config, steps, open) in [
        (PSC, "", &[Lockout, Force, Manual, Clear][..]),
        (PSC, "SF-W", &[Lockout, Force, Clear]),
        (PSC, "LO(0,0)", &[Lockout, Clear]),
        (APS, "freeze", &[Freeze, ClearFreeze]),
    ] {
        assert_eq!(End::new(config).steps(steps).status().open_commands, open, "{steps}");
        for command in Command::ALL {
            let accepted = End::new(config).steps(steps).attempt(command.verb()).is_ok();
            assert_eq!(accepted, open.contains(&command), "{command} after {steps}");
        }
    }
}
