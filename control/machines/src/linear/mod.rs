//! MPLS-TP linear protection.
