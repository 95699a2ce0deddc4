//! Configures TLS for the connection to PostgreSQL.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use safefs::{Input, Limit};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::{ConfigError, Error};

/// What the server's certificate and name are checked against.
#[derive(Clone, Eq, PartialEq)]
pub(super) enum Verify {
    /// Nothing. As in libpq, `sslmode=prefer` and `sslmode=require` only encrypt.
    Nothing,
    /// The system's root certificates.
    System,
    /// The root certificates in this PEM file.
    File(PathBuf),
}

pub(super) fn connector(verify: &Verify) -> Result<MakeRustlsConnect, Error> {
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    let algorithms = provider.signature_verification_algorithms;
    let builder = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .map_err(Error::internal)?;

    let builder = match verify {
        Verify::Nothing => builder
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(AnyCertificate(algorithms))),
        Verify::System => builder.with_root_certificates(system_roots()?),
        Verify::File(path) => builder.with_root_certificates(roots_in_file(path)?),
    };
    Ok(MakeRustlsConnect::new(builder.with_no_client_auth()))
}

fn system_roots() -> Result<RootCertStore, Error> {
    // A root that fails to load is left out, which can only make the check stricter.
    root_store(rustls_native_certs::load_native_certs().certs)
}

fn roots_in_file(path: &Path) -> Result<RootCertStore, Error> {
    let text = Input::open(path, Limit::KEY_FILE)?.read_text()?;

    // A damaged section is left out, which can only make the check stricter.
    root_store(CertificateDer::pem_slice_iter(text.as_bytes()).filter_map(Result::ok))
}

fn root_store(
    certificates: impl IntoIterator<Item = CertificateDer<'static>>,
) -> Result<RootCertStore, Error> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(certificates);

    if store.is_empty() {
        return Err(ConfigError::NoRootCertificates.into());
    }
    Ok(store)
}

/// Accepts any certificate, but still checks that the server holds that certificate's key.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
