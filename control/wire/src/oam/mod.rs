//! Operations, administration and maintenance.
