//! TLS 1.3 that encrypts and binds, but identifies nobody.
//!
//! The server's TLS key is thrown away when it stops, and the client accepts any.
//! Identity comes afterwards, from SSH keys that sign this connection's exporter value.

use std::io;
use std::sync::Arc;

use aws_lc_rs::signature::Ed25519KeyPair;
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use rustls::client::Resumption;
use rustls::crypto::CryptoProvider;
use rustls::crypto::aws_lc_rs::{cipher_suite, default_provider, kx_group, sign};
use rustls::server::{AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage};
use rustls::sign::CertifiedKey;

use super::{AcceptAnyServer, Protocol};

pub(super) fn server(protocol: Protocol) -> io::Result<Arc<QuicServerConfig>> {
    let key = Arc::new(throwaway_key()?);
    let mut config = rustls::ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .map_err(io::Error::other)?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(key)));
    config.alpn_protocols = vec![protocol.0.into()];

    // Without tickets there is no resumption, and so no 0-RTT.
    config.send_tls13_tickets = 0;
    config.session_storage = Arc::new(NoServerSessionStorage {});

    config.try_into().map(Arc::new).map_err(io::Error::other)
}

pub(super) fn client(protocol: Protocol) -> io::Result<Arc<QuicClientConfig>> {
    let provider = provider();
    let verifier = AcceptAnyServer::with_raw_public_key(&provider);
    let mut config = rustls::ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])
        .map_err(io::Error::other)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();

    config.alpn_protocols = vec![protocol.0.into()];
    config.resumption = Resumption::disabled();
    config.enable_sni = false;

    config.try_into().map(Arc::new).map_err(io::Error::other)
}

/// Generates an Ed25519 key, to be presented as a raw public key (RFC 7250).
fn throwaway_key() -> io::Result<CertifiedKey> {
    const FAILED: &str = "cannot make a TLS key";

    let pkcs8 = Ed25519KeyPair::generate()
        .and_then(|pair| pair.to_pkcs8v1())
        .map_err(|_| io::Error::other(FAILED))?;
    let key = sign::any_eddsa_type(&pkcs8.as_ref().into()).map_err(io::Error::other)?;
    let public = key.public_key().ok_or_else(|| io::Error::other(FAILED))?;

    Ok(CertifiedKey::new(vec![public.to_vec().into()], key.clone()))
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(CryptoProvider {
        // With this as the only group, nobody can force a key exchange that is not post-quantum.
        kx_groups: vec![kx_group::X25519MLKEM768],
        cipher_suites: vec![
            cipher_suite::TLS13_AES_128_GCM_SHA256,
            cipher_suite::TLS13_AES_256_GCM_SHA384,
            cipher_suite::TLS13_CHACHA20_POLY1305_SHA256,
        ],
        ..default_provider()
    })
}
