#![doc = include_str!("../README.md")]

// `Rack` passes each call to a module of `commands`. The commands work with the store, the
// vaults, the repository's file and the daemon.
mod commands;
pub mod daemon;
mod rack;
pub mod repo;
mod store;
mod vaults;

// The types and helpers that those share.
mod choice;
mod context;
mod deprecated;
pub mod dotenv;
mod error;
mod grant;
pub mod log;
mod names;
mod secret;
mod select;
pub mod shell;
mod time;

pub use choice::{KeyChoice, Via};
pub use commands::doctor::Problem;
pub use commands::fill::Refill;
pub use commands::get::{GetOptions, Variables};
pub use commands::init::InitReport;
pub use commands::set::SetOptions;
pub use commands::status::Status;
pub use commands::unlock::{Omission, UnlockReport};
pub use context::Context;
pub use error::{Error, ErrorKind, Fault};
pub use grant::{Attempt, Grant};
pub use names::{Env, Name, Org, OrgChoice, Owner, Slug};
pub use rack::Rack;
pub use secret::Secret;
pub use select::Selector;
pub use store::{Entry, NamedRecipient};
pub use time::{Timestamp, Ttl};
pub use vaults::{Mech, Reason, Vault};

#[expect(deprecated, reason = "the first release's names stay available")]
pub use deprecated::{Holder, Initialised, Reading, Setting, Unlocking};
#[deprecated(note = "renamed to `Timestamp`")]
#[doc(hidden)]
pub use time::Timestamp as Moment;
#[deprecated(note = "renamed to `Ttl`")]
#[doc(hidden)]
pub use time::Ttl as Span;
