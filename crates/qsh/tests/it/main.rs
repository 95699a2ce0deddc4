//! The real server and client over loopback, and peers that misbehave.
#![cfg(test)]

mod attacks;
mod awaiting;
mod first_use;
mod host_keys;
mod load;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use challenge::Identity;
use keymat::KeyFile;
use qsh::client::{self, ConnectError, Streams};
use qsh::server::{self, Account, Server};
use qsh::session::{Exit, Hello};
use qsh::transport::{self, Channel, Limits, Listener};
use testkit::{Home, Key};

/// A server with host key 1 that admits key 2, in a home that holds key 2 and trusts key 1.
struct World {
    home: Home,
    address: SocketAddr,
    log: Arc<Mutex<String>>,
}

impl World {
    fn start(limits: Limits) -> Self {
        let home = Home::new();
        home.write(".ssh/id_ed25519", Key::new(2).private_file());
        home.write(".ssh/authorized_keys", Key::new(2).to_string());
        home.write(".ssh/known_hosts", format!("* {}", Key::new(1)));

        let listener = Listener::bind(
            ([127, 0, 0, 1], 0).into(),
            qsh::PROTOCOL,
            vec![identity(1)],
            limits,
        )
        .unwrap();
        let address = listener.address();

        let mut account = Account::current(home.path());
        account.shell = "/bin/sh".into();
        let log = Arc::<Mutex<String>>::default();
        let lines = log.clone();
        let server = Server::new(server::Config::new(account), move |event| {
            *lines.lock().unwrap() += &format!("{event}\n")
        });

        // The test's runtime stops it.
        tokio::spawn(listener.run(server, std::future::pending()));
        Self { home, address, log }
    }

    fn config(&self, address: SocketAddr) -> client::Config {
        client::Config::new(address.to_string().parse().unwrap(), self.home.path())
    }

    async fn dial(&self) -> Channel {
        transport::dial(&[self.address], qsh::PROTOCOL)
            .await
            .unwrap()
    }

    fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }
}

fn identity(number: u32) -> Identity {
    let file = KeyFile::parse(Key::new(number).private_file().as_bytes(), "key").unwrap();
    Identity::new(file.unlock(None).unwrap())
}

fn hello(command: &str) -> Hello {
    let mut hello = Hello::default();
    hello.command = Some(command.into());
    hello
}

async fn run(config: client::Config, command: &str) -> Result<Exit, ConnectError> {
    run_with(config, hello(command)).await
}

async fn run_with(config: client::Config, hello: Hello) -> Result<Exit, ConnectError> {
    let session = client::connect(config).await?.start(hello).await.unwrap();
    let streams = Streams {
        stdin: Box::new(std::io::empty()),
        stdout: Box::new(std::io::sink()),
        stderr: Box::new(std::io::sink()),
    };
    Ok(session.run(streams, std::future::pending()).await.unwrap())
}
