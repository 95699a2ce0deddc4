use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::Arc;

use clap::{ArgAction, Args};
use console::{Failure, Output, PassphrasePrompt, Status};
use keymat::agent::Agent;
use keymat::{Fingerprint, KeyFile, PublicFileError};
use knownhosts::{Host, Verdict};
use qsh::client::{Config, ConnectError, Level};
use qsh::session::{Hello, Terminal};
use qsh::transport::Family;
use safefs::Printable;

use crate::common::{Policy, as_fingerprint, block_on};
use crate::session;
use crate::ssh_options::SshOption;

/// Log in to a server, and run a command or a shell
#[derive(Args)]
#[command(
    args_override_self = true,
    override_usage = "qsh-auth connect [OPTIONS] [USER@]HOST[:PORT] [--] [COMMAND]...",
    after_help = "\
Examples:
  qsh-auth connect --accept-unknown-host build.example.org:4433
  qsh-auth connect -p 4433 build.example.org -- ls -l
  rsync -e 'qsh-auth connect -p 4433' -a site/ build.example.org:site/
  GIT_SSH_COMMAND='qsh-auth connect' git clone ssh://build.example.org:4433/~/repo

Exit status: the command's, or 255 if the login or the connection failed."
)]
pub(crate) struct Connect {
    /// The server, then the command; without one, a shell
    #[arg(value_name = "HOST", required_unless_present = "server")]
    host: Option<OsString>,
    #[arg(trailing_var_arg = true, hide = true)]
    command: Vec<OsString>,
    /// The server, in place of HOST; put `--` before the command
    #[arg(long, value_name = "HOST:PORT")]
    server: Option<String>,
    /// The UDP port, unless HOST gives one [default: 22]
    #[arg(short, long)]
    port: Option<u16>,
    /// The account that the server must be running as
    #[arg(short = 'l', value_name = "USER")]
    user: Option<String>,
    /// Try only this key [default: the agent's, then id_* in ~/.config/qsh and ~/.ssh]
    #[arg(short = 'i', long, value_name = "PATH")]
    key: Vec<PathBuf>,
    /// The trusted hosts [default: known_hosts in ~/.config/qsh and ~/.ssh, pooled]
    #[arg(long, value_name = "PATH")]
    known_hosts: Vec<PathBuf>,
    /// Trust and save the key of a host that is not on file
    #[arg(long)]
    accept_unknown_host: bool,
    /// Do not use ssh-agent
    #[arg(long, conflicts_with = "agent_key")]
    no_agent: bool,
    /// Of the agent's keys, try only this one
    #[arg(long, value_name = "FINGERPRINT|PATH")]
    agent_key: Option<OsString>,
    /// Whether certificates are checked and presented
    #[arg(long, default_value = "strict")]
    policy: Policy,
    /// Give the command a terminal
    #[arg(short = 't', overrides_with = "no_terminal")]
    terminal: bool,
    /// Give the shell no terminal
    #[arg(short = 'T')]
    no_terminal: bool,
    /// Give the command no input
    #[arg(short = 'n')]
    no_input: bool,
    /// Say what happens
    #[arg(short, long, action = ArgAction::Count)]
    verbose: u8,
    /// Show no warnings
    #[arg(short, long)]
    quiet: bool,
    /// Use only IPv4
    #[arg(short = '4', overrides_with = "ipv6")]
    ipv4: bool,
    /// Use only IPv6
    #[arg(short = '6')]
    ipv6: bool,
    /// An ssh setting: Port, User, IdentityFile, UserKnownHostsFile, BatchMode or StrictHostKeyChecking
    #[arg(short = 'o', value_name = "NAME=VALUE")]
    options: Vec<SshOption>,
    /// Print the host, port and user, and exit; git asks this of its ssh
    #[arg(short = 'G')]
    describe: bool,
    /// Changes nothing: the connection is always direct
    #[arg(long)]
    direct: bool,
}

