use std::borrow::Cow;
use std::cell::RefCell;
use std::io::{BufReader, Cursor};

use age::armor::ArmoredReader;
use age::{DecryptError, Decryptor};
use age_core::format::{FileKey, Stanza};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use keymat::{Algorithm, PublicKey};
use sha2::{Digest, Sha256};

use crate::{Kind, OpenError, Recipient};

/// What a sealed file shows of its recipients, without any key.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Header {
    /// Each stanza's type and first argument.
    stanzas: Vec<(String, String)>,
}

impl Header {
    /// Reads the header of an age file, armored or not.
    pub fn read(sealed: &[u8]) -> Result<Self, OpenError> {
        let probe = Probe::default();
        _ = decryptor(sealed)?.decrypt(std::iter::once(&probe as _));
        Ok(Self {
            stanzas: probe.0.take(),
        })
    }

    /// Whether the file is certainly not sealed to all of `recipients`.
    ///
    /// `age1…` stanzas can only be counted, and plugins' not at all, so `false` proves nothing.
    pub fn lacks_any(&self, recipients: &[Recipient]) -> bool {
        let native = recipients
            .iter()
            .filter(|found| matches!(found.inner, crate::recipient::Inner::X25519(_)));
        native.count() > self.anonymous()
            || recipients
                .iter()
                .any(|found| matches!(found.kind(), Kind::Ssh(key) if !self.names(key)))
    }

    /// Whether a stanza is marked as being for this SSH key.
    pub(crate) fn names(&self, key: &PublicKey) -> bool {
        let tag = STANDARD_NO_PAD.encode(&Sha256::digest(key.as_bytes())[..4]);
        self.stanzas
            .iter()
            .any(|(kind, first)| kind == key.algorithm().name() && *first == tag)
    }

    /// Whether a stanza could be for this SSH key in its converted form.
    pub(crate) fn may_hide(&self, key: &PublicKey) -> bool {
        key.algorithm() == Algorithm::Ed25519 && self.anonymous() > 0
    }

    pub(crate) fn anonymous(&self) -> usize {
        self.stanzas
            .iter()
            .filter(|(kind, _)| kind == "X25519")
            .count()
    }
}

pub(crate) type Source<'a> = ArmoredReader<BufReader<Cursor<Cow<'a, [u8]>>>>;

/// Reads armor as an editor may have saved it, and a binary file as it is.
pub(crate) fn decryptor(sealed: &[u8]) -> Result<Decryptor<Source<'_>>, OpenError> {
    let tidy = sealed.starts_with(b"age-")
        || (sealed.starts_with(b"-----") && sealed.ends_with(b"-----\n"));
    let bytes = if tidy {
        Cow::Borrowed(sealed)
    } else {
        let text = safefs::Text::decode(sealed.to_vec()).map_err(|_| OpenError::Damaged)?;
        let lines = safefs::lines(text.as_bytes()).map(|line| line.content.trim_ascii());
        Cow::Owned(
            lines
                .filter(|line| !line.is_empty())
                .flat_map(|line| [line, b"\n"])
                .flatten()
                .copied()
                .collect(),
        )
    };
    Decryptor::new_buffered(ArmoredReader::new(Cursor::new(bytes))).map_err(|error| match error {
        DecryptError::UnknownFormat => OpenError::Version,
        _ => OpenError::Damaged,
    })
}

/// An identity that opens nothing, and notes what it was offered.
#[derive(Default)]
struct Probe(RefCell<Vec<(String, String)>>);

impl age::Identity for Probe {
    fn unwrap_stanza(&self, stanza: &Stanza) -> Option<Result<FileKey, DecryptError>> {
        self.0.borrow_mut().push((
            stanza.tag.clone(),
            stanza.args.first().cloned().unwrap_or_default(),
        ));
        None
    }
}
