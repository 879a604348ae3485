//! Each target takes a seeded sample of its seeds, whole and damaged, so that none rots between fuzzing runs.

use switchback_fuzz::TARGETS;

fn exercise(name: &str, least_seeds: usize) {
    let target = TARGETS.iter().find(|target| target.name == name).unwrap();
    let (seeds, mut random) = ((target.seeds)(), fastrand::Rng::with_seed(1));
    assert!(seeds.len() >= least_seeds, "{name} has only {} seeds", seeds.len());
    for mut seed in random.choose_multiple(seeds, 20) {
        (target.run)(&seed);
        let position = random.usize(..seed.len());
        seed[position] = random.u8(..);
        (target.run)(&seed);
        (target.run)(&seed[..position]);
    }
}

#[test]
fn frames_are_survived() {
    exercise("frames", 200);
}

#[test]
fn messages_are_survived() {
    exercise("messages", 100);
}

#[test]
fn agentx_is_survived() {
    exercise("agentx", 15);
}

#[test]
fn requests_are_survived() {
    exercise("requests", 100);
}

#[test]
fn files_are_survived() {
    exercise("files", 30);
}
