#![doc = include_str!("../README.md")]

mod choice;
mod context;
pub mod daemon;
mod deprecated;
mod doctor;
pub mod dotenv;
mod error;
mod get;
mod grant;
pub mod log;
mod names;
mod onepassword;
mod recipients;
pub mod repo;
mod secret;
mod select;
mod set;
pub mod shell;
mod store;
mod time;
mod unlock;

pub use choice::{KeyChoice, Via};
pub use context::{Context, Rack};
pub use doctor::Problem;
pub use error::{Error, Fault};
pub use get::{GetOptions, Status, Variables};
pub use grant::{Attempt, Grant, Mech, Vault};
pub use names::{Env, Name, Org, OrgChoice, Owner, Slug};
pub use recipients::InitReport;
pub use secret::Secret;
pub use select::Selector;
pub use set::{Refill, SetOptions};
pub use store::{Entry, NamedRecipient};
pub use time::{Timestamp, Ttl};
pub use unlock::{Omission, Reason, UnlockReport};

#[expect(deprecated, reason = "the first release's names stay available")]
pub use deprecated::{Holder, Initialised, Reading, Setting, Unlocking};
#[deprecated(note = "renamed to `Timestamp`")]
#[doc(hidden)]
pub use time::Timestamp as Moment;
#[deprecated(note = "renamed to `Ttl`")]
#[doc(hidden)]
pub use time::Ttl as Span;

/// The first `digits` hex digits of a SHA-256 hash.
fn short_hash(bytes: impl AsRef<[u8]>, digits: usize) -> String {
    let hash = <sha2::Sha256 as sha2::Digest>::digest(bytes);
    hash[..digits / 2]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}
