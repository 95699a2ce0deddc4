//! Reading, writing and checking files.
#![cfg(test)]
#![cfg_attr(
    windows,
    allow(unused, reason = "some helpers serve only the Unix tests")
)]

mod attributes;
mod mixed;
mod read;
mod remedies;
mod write;
