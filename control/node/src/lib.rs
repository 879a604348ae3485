//! A node: the machines wired to the tables, and the daemon around them.
