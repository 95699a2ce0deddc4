//! Public keys as OpenSSL writes them: `PUBLIC KEY` for any type, and `RSA PUBLIC KEY`.

use safefs::Printable;

use super::ber::{self, INTEGER, Reader, SEQUENCE, Value};
use super::{LINE_WIDTH, algorithm};
use crate::key_fields::KeyFields;
use crate::private::{FormatError, armor, ecdsa};
use crate::wire::{Malformed, Writer};
use crate::{Algorithm, KeyError, PublicKey};

/// Reads one block of text, from its `BEGIN` line through its `END` line.
pub(crate) fn decode(block: &[u8]) -> Result<PublicKey, KeyError> {
    let result = armor::decode(block, armor::PUBLIC_KEY).and_then(|key| decode_der(&key.body));

    result.map_err(|error| match error {
        FormatError::Key(error) => error,
        FormatError::Base64 => KeyError::Base64,
        FormatError::Unsupported(what) => KeyError::UnknownType(what.replace('"', "")),
        FormatError::NotPrivateKey => {
            let begin_line = block.split(|&byte| byte == b'\n').next();
            KeyError::UnknownType(Printable::excerpt(begin_line.unwrap_or(block)).to_string())
        }
        _ => KeyError::Malformed,
    })
}

/// Reads a `SubjectPublicKeyInfo` (RFC 5280, section 4.1), or the bare RSA key inside one.
fn decode_der(der: &[u8]) -> Result<PublicKey, FormatError> {
    let mut info = Reader::new(der).sequence()?;
    let (algorithm, key) = if info.peek() == Some(INTEGER) {
        (Algorithm::Rsa, der)
    } else {
        (algorithm::read(&mut info)?, info.bit_string()?)
    };

    let mut blob = Vec::new();
    blob.put_string(algorithm.name().as_bytes());
    match algorithm {
        Algorithm::Rsa => {
            let mut numbers = Reader::new(key).sequence()?;
            let modulus = numbers.unsigned()?;
            let exponent = numbers.unsigned()?;
            blob.put_mpint(exponent);
            blob.put_mpint(modulus);
        }
        Algorithm::Ecdsa(curve) => {
            blob.put_string(curve.name().as_bytes());
            blob.put_string(&ecdsa::uncompressed(curve, key).ok_or(Malformed)?);
        }
        _ => blob.put_string(key),
    }

    Ok(PublicKey::from_bytes(&blob)?)
}

/// The text of a `PUBLIC KEY`. A security key has none.
pub(crate) fn encode_spki(key: &PublicKey) -> Option<Vec<u8>> {
    let identifier = algorithm::encode(key.algorithm())?;
    let bits = ber::encode_bit_string(&encode_bare(key)?);

    let der = ber::encode(SEQUENCE, &[&identifier, &bits]);
    Some(armor::encode("PUBLIC KEY", "", &der, LINE_WIDTH).to_vec())
}

/// The text of an `RSA PUBLIC KEY`, or of a `PUBLIC KEY` for the types that have no older form.
pub(crate) fn encode_traditional(key: &PublicKey) -> Option<Vec<u8>> {
    if key.algorithm() != Algorithm::Rsa {
        return encode_spki(key);
    }

    let der = encode_bare(key)?;
    Some(armor::encode("RSA PUBLIC KEY", "", &der, LINE_WIDTH).to_vec())
}

fn encode_bare(key: &PublicKey) -> Option<Value> {
    // The fields were checked when the key was made, so reading them again cannot fail.
    Some(match key.fields().ok()? {
        KeyFields::Ed25519 { point, .. } => point.to_vec().into(),
        KeyFields::Ecdsa { point, .. } => point.to_vec().into(),
        KeyFields::Rsa { exponent, modulus } => {
            let modulus = ber::encode_unsigned(modulus);
            let exponent = ber::encode_unsigned(exponent);
            ber::encode(SEQUENCE, &[&modulus, &exponent])
        }
    })
}
