#![doc = include_str!("../README.md")]

mod decide;
mod decision;
mod file;
mod line;
mod options;
mod patterns;
mod request;

pub use decision::{Decision, Denial, Grant, Reason, Revoked};
pub use file::{AllowedSigners, BadLine};
pub use keymat::RevocationList;
pub use keymat::options::{WrittenTime, Zone};
pub use keymat::sshsig::{self, SshSig};
pub use line::LineError;
pub use request::{Request, VerifyTime};
pub use safefs::{Error, Location, Warning, Warnings};
