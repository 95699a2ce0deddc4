//! Verifies the signatures that a security key makes through a browser (`PROTOCOL.u2f`).
//!
//! A browser does not pass on the message itself. It has the key sign a JSON document, the client
//! data, in which the message is the challenge.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::signature::Parts;
use crate::wire::Reader;
use crate::{Algorithm, PublicKey, VerifyError};

pub(super) fn verify(
    key: &PublicKey,
    message: &[u8],
    parts: &Parts<'_>,
) -> Result<(), VerifyError> {
    if key.algorithm() != Algorithm::SkEcdsa {
        return Err(VerifyError::WrongAlgorithm);
    }

    let mut reader = Reader::new(parts.trailer);
    let flags = reader.u8()?;
    let counter = reader.u32()?;
    let origin = reader.c_string()?;
    let client_data = reader.string()?;
    let extensions = reader.string()?;
    reader.finish()?;

    let announces_extensions = flags & FLAG_EXTENSIONS != 0;
    if origin.contains(&b'"')
        || flags & FLAG_ATTESTED_DATA != 0
        || announces_extensions == extensions.is_empty()
    {
        return Err(VerifyError::Malformed);
    }

    if !client_data.starts_with(&client_data_start(message, origin)) {
        return Err(VerifyError::Mismatch);
    }

    // From here on it is an ordinary security key's signature, on the client data.
    let signed_fields = [&[flags][..], &counter.to_be_bytes(), extensions].concat();
    let ordinary = Parts {
        name: key.algorithm().name(),
        data: parts.data,
        trailer: &signed_fields,
    };
    key.verify_parts(client_data, &ordinary)
}

/// Browsers write these fields first and in this order, so that no JSON parser is needed.
fn client_data_start(message: &[u8], origin: &[u8]) -> Vec<u8> {
    let challenge = URL_SAFE_NO_PAD.encode(message);
    let start = format!(r#"{{"type":"webauthn.get","challenge":"{challenge}","origin":""#);
    [start.as_bytes(), origin, b"\""].concat()
}

pub(super) const ALGORITHM: &str = "webauthn-sk-ecdsa-sha2-nistp256@openssh.com";

const FLAG_ATTESTED_DATA: u8 = 0x40;
const FLAG_EXTENSIONS: u8 = 0x80;
