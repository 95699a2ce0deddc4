//! Hashes a message, from memory or from a stream of any length.

use std::io::{self, Read};
use std::str::FromStr;
use std::sync::mpsc;
use std::{fmt, mem, thread};

use safefs::Printable;
use sha2::{Digest as _, Sha256, Sha512};

use super::FormatError;

/// The hash that a message goes through before it is signed.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum MessageHash {
    /// SHA-256.
    Sha256,
    /// SHA-512, which ssh-keygen uses unless it is told otherwise.
    #[default]
    Sha512,
}

impl MessageHash {
    /// The name in a signature: `sha256` or `sha512`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sha256 => "sha256",
            Self::Sha512 => "sha512",
        }
    }

    pub(super) fn from_name(name: &[u8]) -> Result<Self, FormatError> {
        match name {
            b"sha256" => Ok(Self::Sha256),
            b"sha512" => Ok(Self::Sha512),
            _ => Err(FormatError::Hash(Printable::excerpt(name))),
        }
    }
}

impl FromStr for MessageHash {
    type Err = FormatError;

    fn from_str(name: &str) -> Result<Self, FormatError> {
        Self::from_name(name.as_bytes())
    }
}

impl fmt::Display for MessageHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// The hash of one message.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Digest {
    hash: MessageHash,
    bytes: Vec<u8>,
}

impl Digest {
    /// Hashes a message that is in memory.
    pub fn of(hash: MessageHash, message: &[u8]) -> Self {
        let bytes = match hash {
            MessageHash::Sha256 => Sha256::digest(message).to_vec(),
            MessageHash::Sha512 => Sha512::digest(message).to_vec(),
        };
        Self { hash, bytes }
    }

    /// Hashes all that `reader` gives, in about a megabyte of memory.
    ///
    /// A long message is hashed on a second thread while this one reads on.
    pub fn read(hash: MessageHash, mut reader: impl Read) -> io::Result<Self> {
        let mut chunk = Vec::new();
        read_chunk(&mut reader, &mut chunk)?;
        if chunk.len() < CHUNK_LEN {
            return Ok(Self::of(hash, &chunk));
        }

        let mut hasher = Hasher::new(hash);
        hash_chunks(&mut hasher, chunk, &mut reader)?;
        Ok(Self {
            hash,
            bytes: hasher.finish(),
        })
    }

    /// The hash that made this digest.
    pub fn hash(&self) -> MessageHash {
        self.hash
    }

    /// The digest's 32 or 64 bytes.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }
}

/// Gives `hasher` the `chunk` that has been read already, and then the rest of `reader`.
fn hash_chunks(hasher: &mut Hasher, mut chunk: Vec<u8>, reader: &mut dyn Read) -> io::Result<()> {
    thread::scope(|scope| {
        let (send_full, full) = mpsc::sync_channel::<Vec<u8>>(QUEUED_CHUNKS);
        let (send_spare, spare) = mpsc::channel();

        let spawned = thread::Builder::new().spawn_scoped(scope, || {
            let send_spare = send_spare;
            for chunk in full {
                hasher.update(&chunk);
                // The reader takes no more buffers once it has finished.
                let _ = send_spare.send(chunk);
            }
        });
        if spawned.is_err() {
            // There are no threads to be had, so the loop below does all the work.
            return Ok(());
        }

        while chunk.len() == CHUNK_LEN {
            let next = spare.try_recv().unwrap_or_default();
            send_full
                .send(mem::replace(&mut chunk, next))
                .map_err(io::Error::other)?;
            read_chunk(reader, &mut chunk)?;
        }
        io::Result::Ok(())
    })?;

    // A short chunk is the last. Reading on would make a terminal wait for a second Ctrl-D.
    hasher.update(&chunk);
    while chunk.len() == CHUNK_LEN {
        read_chunk(reader, &mut chunk)?;
        hasher.update(&chunk);
    }
    Ok(())
}

/// Replaces `chunk` with the next [`CHUNK_LEN`] bytes, or with all that remain.
fn read_chunk(reader: &mut dyn Read, chunk: &mut Vec<u8>) -> io::Result<()> {
    chunk.clear();
    reader.take(CHUNK_LEN as u64).read_to_end(chunk)?;
    Ok(())
}

/// A hash in progress.
enum Hasher {
    Sha256(Sha256),
    Sha512(Sha512),
}

impl Hasher {
    fn new(hash: MessageHash) -> Self {
        match hash {
            MessageHash::Sha256 => Self::Sha256(Sha256::new()),
            MessageHash::Sha512 => Self::Sha512(Sha512::new()),
        }
    }

    fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Sha256(state) => state.update(bytes),
            Self::Sha512(state) => state.update(bytes),
        }
    }

    fn finish(self) -> Vec<u8> {
        match self {
            Self::Sha256(state) => state.finalize().to_vec(),
            Self::Sha512(state) => state.finalize().to_vec(),
        }
    }
}

const CHUNK_LEN: usize = 256 * 1024;
/// How far the reader may get ahead of the hasher.
const QUEUED_CHUNKS: usize = 2;
