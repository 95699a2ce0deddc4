//! How PKCS#8 and X.509 name a key's algorithm and curve.

use p256::elliptic_curve::Curve as _;
use pkcs8::{AssociatedOid, ObjectIdentifier};

use super::ber::{self, NULL, OCTET_STRING, OID, Reader, SEQUENCE, Value};
use crate::private::{FormatError, ecdsa};
use crate::wire::Malformed;
use crate::{Algorithm, Curve, KeyError};

/// Reads an `AlgorithmIdentifier` (RFC 5280, section 4.1.1.2).
pub(super) fn read(reader: &mut Reader<'_>) -> Result<Algorithm, FormatError> {
    let mut identifier = reader.sequence()?;

    match identifier.oid()? {
        RSA => Ok(Algorithm::Rsa),
        EC => read_curve(identifier).map(Algorithm::Ecdsa),
        ED25519 => Ok(Algorithm::Ed25519),
        DSA => Err(KeyError::Dsa.into()),
        oid => Err(FormatError::unsupported(
            "algorithm",
            oid.to_string().as_bytes(),
        )),
    }
}

/// Reads `ECParameters` (RFC 3279, section 2.3.5), which name a curve or spell it out.
pub(super) fn read_curve(mut parameters: Reader<'_>) -> Result<Curve, FormatError> {
    let curve = if parameters.peek() == Some(OID) {
        let oid = parameters.oid()?;
        CURVES.into_iter().find(|&curve| curve_oid(curve) == oid)
    } else {
        identify_explicit_curve(parameters.sequence()?)?
    };

    curve.ok_or_else(|| FormatError::Unsupported("a curve other than P-256, P-384 or P-521".into()))
}

/// Knows a curve by its base point and that point's order.
fn identify_explicit_curve(mut parameters: Reader<'_>) -> Result<Option<Curve>, Malformed> {
    let _version = parameters.unsigned()?;
    let _field = parameters.sequence()?;
    let _coefficients = parameters.sequence()?;
    let base = parameters.read(OCTET_STRING)?;
    let order = parameters.unsigned()?;

    Ok(CURVES
        .into_iter()
        .find(|&curve| has_order(curve, order) && ecdsa::is_base_point(curve, base)))
}

fn has_order(curve: Curve, order: &[u8]) -> bool {
    match curve {
        Curve::P256 => ber::strip_zeros(&p256::NistP256::ORDER.to_be_bytes()) == order,
        Curve::P384 => ber::strip_zeros(&p384::NistP384::ORDER.to_be_bytes()) == order,
        Curve::P521 => ber::strip_zeros(&p521::NistP521::ORDER.to_be_bytes()) == order,
    }
}

/// The `AlgorithmIdentifier` of a key. Security keys have none.
pub(super) fn encode(algorithm: Algorithm) -> Option<Value> {
    let parts: &[&[u8]] = match algorithm {
        Algorithm::Rsa => &[&ber::encode_oid(RSA), &ber::encode(NULL, &[])],
        Algorithm::Ecdsa(curve) => &[&ber::encode_oid(EC), &ber::encode_oid(curve_oid(curve))],
        Algorithm::Ed25519 => &[&ber::encode_oid(ED25519)],
        Algorithm::SkEd25519 | Algorithm::SkEcdsa => return None,
    };
    Some(ber::encode(SEQUENCE, parts))
}

pub(super) fn curve_oid(curve: Curve) -> ObjectIdentifier {
    match curve {
        Curve::P256 => p256::NistP256::OID,
        Curve::P384 => p384::NistP384::OID,
        Curve::P521 => p521::NistP521::OID,
    }
}

const CURVES: [Curve; 3] = [Curve::P256, Curve::P384, Curve::P521];

const DSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10040.4.1");
const EC: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.2.1");
const ED25519: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");
const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
