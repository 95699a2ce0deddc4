//! What a server supplies to a listener, and what it gets back: logins and log events.

use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::sync::Arc;

use keymat::{Credential, Presence};
use safefs::Printable;

use super::Channel;

/// The part of a server that decides who gets in, and serves those who do.
///
/// A [`Listener`](super::Listener) does the rest: QUIC, the handshake and the limits.
pub trait Service: Send + Sync + 'static {
    /// What [`Self::authorise`] hands to [`Self::serve`].
    type Grant: Send + 'static;
    /// Why a key is refused. It goes to the log, never to the client.
    type Denial: Display + Send + 'static;

    /// Decides whether to admit a key that `peer` has proved to hold. This may block.
    ///
    /// The [`Presence`] is what the signature must attest if the key is a hardware security key.
    fn authorise(
        &self,
        credential: &Credential,
        peer: SocketAddr,
    ) -> Result<(Self::Grant, Presence), Self::Denial>;

    /// Serves a peer that has logged in. It should return soon after the channel closes.
    fn serve(self: Arc<Self>, login: Login<Self::Grant>) -> impl Future<Output = ()> + Send;

    /// Records an event.
    fn log(&self, event: Event<'_>);
}

/// A [`Service`] whose decision can await something, such as a database.
///
/// [`Listener::run_async`](super::Listener::run_async) runs it.
pub trait AsyncService: Send + Sync + 'static {
    /// What [`Self::authorise`] hands to [`Self::serve`].
    type Grant: Send + 'static;
    /// Why a key is refused. It goes to the log, never to the client.
    type Denial: Display + Send + 'static;

    /// Decides whether to admit a key that `peer` has proved to hold, as [`Service::authorise`] does.
    ///
    /// The future is dropped if the login passes its deadline or is evicted. So the
    /// [`Limits`](super::Limits) also say how many can be waiting, and for how long.
    fn authorise(
        &self,
        credential: &Credential,
        peer: SocketAddr,
    ) -> impl Future<Output = Result<(Self::Grant, Presence), Self::Denial>> + Send;

    /// Serves a peer that has logged in. It should return soon after the channel closes.
    fn serve(self: Arc<Self>, login: Login<Self::Grant>) -> impl Future<Output = ()> + Send;

    /// Records an event.
    fn log(&self, event: Event<'_>);
}

/// Runs a [`Service`] as an [`AsyncService`].
///
/// Its decision blocks the first poll, which the gate makes on a thread that may block.
pub(super) struct Blocking<S>(pub(super) Arc<S>);

impl<S: Service> AsyncService for Blocking<S> {
    type Grant = S::Grant;
    type Denial = S::Denial;

    async fn authorise(
        &self,
        credential: &Credential,
        peer: SocketAddr,
    ) -> Result<(S::Grant, Presence), S::Denial> {
        self.0.authorise(credential, peer)
    }

    fn serve(self: Arc<Self>, login: Login<S::Grant>) -> impl Future<Output = ()> + Send {
        self.0.clone().serve(login)
    }

    fn log(&self, event: Event<'_>) {
        self.0.log(event);
    }
}

/// A connection on which both ends are proven.
#[derive(Debug)]
#[non_exhaustive]
pub struct Login<G> {
    /// The connection.
    pub channel: Channel,
    /// The key or certificate that the client proved.
    pub credential: Credential,
    /// What [`Service::authorise`] returned for it.
    pub grant: G,
}

/// Something for a server's log. `Display` gives one printable line.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A key was accepted: the peer, the key, and what admitted it.
    Accepted(SocketAddr, &'a Credential, &'a dyn Display),
    /// A key, or what its holder asked for, was refused: the peer, the key, and the reason.
    Refused(SocketAddr, &'a Credential, &'a dyn Display),
    /// A connection ended early: the peer, and the reason.
    Dropped(SocketAddr, &'a dyn Display),
    /// Something in the server's own files needs attention.
    Warning(&'a dyn Display),
}

// Scripts read these lines, so their wording must not change.
impl Display for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Accepted(peer, credential, source) => {
                write!(f, "accepted {} from {peer}: {source}", Logged(credential))
            }
            Self::Refused(peer, credential, reason) => {
                write!(f, "refused {} from {peer}: {reason}", Logged(credential))
            }
            Self::Dropped(peer, reason) => write!(f, "dropped {peer}: {reason}"),
            Self::Warning(text) => write!(f, "warning: {text}"),
        }
    }
}

impl fmt::Debug for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Event({self})")
    }
}

/// A key or certificate as the log names it.
struct Logged<'a>(&'a Credential);

impl Display for Logged<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = self.0.key();
        write!(f, "{} {}", key.algorithm().short_name(), key.fingerprint())?;

        if let Some(certificate) = self.0.certificate() {
            // The peer chose this text, so it is shortened and escaped.
            let id = Printable::excerpt(certificate.key_id());
            write!(f, " (certificate {id:?}, serial {})", certificate.serial())?;
        }
        Ok(())
    }
}
