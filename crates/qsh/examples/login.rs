//! Logs in to a server on loopback with throwaway keys, and runs a command.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use qsh::client::{self, Streams};
use qsh::server::Account;
use qsh::session::Hello;
use qsh::trial::Trial;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let trial = Trial::start(Account::current("/"), |event| println!("{event}"))?;
    let client = client::connect(trial.client()).await?;

    let mut hello = Hello::default();
    hello.command = Some("echo hello".into());
    let session = client.start(hello).await?;

    let streams = Streams {
        stdin: Box::new(std::io::empty()),
        stdout: Box::new(std::io::stdout()),
        stderr: Box::new(std::io::stderr()),
    };
    let exit = session.run(streams, std::future::pending()).await?;
    println!("exit status {}", exit.code());

    trial.finish().await?;
    Ok(())
}
