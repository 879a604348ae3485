//! The agent before a node of real groups and a real store, without a master or a dataplane.

mod fixture;
mod notifications;
mod pdus;
mod reading;
mod released;
mod rows;
