//! The messages between a client and the daemon, which are those of the original tool.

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
    /// Holds `keys`.
    Unlock,
    /// Hands out those of `slugs` that match `org` and `env`.
    Get,
    /// Wipes `slugs`, or else the keys of `env`, or else every key.
    Relock,
    /// Lists the keys, without their values.
    Status,
    #[serde(other)]
    Unknown,
}

/// The arguments of every command. Each uses only some.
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

/// A reply has `data` if it is a success, and `error` if it is not.
#[derive(Deserialize, Serialize)]
pub(super) struct Reply<T> {
    pub(super) success: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) data: Option<T>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) error: Option<String>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct UnlockReply {
    pub(super) unlocked: Vec<String>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct GetReply {
    pub(super) keys: Vec<Grant>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct RelockReply {
    pub(super) relocked: Vec<String>,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct StatusReply {
    #[serde(default)]
    pub(super) home_hash: String,
    pub(super) keys: Vec<Held>,
}

/// A key that the daemon holds, without its value.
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
    /// How many milliseconds are left until then.
    pub ttl_left_ms: Option<u64>,
}

/// Encodes the reply to a request that succeeded.
pub(super) fn success(data: impl Serialize) -> Secret {
    Secret::compact_json(&Reply {
        success: true,
        data: Some(data),
        error: None,
    })
}

/// Encodes the reply to a request that failed.
pub(super) fn failure(message: impl Into<String>) -> Secret {
    Secret::compact_json(&Reply::<()> {
        success: false,
        data: None,
        error: Some(message.into()),
    })
}

/// Reads up to the brace that closes the first JSON object.
///
/// Nothing else marks the end, since the original tool's client sends no length and keeps the
/// connection open. Input that cannot be an object is returned at once, for the parser to refuse.
pub(super) fn read_message(mut stream: impl Read) -> io::Result<Secret> {
    let mut message = Secret::default();
    let mut scanner = ObjectScanner::default();
    let mut buffer = Zeroizing::new([0; 16 * 1024]);

    loop {
        let chunk = match stream.read(&mut *buffer) {
            Ok(0) => return Ok(message),
            Ok(count) => &buffer[..count],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) => return Err(error),
        };

        if let Some(last) = scanner.find_end(chunk) {
            message.push(&chunk[..=last]);
            return Ok(message);
        }

        message.push(chunk);
        if message.expose().len() > MAX_MESSAGE_SIZE {
            return Err(io::Error::other("the message is over the limit of 32 MiB"));
        }
    }
}

/// Follows the braces and strings of JSON that arrives in pieces.
#[derive(Default)]
struct ObjectScanner {
    depth: usize,
    in_string: bool,
    after_backslash: bool,
}

impl ObjectScanner {
    /// The index in `chunk` of the message's last byte, if that has come.
    fn find_end(&mut self, chunk: &[u8]) -> Option<usize> {
        for (index, &byte) in chunk.iter().enumerate() {
            self.advance(byte);
            if self.depth == 0 && !byte.is_ascii_whitespace() {
                return Some(index);
            }
        }
        None
    }

    fn advance(&mut self, byte: u8) {
        if self.after_backslash {
            self.after_backslash = false;
            return;
        }

        match byte {
            b'"' => self.in_string = !self.in_string,
            b'\\' if self.in_string => self.after_backslash = true,
            b'{' if !self.in_string => self.depth += 1,
            b'}' if !self.in_string => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
    }
}

const MAX_MESSAGE_SIZE: usize = 32 * 1024 * 1024;
