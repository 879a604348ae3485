use crate::harness::{Lab, example};

#[test]
fn every_linear_example_starts_without_a_switch_and_survives_its_drill() {
    for name in ["linear", "linear-1plus1", "linear-1plus1-uni", "linear-aps", "segment"] {
        let mut lab = Lab::up(example(name), 1);
        for node in lab.plan.nodes.clone() {
            assert_eq!(lab.snapshot(&node.name).switches, 0, "{name}: {}", node.name);
        }
        assert!(!lab.plan.failures.is_empty());
        lab.drill();
    }
}
