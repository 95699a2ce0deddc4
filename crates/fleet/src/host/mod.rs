//! A host: one machine of a fleet.
//!
//! A host keeps all its state in one [`Folder`]. It calls [`join()`] once, and then [`run()`] for as
//! long as it is up, which follows the hub and writes the files that ssh and sshpiperd read. Other
//! processes can use the same folder meanwhile, to look up [`Peers`] or to [`rotate()`] a key.

mod cache;
mod dial;
mod files;
mod folder;
mod follow;
mod hub_client;
mod ingress;
mod join;
mod key_files;
mod keys;
mod lookup;
mod publish;
mod reconcile;
mod rotate;
mod run;
mod settings;
mod ssh_config;
mod sshpiperd;
mod state;
mod status;

use std::time::Duration;

pub use cache::Cache;
pub use dial::hand_over;
pub use folder::Folder;
pub use join::join;
pub use lookup::{Name, Peers};
pub use rotate::{RotationTimeouts, rotate};
pub use run::{Config, run};
pub use settings::{Membership, Settings};
pub use status::{Status, status};

/// The former name of [`RotationTimeouts`], kept so that existing programs still compile.
#[deprecated(note = "renamed to `RotationTimeouts`")]
pub type Pace = RotationTimeouts;

/// How often a host's processes look for what the others have stored. They have no other way to
/// talk to each other.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
