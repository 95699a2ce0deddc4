//! An SSH server on russh that admits users by authorized_keys, and tells them which line did.
//!
//! Usage: `cargo run --features russh --example russh_server -- HOST_KEY ACCOUNT HOME`
//!
//! It listens on a free port of this machine. Try it with `ssh -p PORT ACCOUNT@127.0.0.1 hello`.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use std::net::IpAddr;
use std::sync::Arc;
use std::time::SystemTime;

use authkeys::russh::UserCheck;
use authkeys::{Grant, Owner, Policy, TrustFiles};
use russh::keys::Certificate;
use russh::server::{Auth, ChannelOpenHandle, Msg, PublicKeyOffer, Session, VerifiedPublicKey};
use russh::{Channel, ChannelId};
use tokio::net::TcpListener;

type Error = Box<dyn std::error::Error + Send + Sync>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [host_key, account, home] = arguments.as_slice() else {
        println!("usage: russh_server HOST_KEY ACCOUNT HOME");
        return Ok(());
    };

    let config = Arc::new(russh::server::Config {
        keys: vec![russh::keys::load_secret_key(host_key, None)?],
        ..Default::default()
    });
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("listening on {}", listener.local_addr()?);

    loop {
        let (stream, peer) = listener.accept().await?;
        let connection = Connection {
            account: account.clone(),
            owner: Owner::current(home),
            peer: peer.ip(),
            grant: None,
        };
        tokio::spawn(russh::server::run_stream(
            config.clone(),
            stream,
            connection,
        ));
    }
}

struct Connection {
    account: String,
    owner: Owner,
    peer: IpAddr,
    grant: Option<Box<Grant>>,
}

impl Connection {
    /// Reads the files afresh, so that an edit counts from the next login.
    fn check(&self) -> Result<UserCheck, Error> {
        let files = TrustFiles::load_default(&self.owner)?;

        // This server runs and forwards nothing, so it keeps to any line's terms. One that does
        // must enforce them, or else use `Policy::Strict`.
        Ok(UserCheck::new(&self.account, files, Policy::OpenSsh).from(self.peer))
    }

    fn answer(&mut self, outcome: Result<Box<Grant>, authkeys::russh::Error>) -> Auth {
        match outcome {
            Ok(grant) => {
                self.grant = Some(grant);
                Auth::Accept
            }
            Err(error) => {
                println!("refused {}: {error}", self.peer);
                Auth::reject()
            }
        }
    }
}

impl russh::server::Handler for Connection {
    type Error = Error;

    async fn auth_publickey_offered(
        &mut self,
        _user: &str,
        offer: PublicKeyOffer<'_>,
    ) -> Result<Auth, Error> {
        Ok(UserCheck::screen(offer))
    }

    async fn auth_publickey(
        &mut self,
        user: &str,
        key: VerifiedPublicKey<'_>,
    ) -> Result<Auth, Error> {
        let outcome = self.check()?.verify_key(user, key, SystemTime::now());
        Ok(self.answer(outcome))
    }

    async fn auth_openssh_certificate(
        &mut self,
        user: &str,
        certificate: &Certificate,
    ) -> Result<Auth, Error> {
        let check = self.check()?;
        Ok(self.answer(check.verify_certificate(user, certificate, SystemTime::now())))
    }

    async fn channel_open_session(
        &mut self,
        _channel: Channel<Msg>,
        reply: ChannelOpenHandle,
        _session: &mut Session,
    ) -> Result<(), Error> {
        reply.accept().await;
        Ok(())
    }

    async fn exec_request(
        &mut self,
        channel: ChannelId,
        _command: &[u8],
        session: &mut Session,
    ) -> Result<(), Error> {
        let grant = self.grant.as_ref().ok_or("nobody has logged in")?;

        session.channel_success(channel)?;
        session.data(channel, format!("admitted by {}\n", grant.location))?;
        session.exit_status_request(channel, 0)?;
        Ok(session.close(channel)?)
    }
}
