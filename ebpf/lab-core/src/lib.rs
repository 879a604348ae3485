//! The map layouts that the lab's XDP programs share with user space.

#![no_std]

pub mod return_hop;
pub mod wire;
