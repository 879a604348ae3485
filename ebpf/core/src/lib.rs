//! The map layouts and the forwarding core that both engines run.
