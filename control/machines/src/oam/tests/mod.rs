//! Two end points on a simulated clock, and their messages before tshark.

mod bfd;
mod ccm;
mod defaults;
mod echo;
mod fault;
mod fixture;
mod hostile;
mod measurement;
mod pw_status;
mod reconfigure;
mod tshark;
