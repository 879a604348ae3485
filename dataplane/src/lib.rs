//! The loader, the shared tables and the AF_XDP workers, behind a safe API.
