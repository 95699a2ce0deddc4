#![doc = include_str!("../README.md")]

mod account;
pub mod bottle;
mod context;
mod error;
mod files;
pub mod lace;
mod program;

pub use context::Context;
pub use error::{Error, ErrorKind};
