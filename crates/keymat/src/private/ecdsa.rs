//! Builds and checks ECDSA keys, from scalars and points however they are written.

use p256::elliptic_curve::sec1::ToSec1Point;
use ssh_key::private::{EcdsaKeypair, KeypairData};
use zeroize::Zeroizing;

use super::FormatError;
use crate::Curve;
use crate::wire::Malformed;

/// The key with this big-endian scalar. `point` is its public half, if the file gives that.
pub(super) fn keypair(
    curve: Curve,
    scalar: &[u8],
    point: Option<&[u8]>,
) -> Result<KeypairData, FormatError> {
    let pair = derive(curve, scalar)?;

    if let Some(point) = point
        && uncompressed(curve, point).as_deref() != Some(pair.public_key_bytes())
    {
        return Err(FormatError::Inconsistent);
    }
    Ok(pair.into())
}

/// Whether `point` is the curve's generator, which is the public half of the scalar 1.
#[cfg(feature = "import")]
pub(super) fn is_base_point(curve: Curve, point: &[u8]) -> bool {
    keypair(curve, &[1], Some(point)).is_ok()
}

/// Rewrites a point in the only form that SSH uses. Returns `None` if it is not on the curve.
pub(super) fn uncompressed(curve: Curve, point: &[u8]) -> Option<Vec<u8>> {
    // The hybrid form of ANSI X9.62 differs from the uncompressed one only in its first byte.
    let point = match point {
        [6 | 7, coordinates @ ..] => &[&[4], coordinates].concat(),
        other => other,
    };

    // Each curve has a crate of its own, with the same interface.
    macro_rules! uncompressed_on {
        ($curve:ident) => {{
            let key = $curve::PublicKey::from_sec1_bytes(point).ok()?;
            let compress = false;
            key.to_sec1_point(compress).as_bytes().to_vec()
        }};
    }

    Some(match curve {
        Curve::P256 => uncompressed_on!(p256),
        Curve::P384 => uncompressed_on!(p384),
        Curve::P521 => uncompressed_on!(p521),
    })
}

fn derive(curve: Curve, scalar: &[u8]) -> Result<EcdsaKeypair, Malformed> {
    let scalar = resize(scalar, curve.bits().div_ceil(8))?;

    macro_rules! derive_on {
        ($curve:ident, $variant:ident) => {{
            let secret = $curve::SecretKey::from_slice(&scalar).map_err(|_| Malformed)?;
            EcdsaKeypair::$variant {
                public: secret.public_key().into(),
                private: secret.into(),
            }
        }};
    }

    Ok(match curve {
        Curve::P256 => derive_on!(p256, NistP256),
        Curve::P384 => derive_on!(p384, NistP384),
        Curve::P521 => derive_on!(p521, NistP521),
    })
}

/// Adds or removes leading zeros. Some programs write a scalar as a signed or a shortest integer.
fn resize(scalar: &[u8], length: usize) -> Result<Zeroizing<Vec<u8>>, Malformed> {
    let (excess, digits) = scalar.split_at(scalar.len().saturating_sub(length));
    if excess.iter().any(|&byte| byte != 0) {
        return Err(Malformed);
    }

    let mut resized = Zeroizing::new(vec![0; length]);
    resized[length - digits.len()..].copy_from_slice(digits);
    Ok(resized)
}
