//! The node file and the validated model of a node.
