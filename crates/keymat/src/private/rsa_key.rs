//! Builds and checks RSA keys.
//!
//! OpenSSH loads keys that the `rsa` crate refuses: those with more than two primes, a huge
//! exponent or a huge modulus. So the checks that every key must pass are made here.

use aws_lc_rs::signature::RsaKeyPair;
use rsa::BoxedUint;
use rsa::pkcs1::EncodeRsaPrivateKey;
#[cfg(feature = "import")]
use ssh_key::Mpint;
use ssh_key::encoding::bigint::ConcatenatingMul;
use ssh_key::private::RsaKeypair;
#[cfg(feature = "import")]
use ssh_key::private::{KeypairData, RsaPrivateKey};
use zeroize::Zeroizing;

use super::FormatError;
#[cfg(feature = "import")]
use crate::wire::Malformed;

/// Checks that `p` and `q` are factors of the modulus, and that `d` undoes `e` modulo each.
pub(super) fn check(pair: &RsaKeypair) -> Result<(), FormatError> {
    let n = uint(pair.public().n().as_bytes());
    let e = uint(pair.public().e().as_bytes());
    let d = uint(pair.private().d().as_bytes());
    let p = uint(pair.private().p().as_bytes());
    let q = uint(pair.private().q().as_bytes());

    let is_factor = remainder(&n, &product(&p, &q)).is_some_and(|rest| rest.is_zero().to_bool());
    let ed = product(&e, &d);
    let is_inverse = [&p, &q].into_iter().all(|prime| {
        remainder(&ed, &minus_one(prime)).is_some_and(|rest| *rest == BoxedUint::one())
    });

    if !is_factor || !is_inverse || p == q {
        return Err(FormatError::Inconsistent);
    }
    Ok(())
}

/// Hands the key to aws-lc-rs, or returns `None` if that cannot sign with it.
///
/// Such a key can still be listed, saved and given to an agent, so the error waits until it signs.
pub(super) fn new_signer(pair: &RsaKeypair) -> Option<RsaKeyPair> {
    let key = rsa::PrivateKey::from_components_with_wide_primes(
        pair.public().n().into(),
        pair.public().e().into(),
        pair.private().d().into(),
        vec![pair.private().p().into(), pair.private().q().into()],
    );

    let der = key.ok()?.to_pkcs1_der().ok()?;
    RsaKeyPair::from_der(der.as_bytes()).ok()
}

/// `d mod (p - 1)` and `d mod (q - 1)`, or `None` if the key has more primes than those two.
#[cfg(feature = "import")]
pub(super) fn crt_exponents(pair: &RsaKeypair) -> Option<[Zeroizing<Box<[u8]>>; 2]> {
    let d = uint(pair.private().d().as_bytes());
    let p = uint(pair.private().p().as_bytes());
    let q = uint(pair.private().q().as_bytes());
    if product(&p, &q) != uint(pair.public().n().as_bytes()) {
        return None;
    }

    let dp = remainder(&d, &minus_one(&p))?;
    let dq = remainder(&d, &minus_one(&q))?;
    Some([dp.to_be_bytes().into(), dq.to_be_bytes().into()])
}

/// The big-endian numbers that define a key, without leading zeros. The rest follow from them.
#[cfg(feature = "import")]
pub(super) struct Numbers<'a> {
    pub(super) n: &'a [u8],
    pub(super) e: &'a [u8],
    pub(super) d: &'a [u8],
    pub(super) p: &'a [u8],
    pub(super) q: &'a [u8],
}

#[cfg(feature = "import")]
impl Numbers<'_> {
    pub(super) fn into_keypair(self) -> Result<KeypairData, FormatError> {
        // This comes first, because it limits the arithmetic that a bogus key can cause.
        let numbers = [self.n, self.e, self.d, self.p, self.q];
        if numbers.iter().any(|number| number.len() > MAX_NUMBER_LEN) {
            return Err(crate::KeyError::RsaSize(crate::key_fields::bit_length(self.n)).into());
        }

        if self.p.is_empty() || self.q.is_empty() {
            return self.recover_primes();
        }

        let p = uint(self.p);
        let q = uint(self.q);
        let odd_p = Zeroizing::new(p.to_odd().into_option().ok_or(FormatError::Inconsistent)?);
        let iqmp = remainder(&q, &p)
            .and_then(|rest| rest.invert_odd_mod(&odd_p).into_option())
            .map(Zeroizing::new)
            .ok_or(FormatError::Inconsistent)?;
        let iqmp = Zeroizing::new(iqmp.to_be_bytes());

        let public = ssh_key::public::RsaPublicKey::new(mpint(self.e)?, mpint(self.n)?);
        let private = RsaPrivateKey::new(
            mpint(self.d)?,
            mpint(&iqmp)?,
            mpint(self.p)?,
            mpint(self.q)?,
        );
        let pair = RsaKeypair::new(
            public.map_err(|_| Malformed)?,
            private.map_err(|_| Malformed)?,
        );
        Ok(pair.map_err(|_| Malformed)?.into())
    }

    /// Java writes zeros for the primes of a key that was made from its exponents alone.
    fn recover_primes(self) -> Result<KeypairData, FormatError> {
        let [n, e, d] = [self.n, self.e, self.d].map(|number| BoxedUint::clone(&uint(number)));

        let key = rsa::PrivateKey::from_components_with_wide_primes(n, e, d, Vec::new())
            .map_err(|_| FormatError::Inconsistent)?;
        Ok(RsaKeypair::try_from(key).map_err(|_| Malformed)?.into())
    }
}

#[cfg(feature = "import")]
fn mpint(magnitude: &[u8]) -> Result<Mpint, Malformed> {
    Mpint::from_bytes(magnitude).map_err(|_| Malformed)
}

type Uint = Zeroizing<BoxedUint>;

fn uint(magnitude: &[u8]) -> Uint {
    match magnitude {
        [] => BoxedUint::zero().into(),
        digits => BoxedUint::from_be_slice_vartime(digits).into(),
    }
}

fn product(left: &BoxedUint, right: &BoxedUint) -> Uint {
    left.concatenating_mul(right).into()
}

/// Returns `None` if the divisor is zero.
fn remainder(number: &BoxedUint, divisor: &BoxedUint) -> Option<Uint> {
    let divisor = Zeroizing::new(divisor.to_nz().into_option()?);
    Some(number.rem(&divisor).into())
}

fn minus_one(number: &BoxedUint) -> Uint {
    number.wrapping_sub(BoxedUint::one()).into()
}

#[cfg(feature = "import")]
const MAX_NUMBER_LEN: usize = crate::key_fields::MAX_RSA_BITS / 8;
