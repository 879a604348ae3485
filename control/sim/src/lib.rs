//! A whole network of real nodes on virtual time.
