//! SSH into devcontainers.
//!
//! [`plan()`] reads a project and writes a copy of its `devcontainer.json` that mounts a public key
//! as `authorized_keys` and publishes sshd on a loopback port. [`start()`] starts a container from
//! that copy and pins its host key. An [`Endpoint`] then gives the `ssh` command that logs in, and
//! [`examine`] finds out why a login fails.
//!
//! The key is the [`ManagedKey`], unless the user's settings name another. Its place, the settings
//! and the way that mounts are declared are those of lace, a devcontainer tool that can be used
//! side by side with this one.
//!
//! A *feature* is a package that is installed into the container's image. A *label*, written
//! `NAMESPACE/NAME`, names a mount or a port that a feature or the project declares.

mod config;
mod container;
mod devcontainer;
mod doctor;
mod endpoint;
mod features;
mod key;
mod key_commands;
mod mounts;
mod ordered;
mod plan;
mod ports;
mod probe;
mod publish;
mod registry;
mod remote_user;
mod settings;
mod start;
mod workspace;

pub use container::is_running;
pub use doctor::{Link, Step, examine};
pub use endpoint::Endpoint;
pub use key::{Ensured, ManagedKey};
pub use key_commands::{ensure, rotate};
pub use plan::{Options, Plan, plan};
pub use registry::{Record, projects};
pub use start::start;
