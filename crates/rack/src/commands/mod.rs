//! What each method of [`Rack`](crate::Rack) does, with one module for each command.

pub(crate) mod delete;
pub(crate) mod doctor;
pub(crate) mod fill;
pub(crate) mod get;
pub(crate) mod init;
pub(crate) mod recipients;
pub(crate) mod relock;
pub(crate) mod set;
pub(crate) mod status;
pub(crate) mod unlock;
