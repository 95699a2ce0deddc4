//! Tests of the public interface, from a manifest's text to what is rendered from it.

#![cfg(test)]

mod bottle;
mod dependents;
mod lace;
mod migration;
