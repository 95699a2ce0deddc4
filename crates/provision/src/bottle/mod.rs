//! SSH out of bottles.
//!
//! A bottle is a sandbox in which a coding agent runs. Its manifest lists the git remotes and SSH
//! hosts that the agent may use. [`load()`] reads a manifest, a [`Plan`] says which files belong in
//! the agent's home, and [`apply()`] puts them there through a [`Backend`].
//!
//! The agent is not trusted, and can write to everything in its home.

mod apply;
mod home;
mod known_hosts;
mod load;
mod marked;
mod plan;
mod state;

pub use apply::{Applied, apply};
pub use home::Backend;
pub use load::{load, read};
pub use plan::{Account, Key, Plan};
