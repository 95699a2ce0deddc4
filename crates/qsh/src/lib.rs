#![doc = include_str!("../README.md")]

mod certificate;
pub mod client;
pub mod server;
pub mod session;
pub mod transport;
pub mod trial;

pub use authkeys::Policy;

/// The name of qsh's own protocol in TLS. An incompatible version would get another name.
pub const PROTOCOL: transport::Protocol = transport::Protocol("keymat-qsh/1");

/// The folders in a home that are searched for keys and trust files, in order.
const FOLDERS: [&str; 2] = [OWN_FOLDER, ".ssh"];
const OWN_FOLDER: &str = ".config/qsh";

/// Runs blocking work off the runtime's threads. A panic in `work` continues in the caller.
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