impl Connect {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        let (describe, input, quiet) = (self.describe, !self.no_input, self.quiet);
        let (config, hello) = self.settle()?;
        if describe {
            let mut output = Output::new();
            output.line(format_args!(
                "hostname {}\nport {}",
                config.host.name(),
                config.host.port()
            ));
            hello
                .user
                .inspect(|user| output.line(format_args!("user {}", Printable(user.as_bytes()))));
            return output.finish().map(|()| Status::YES);
        }
        block_on(async {
            let mut stop = pin!(session::interruption()?);
            let wanted_terminal = hello.terminal.is_some();
            let start = async {
                let _progress = (!quiet).then(|| console::Progress::start("connecting"));
                let client = qsh::client::connect(config).await.map_err(explain)?;
                Ok::<_, Failure>(client.start(hello).await?)
            };
            let session = tokio::select! {
                session = start => session?,
                () = &mut stop => return Err(Failure::new("interrupted")),
            };
            if wanted_terminal && !session.has_terminal() && !quiet {
                console::warn("the server allows this key no terminal");
            }
            session::attach(session, input, stop).await
        })
    }

    fn settle(mut self) -> Result<(Config, Hello), Failure> {
        let mut hello = Hello::default();
        // As in ssh, the first value of a setting counts.
        let (mut batch, mut accept_new) = (None, None);
        for option in std::mem::take(&mut self.options) {
            match option {
                SshOption::Port(port) => _ = self.port.get_or_insert(port),
                SshOption::User(user) => _ = self.user.get_or_insert(user),
                SshOption::IdentityFile(path) => self.key.push(path),
                SshOption::KnownHosts(paths) => self.known_hosts.extend(paths),
                SshOption::BatchMode(on) => _ = batch.get_or_insert(on),
                SshOption::AcceptNew(on) => _ = accept_new.get_or_insert(on),
                SshOption::SendGitProtocol => {
                    let value = std::env::var("GIT_PROTOCOL").ok();
                    hello
                        .environment
                        .extend(value.map(|value| ("GIT_PROTOCOL".into(), value)));
                }
                SshOption::Satisfied => {}
            }
        }
        let host = self.destination()?;
        hello.user = self.user;
        hello.command = session::command_line(&self.command);
        let interactive = hello.command.is_none() && !self.no_input && io::stdin().is_terminal();
        if self.terminal || (interactive && !self.no_terminal) {
            let name = std::env::var("TERM").unwrap_or_else(|_| "dumb".into());
            hello.terminal = Some(Terminal {
                name,
                size: session::window(),
            });
        }

        let mut config = Config::new(host, &console::home()?);
        config.family = if self.ipv4 {
            Family::V4
        } else if self.ipv6 {
            Family::V6
        } else {
            Family::Any
        };
        if !self.known_hosts.is_empty() {
            config.known_hosts = self.known_hosts;
        }
        config.accept_unknown_host = accept_new.unwrap_or(self.accept_unknown_host);
        config.policy = self.policy.into();
        config.keys = self.key;
        config.agent = console::path_variable("SSH_AUTH_SOCK")
            .filter(|_| !self.no_agent)
            .map(Agent::new);
        config.agent_key = self
            .agent_key
            .as_deref()
            .map(|text| fingerprint_of(text.as_ref()))
            .transpose()?;
        if batch != Some(true) {
            config.prompt = Arc::new(PassphrasePrompt);
        }
        config.notify = Arc::new(move |level, text| match level {
            Level::Detail if self.verbose > 0 => console::say(text),
            Level::Warning if !self.quiet => console::warn(text),
            _ => {}
        });
        Ok((config, hello))
    }

    /// The host to dial. A `user@` before it goes into `self.user`.
    fn destination(&mut self) -> Result<Host, Failure> {
        // With --server, whatever directly follows `--` is the command, not a host.
        let before_host = std::env::args_os().rev().nth(self.command.len() + 1);
        if self.server.is_some() && before_host.is_some_and(|word| word == "--") {
            self.command.splice(..0, self.host.take());
        }
        let named = self
            .host
            .take()
            .map(|host| host.to_string_lossy().into_owned());
        let mut address = "";
        for text in named.iter().chain(&self.server) {
            address = text.rsplit_once('@').map_or(text, |(user, rest)| {
                self.user.get_or_insert_with(|| user.into());
                rest
            });
        }
        Ok(Host::parse(
            address,
            self.port.unwrap_or(Host::DEFAULT_PORT),
        )?)
    }
}

/// A fingerprint as such, or that of a public or private key file.
fn fingerprint_of(text: &Path) -> Result<Fingerprint, Failure> {
    if let Some(fingerprint) = as_fingerprint(text) {
        return Ok(fingerprint);
    }
    let line = match keymat::read_public_key(text) {
        Err(PublicFileError::Private(_)) => KeyFile::open(text)?.public_line()?,
        other => other?,
    };
    Ok(line.credential.key().fingerprint())
}

fn explain(error: ConnectError) -> Failure {
    let failure = Failure::new(&error);
    match error {
        ConnectError::NoKey => failure.hint(
            "load a key with ssh-add, or make one with: qsh-auth key generate ~/.ssh/id_ed25519",
        ),
        ConnectError::Host(refusal) => match &refusal.verdict {
            Verdict::Unknown => failure.hint(
                "if the server shows the same fingerprint, connect again with --accept-unknown-host",
            ),
            Verdict::Changed(at) => failure.hint(format_args!(
                "if the change is expected, run: qsh-auth known-hosts remove {} --file {}",
                Printable(refusal.host.to_string().as_bytes()).shell_word(),
                Printable::path(at.path()).shell_word(),
            )),
            _ => failure,
        },
        _ => failure,
    }
}
