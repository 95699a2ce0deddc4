//! Conversions from what russh gives a handler.
//!
//! Its keys and certificates are those of `ssh-key`, so that crate's conversions serve too.

use russh::keys::PublicKeyOrCertificate;
use russh::server::{PublicKeyOffer, VerifiedPublicKey};

use super::ssh_key::{ConversionError, convert};
use crate::Credential;

convert! {
    /// What a server presents to `check_server_key`.
    presented: PublicKeyOrCertificate => Credential {
        match presented {
            PublicKeyOrCertificate::PublicKey { key, .. } => key.try_into(),
            PublicKeyOrCertificate::Certificate(certificate) => certificate.try_into(),
        }
    }
}

convert! {
    /// What a client offers to `auth_publickey_offered`, before it has proved anything.
    offer: PublicKeyOffer<'_> => Credential {
        offer.public_key.try_into()
    }
}

convert! {
    /// What a client has proved to `auth_publickey`.
    verified: VerifiedPublicKey<'_> => Credential {
        verified.public_key.try_into()
    }
}
