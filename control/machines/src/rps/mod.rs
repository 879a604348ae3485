//! MPLS-TP shared-ring protection.
