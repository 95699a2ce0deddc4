//! Writes a private key as PKCS#8, or as the older PKCS#1 or SEC1.

use ssh_key::private::{EcdsaKeypair, KeypairData, RsaKeypair};
use zeroize::Zeroizing;

use super::ber::{self, FIELD_0, FIELD_1, OCTET_STRING, SEQUENCE, Value};
use super::{LINE_WIDTH, algorithm, dek_info, pbes2};
use crate::convert::{ExportError, KeyFormat};
use crate::private::{PrivateKey, armor, rsa_key};
use crate::{Algorithm, Curve};

/// The text of a `PRIVATE KEY` or an `ENCRYPTED PRIVATE KEY`.
pub(crate) fn pkcs8(
    key: &PrivateKey,
    passphrase: Option<&[u8]>,
) -> Result<Zeroizing<Vec<u8>>, ExportError> {
    let algorithm = key.public.algorithm();
    let unfit = ExportError::unfit(KeyFormat::Pkcs8, algorithm);

    let Some(identifier) = algorithm::encode(algorithm) else {
        return Err(unfit);
    };
    let private = match (&key.keypair, algorithm) {
        (KeypairData::Rsa(pair), _) => encode_pkcs1(pair)?,
        (KeypairData::Ecdsa(pair), Algorithm::Ecdsa(curve)) => encode_sec1(pair, curve),
        (KeypairData::Ed25519(pair), _) => ber::encode(OCTET_STRING, &[pair.private.as_ref()]),
        _ => return Err(unfit),
    };

    let version = ber::encode_unsigned(&[0]);
    let private = ber::encode(OCTET_STRING, &[&private]);
    let der = ber::encode(SEQUENCE, &[&version, &identifier, &private]);

    let Some(passphrase) = passphrase else {
        return Ok(armor::encode("PRIVATE KEY", "", &der, LINE_WIDTH));
    };
    let encrypted = pbes2::encrypt(&der, passphrase, key.protection)?;
    let label = "ENCRYPTED PRIVATE KEY";
    Ok(armor::encode(label, "", encrypted.as_bytes(), LINE_WIDTH))
}

/// The text of an `RSA PRIVATE KEY` or an `EC PRIVATE KEY`.
pub(crate) fn traditional(
    key: &PrivateKey,
    passphrase: Option<&[u8]>,
) -> Result<Zeroizing<Vec<u8>>, ExportError> {
    let (label, der) = match (&key.keypair, key.public.algorithm()) {
        (KeypairData::Rsa(pair), _) => ("RSA PRIVATE KEY", encode_pkcs1(pair)?),
        (KeypairData::Ecdsa(pair), Algorithm::Ecdsa(curve)) => {
            ("EC PRIVATE KEY", encode_sec1(pair, curve))
        }
        (_, algorithm) => return Err(ExportError::unfit(KeyFormat::Pem, algorithm)),
    };

    let Some(passphrase) = passphrase else {
        return Ok(armor::encode(label, "", &der, LINE_WIDTH));
    };
    let dek_info::Encrypted { headers, body } = dek_info::encrypt(&der, passphrase)?;
    Ok(armor::encode(label, &headers, &body, LINE_WIDTH))
}

/// RFC 8017, appendix A.1.2.
fn encode_pkcs1(pair: &RsaKeypair) -> Result<Value, ExportError> {
    let [dp, dq] = rsa_key::crt_exponents(pair).ok_or(ExportError::MultiPrime)?;
    let public = pair.public();
    let private = pair.private();

    let version = [0];
    let numbers: [&[u8]; 9] = [
        &version,
        public.n().as_bytes(),
        public.e().as_bytes(),
        private.d().as_bytes(),
        private.p().as_bytes(),
        private.q().as_bytes(),
        &dp,
        &dq,
        private.iqmp().as_bytes(),
    ];

    let fields = numbers.map(ber::encode_unsigned);
    Ok(ber::encode(
        SEQUENCE,
        &fields.each_ref().map(|field| field.as_slice()),
    ))
}

/// RFC 5915, section 3.
fn encode_sec1(pair: &EcdsaKeypair, curve: Curve) -> Value {
    let version = ber::encode_unsigned(&[1]);
    let scalar = ber::encode(OCTET_STRING, &[pair.private_key_bytes()]);
    let curve = ber::encode(FIELD_0, &[&ber::encode_oid(algorithm::curve_oid(curve))]);
    let point = ber::encode(FIELD_1, &[&ber::encode_bit_string(pair.public_key_bytes())]);

    ber::encode(SEQUENCE, &[&version, &scalar, &curve, &point])
}
