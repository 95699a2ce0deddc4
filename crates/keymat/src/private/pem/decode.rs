//! Decodes a private key from PKCS#1, SEC1 or PKCS#8, once it is in the clear.

use ssh_key::private::{Ed25519Keypair, KeypairData};

use super::algorithm;
use super::ber::{FIELD_0, FIELD_1, INTEGER, OCTET_STRING, Reader, SEQUENCE};
use crate::private::{FormatError, ecdsa, rsa_key};
use crate::wire::Malformed;
use crate::{Algorithm, Curve};

/// Tells the syntax from the contents, because programs mislabel keys and OpenSSL lets them.
pub(super) fn decode(der: &[u8]) -> Result<KeypairData, FormatError> {
    let mut fields = Reader::new(der).sequence()?;
    let _version = fields.u32()?;

    match fields.peek() {
        Some(INTEGER) => decode_pkcs1(der),
        Some(OCTET_STRING) => decode_sec1(der, None),
        Some(SEQUENCE) => decode_pkcs8(fields),
        _ => Err(FormatError::Malformed),
    }
}

/// Reads the fields after the version (RFC 5958, section 2).
fn decode_pkcs8(mut fields: Reader<'_>) -> Result<KeypairData, FormatError> {
    let algorithm = algorithm::read(&mut fields)?;
    let private = fields.read(OCTET_STRING)?;
    let _attributes = fields.optional(FIELD_0)?;
    let public = fields.optional(PKCS8_PUBLIC_KEY)?;

    match algorithm {
        Algorithm::Ecdsa(curve) => decode_sec1(private, Some(curve)),
        Algorithm::Ed25519 => decode_ed25519(private, public),
        _ => decode_pkcs1(private),
    }
}

/// RFC 8410, section 7. `public` holds the contents of a bit string.
fn decode_ed25519(private: &[u8], public: Option<&[u8]>) -> Result<KeypairData, FormatError> {
    let seed = Reader::new(private).read(OCTET_STRING)?;
    let pair = Ed25519Keypair::from_seed(seed.try_into().map_err(|_| Malformed)?);

    if public.is_some_and(|bits| !bits.ends_with(pair.public.as_ref())) {
        return Err(FormatError::Inconsistent);
    }
    Ok(pair.into())
}

/// RFC 5915, section 3. Inside PKCS#8 the curve is named outside, as `outer_curve`.
fn decode_sec1(der: &[u8], outer_curve: Option<Curve>) -> Result<KeypairData, FormatError> {
    let mut fields = Reader::new(der).sequence()?;
    let _version = fields.u32()?;
    let scalar = fields.read(OCTET_STRING)?;

    let curve = match fields.optional(FIELD_0)? {
        Some(parameters) => algorithm::read_curve(Reader::new(parameters))?,
        None => outer_curve.ok_or(Malformed)?,
    };
    let point = match fields.optional(FIELD_1)? {
        Some(field) => Some(Reader::new(field).bit_string()?),
        None => None,
    };
    fields.finish()?;

    ecdsa::keypair(curve, scalar, point)
}

/// RFC 8017, appendix A.1.2. Any primes after the second are dropped, as ssh-keygen drops them.
fn decode_pkcs1(der: &[u8]) -> Result<KeypairData, FormatError> {
    let mut fields = Reader::new(der).sequence()?;
    let _version = fields.u32()?;

    let numbers = rsa_key::Numbers {
        n: fields.unsigned()?,
        e: fields.unsigned()?,
        d: fields.unsigned()?,
        p: fields.unsigned()?,
        q: fields.unsigned()?,
    };
    numbers.into_keypair()
}

/// The field `[1]`, which version 2 added.
const PKCS8_PUBLIC_KEY: u8 = 0x81;
