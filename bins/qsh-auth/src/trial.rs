use std::ffi::OsString;
use std::pin::pin;

use clap::Args;
use console::{Failure, Output, Status};
use qsh::server::Account;
use qsh::session::Hello;
use qsh::transport::Event;
use qsh::trial::Trial;

use crate::common::{block_on, describe};
use crate::session;

/// Log in to a throwaway server on loopback, with throwaway keys
#[derive(Args)]
#[command(after_help = "Examples:\n  qsh-auth try\n  qsh-auth try -- uname -a")]
pub(crate) struct Try {
    /// The command to run
    #[arg(trailing_var_arg = true, value_name = "CMD")]
    command: Vec<OsString>,
}

impl Try {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        block_on(async {
            let mut stop = pin!(session::interruption()?);
            let mut account = Account::current("/").inheriting(std::env::vars_os());
            // An account that cannot log in should still see the trial work.
            if ["nologin", "false"]
                .iter()
                .any(|name| account.shell.ends_with(name))
            {
                account.shell = "/bin/sh".into();
            }
            let trial = Trial::start(account, |event| {
                if matches!(event, Event::Refused(..) | Event::Warning(_)) {
                    console::say(event);
                }
            })?;
            let outcome = self.log_in(&trial, &mut stop).await;
            trial.finish().await?;
            outcome
        })
    }

    async fn log_in(
        &self,
        trial: &Trial,
        stop: impl Future<Output = ()>,
    ) -> Result<Status, Failure> {
        let client = qsh::client::connect(trial.client()).await?;
        let mut output = Output::new();
        output.line(format_args!(
            "server on {} proved its {}",
            trial.address(),
            describe(client.host().key())
        ));
        output.line(format_args!(
            "client proved its {}",
            describe(client.user().key())
        ));
        output.finish()?;

        let mut hello = Hello::default();
        let greeting = br#"echo "hello from $(uname -s), over QUIC""#;
        hello.command = session::command_line(&self.command).or(Some(greeting.into()));
        session::attach(client.start(hello).await?, !self.command.is_empty(), stop).await
    }
}
