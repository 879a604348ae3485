//! G.8032 Ethernet ring protection.
