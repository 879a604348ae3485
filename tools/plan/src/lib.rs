//! The lab file, and the node files derived from it.
