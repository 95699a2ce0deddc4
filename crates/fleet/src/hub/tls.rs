//! Configures TLS for the connection to PostgreSQL.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use qsh::transport::AcceptAnyServer;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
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
    let accept_any = AcceptAnyServer::with_certificate(&provider);
    let builder = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .map_err(Error::internal)?;

    let builder = match verify {
        Verify::Nothing => builder
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(accept_any)),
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
