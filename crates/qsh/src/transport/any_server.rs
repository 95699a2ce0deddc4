//! A TLS verifier for connections that are encrypted, but in which TLS identifies nobody.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{DigitallySignedStruct, SignatureScheme};

/// Accepts any server that signs the TLS handshake with the key that it presents.
///
/// Alone, this does not stop someone in the middle. The login goes on to prove identity with SSH
/// keys. The fleet's hub uses it for the PostgreSQL modes that only encrypt, and that is the only
/// reason that it is exported: it is not part of this crate's promised interface.
#[derive(Debug)]
pub struct AcceptAnyServer {
    presents: Presents,
    algorithms: WebPkiSupportedAlgorithms,
}

/// The form in which the server must present its key.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
enum Presents {
    RawPublicKey,
    Certificate,
}

impl AcceptAnyServer {
    /// For a server that presents a raw public key (RFC 7250).
    pub(super) fn with_raw_public_key(provider: &CryptoProvider) -> Self {
        Self {
            presents: Presents::RawPublicKey,
            algorithms: provider.signature_verification_algorithms,
        }
    }

    /// For a server that presents an X.509 certificate.
    pub fn with_certificate(provider: &CryptoProvider) -> Self {
        Self {
            presents: Presents::Certificate,
            algorithms: provider.signature_verification_algorithms,
        }
    }
}

impl ServerCertVerifier for AcceptAnyServer {
    fn verify_server_cert(
        &self,
        _end_entity: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _server_name: &ServerName<'_>,
        _ocsp_response: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        presented: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match self.presents {
            // Raw keys are used only over QUIC.
            Presents::RawPublicKey => Err(rustls::PeerIncompatible::Tls13RequiredForQuic.into()),
            Presents::Certificate => {
                crypto::verify_tls12_signature(message, presented, signature, &self.algorithms)
            }
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        presented: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let algorithms = &self.algorithms;
        match self.presents {
            Presents::RawPublicKey => {
                let key = presented.as_ref().into();
                crypto::verify_tls13_signature_with_raw_key(message, &key, signature, algorithms)
            }
            Presents::Certificate => {
                crypto::verify_tls13_signature(message, presented, signature, algorithms)
            }
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }

    fn requires_raw_public_keys(&self) -> bool {
        self.presents == Presents::RawPublicKey
    }
}
