//! SSH into devcontainers.

mod container;
mod doctor;
mod draft;
pub(crate) mod guard;
mod key;
mod metadata;
mod mounts;
mod plan;
mod ports;
mod registry;
mod ssh;
mod up;
pub(crate) mod workspace;

pub use doctor::{Link, Step, examine};
pub use key::{Ensured, ManagedKey};
pub use plan::{Options, Plan, plan};
pub use registry::{Record, projects};
pub use ssh::Endpoint;
pub use up::{ensure, is_running, rotate, start};
