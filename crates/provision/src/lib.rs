#![doc = include_str!("../README.md")]

pub mod bottle;
mod context;
mod error;
pub mod lace;
mod program;

pub use context::Context;
pub use error::Error;

/// The first 16 hex digits of a SHA-256 hash.
fn short_hash(bytes: impl AsRef<[u8]>) -> String {
    <sha2::Sha256 as sha2::Digest>::digest(bytes)[..8]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

/// Parses a JSON file of our own, refusing one whose `version` is above 1.
fn parse_versioned<T: serde::de::DeserializeOwned>(
    bytes: &[u8],
    path: &std::path::Path,
) -> Result<T, Error> {
    let name = safefs::Printable::path(path);
    let damaged = |error| {
        Error::new(format_args!("{name} is damaged: {error}"))
            .remedied_by("delete it, and run this again")
    };
    let text = safefs::Text::decode(bytes.into())
        .map_err(|error| Error::new(format_args!("{name}: {error}")))?;
    let value: serde_json::Value = serde_json::from_slice(text.as_bytes()).map_err(damaged)?;
    if let Some(version @ 2..) = value["version"].as_u64() {
        return Err(Error::new(format_args!(
            "{name} has format version {version}, from a newer lace-ssh; upgrade"
        )));
    }
    serde_json::from_value(value).map_err(damaged)
}
