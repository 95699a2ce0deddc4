use std::io::{self, Read};

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{Grant, Secret, Timestamp};

#[derive(Deserialize, Serialize)]
pub(super) struct Request {
    pub(super) command: Command,
    #[serde(default)]
    pub(super) payload: Option<Payload>,
}

#[derive(Clone, Copy, Deserialize, Serialize)]
#[serde(rename_all = "UPPERCASE")]
pub(super) enum Command {
    Unlock,
    Get,
    Relock,
    Status,
    #[serde(other)]
    Unknown,
}

#[derive(Default, Deserialize, Serialize)]
pub(super) struct Payload {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) keys: Option<Vec<Grant>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) slugs: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) org: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) env: Option<String>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct Reply<T> {
    pub(super) success: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) data: Option<T>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) error: Option<String>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct Unlocked {
    pub(super) unlocked: Vec<String>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct Got {
    pub(super) keys: Vec<Grant>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct Relocked {
    pub(super) relocked: Vec<String>,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Listed {
    #[serde(default)]
    pub(super) home_hash: String,
    pub(super) keys: Vec<Held>,
}

/// An unlocked key, without its value.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Held {
    /// The key's full name.
    pub slug: String,
    /// Its env.
    pub env: String,
    /// Its org.
    pub org: String,
    /// When it is locked again.
    pub expires_at: Option<Timestamp>,
    /// How long that is from now.
    pub ttl_left_ms: Option<u64>,
}

impl<T: Serialize> Reply<T> {
    pub(super) fn success(data: T) -> Secret {
        Secret::json_of(
            &Self {
                success: true,
                data: Some(data),
                error: None,
            },
            false,
        )
    }
}

impl Reply<()> {
    pub(super) fn failure(why: impl Into<String>) -> Secret {
        Secret::json_of(
            &Self {
                success: false,
                data: None,
                error: Some(why.into()),
            },
            false,
        )
    }
}

/// Reads up to the brace that closes the first JSON object, since the original's client sends no more.
///
/// Anything that cannot be such an object is returned at once, for the parser to refuse.
pub(super) fn read_message(mut stream: impl Read) -> io::Result<Secret> {
    let (mut message, mut block) = (Secret::default(), Zeroizing::new([0; 16 << 10]));
    let (mut depth, mut in_string, mut escaped) = (0_usize, false, false);
    loop {
        let count = match stream.read(&mut *block) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            count => count?,
        };
        let end = block[..count].iter().position(|&byte| {
            match (in_string, byte) {
                (true, _) if escaped => escaped = false,
                (true, b'\\') => escaped = true,
                (_, b'"') => in_string = !in_string,
                (false, b'{') => depth += 1,
                (false, b'}') => depth = depth.saturating_sub(1),
                _ => {}
            }
            depth == 0 && !byte.is_ascii_whitespace()
        });
        message.push(&block[..end.map_or(count, |at| at + 1)]);
        if end.is_some() || count == 0 {
            return Ok(message);
        }
        if message.expose().len() > MAX_MESSAGE {
            return Err(io::Error::other("the message is over the limit of 32 MiB"));
        }
    }
}

const MAX_MESSAGE: usize = 32 << 20;
