#![doc = include_str!("../README.md")]

pub mod client;
pub mod server;
pub mod session;
pub mod transport;
pub mod trial;

pub use authkeys::Policy;

/// The command channel's name in TLS. A later, incompatible one would get another.
pub const PROTOCOL: transport::Protocol = transport::Protocol("keymat-qsh/1");

/// The folders in a home that are searched for keys and trust files, in order.
const FOLDERS: [&str; 2] = [".config/qsh", ".ssh"];

/// Runs blocking work off the runtime's threads.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result,
        Err(error) => match error.try_into_panic() {
            Ok(panic) => std::panic::resume_unwind(panic),
            // The runtime is shutting down, and will drop the caller too.
            Err(_) => std::future::pending().await,
        },
    }
}

/// The certificate in `KEY-cert.pub`, where OpenSSH keeps it, presented by `identity`'s signer.
fn certified_beside(
    key: &std::path::Path,
    identity: &challenge::Identity,
) -> Result<Option<challenge::Identity>, String> {
    let path = safefs::with_suffix(key, "-cert.pub");
    if !safefs::exists(&path) {
        return Ok(None);
    }
    let line = keymat::read_public_key(&path).map_err(|error| error.to_string())?;
    let certified = line
        .credential
        .certificate()
        .and_then(|found| identity.certified(found.clone()));
    let name = safefs::Printable::path(&path);
    certified
        .map(Some)
        .ok_or_else(|| format!("{name} is not a certificate for the key beside it"))
}
