//! A host: its own keys, its cache of its peers', and the files that ssh and sshpiperd read.

mod cache;
mod contact;
mod dial;
mod files;
mod folder;
mod follow;
mod ingress;
mod join;
mod keeper;
mod lookup;
mod piper;
mod rotate;
mod run;
mod state;
mod status;

pub use cache::Cache;
pub use dial::hand_over;
pub use folder::Folder;
pub use join::join;
pub use lookup::{Name, Peers};
pub use rotate::{Pace, rotate};
pub use run::{Config, run};
pub use state::{Membership, Settings};
pub use status::{Status, status};
