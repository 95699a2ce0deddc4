//! Manifests from text to text.

#![cfg(test)]

mod bottle;
mod lace;
