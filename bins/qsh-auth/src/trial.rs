//! `qsh-auth try`: shows a whole login on loopback, without touching the user's own files.

use std::ffi::OsString;

use clap::Args;
use console::{Failure, Output, Status, Verbosity};
use qsh::server::Account;
use qsh::session::Hello;
use qsh::trial::Trial;

use crate::common::{block_on, describe};
use crate::session::{self, Input};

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
        console::log_to_stderr(Verbosity::Normal);

        block_on(async {
            let stop = session::interruption()?;
            let trial = Trial::start(account_with_shell(), |_| {})?;

            // The temporary home is deleted whether or not the login worked.
            let result = self.log_in(&trial, stop).await;
            trial.finish().await?;
            result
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
        hello.command = Some(session::command_line(&self.command).unwrap_or(GREETING.into()));
        let input = if self.command.is_empty() {
            Input::Empty
        } else {
            Input::Stdin
        };

        let session = client.start(hello).await?;
        session::attach(session, input, stop).await
    }
}

/// The current account. If its shell refuses logins it gets another, so that the trial still works.
fn account_with_shell() -> Account {
    let mut account = Account::current("/").inheriting(std::env::vars_os());
    if account.shell.ends_with("nologin") || account.shell.ends_with("false") {
        account.shell = "/bin/sh".into();
    }
    account
}

/// The command to run if the user gives none.
const GREETING: &str = r#"echo "hello from $(uname -s), over QUIC""#;
