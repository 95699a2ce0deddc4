//! `qsh-auth connect`: turns an ssh-like command line into a login and a session.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::Arc;

use clap::{ArgAction, Args};
use console::{Failure, Output, PassphrasePrompt, Progress, Status, Verbosity};
use keymat::agent::Agent;
use keymat::{Fingerprint, KeyFile, PublicFileError};
use knownhosts::{Host, Verdict};
use qsh::client::{Config, ConnectError, Level, Session};
use qsh::session::{Hello, Terminal};
use qsh::transport::Family;
use safefs::Printable;

use crate::common::{Policy, as_fingerprint, block_on};
use crate::session::{self, Input};
use crate::ssh_options::{SshOption, SshSettings};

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
    /// Trust only the hosts in this file; system-wide revocations still count [default: ~/.config/qsh/known_hosts and every file that ssh reads]
    #[arg(long, value_name = "PATH")]
    known_hosts: Vec<PathBuf>,
    /// Refuse the hosts whose keys this KRL or list of keys revokes, and every host if it cannot be read
    #[arg(long, value_name = "FILE")]
    revoked_host_keys: Vec<PathBuf>,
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
    /// An ssh setting: Port, User, IdentityFile, UserKnownHostsFile, GlobalKnownHostsFile, RevokedHostKeys, BatchMode or StrictHostKeyChecking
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
        let settings = SshSettings::from_options(&self.options);
        let target = self.target(&settings)?;
        let hello = self.hello(&target, &settings);
        let mut config = self.config(target.host, settings)?;

        if self.describe {
            return print_settings(&config, &hello);
        }

        self.start_logging(&mut config);
        block_on(self.run_session(config, hello))
    }

    async fn run_session(&self, config: Config, hello: Hello) -> Result<Status, Failure> {
        let mut stop = pin!(session::interruption()?);
        let wants_terminal = hello.terminal.is_some();

        let session = tokio::select! {
            session = self.start_session(config, hello) => session?,
            () = &mut stop => return Err(Failure::new("interrupted")),
        };
        if wants_terminal && !session.has_terminal() && !self.quiet {
            console::warn("the server allows this key no terminal");
        }

        let input = if self.no_input {
            Input::Empty
        } else {
            Input::Stdin
        };
        session::attach(session, input, stop).await
    }

    async fn start_session(&self, config: Config, hello: Hello) -> Result<Session, Failure> {
        let _progress = if self.quiet {
            None
        } else {
            Some(Progress::start("connecting"))
        };

        let client = qsh::client::connect(config).await.map_err(with_hint)?;
        Ok(client.start(hello).await?)
    }

    /// Works out whom to log in to, and what to run there.
    fn target(&self, settings: &SshSettings) -> Result<Target, Failure> {
        let mut host_argument = self.host.clone();
        let mut command = self.command.clone();
        if self.is_host_part_of_command()
            && let Some(first_word) = host_argument.take()
        {
            command.insert(0, first_word);
        }

        // HOST and --server may both be given. The address is then that of --server.
        let host_argument = host_argument.as_ref().map(|host| host.to_string_lossy());
        let positional = Destination::parse(host_argument.as_deref().unwrap_or(""));
        let server = match &self.server {
            Some(server) => Destination::parse(server),
            None => positional,
        };

        let user = self
            .user
            .as_deref()
            .or(settings.user.as_deref())
            .or(positional.user)
            .or(server.user);
        let default_port = self.port.or(settings.port).unwrap_or(Host::DEFAULT_PORT);

        Ok(Target {
            host: Host::parse(server.address, default_port)?,
            user: user.map(str::to_owned),
            command,
        })
    }

    /// Whether the word that clap took for HOST is really the first word of the command.
    ///
    /// That is so in `--server HOST -- COMMAND`. clap does not report where `--` stood, so this
    /// looks at the argument that came just before the word.
    fn is_host_part_of_command(&self) -> bool {
        let before_host = std::env::args_os().rev().nth(self.command.len() + 1);
        self.server.is_some() && before_host.is_some_and(|word| word == "--")
    }

    fn hello(&self, target: &Target, settings: &SshSettings) -> Hello {
        let mut hello = Hello::default();
        hello.user = target.user.clone();
        hello.command = session::command_line(&target.command);

        // As with ssh, a variable that is not set is not sent.
        for &name in &settings.send_env {
            if let Ok(value) = std::env::var(name) {
                hello.environment.push((name.into(), value));
            }
        }

        let is_interactive = hello.command.is_none() && !self.no_input && io::stdin().is_terminal();
        if self.terminal || (is_interactive && !self.no_terminal) {
            hello.terminal = Some(Terminal {
                name: std::env::var("TERM").unwrap_or_else(|_| "dumb".into()),
                size: session::window_size(),
            });
        }
        hello
    }

    fn config(&self, host: Host, settings: SshSettings) -> Result<Config, Failure> {
        let mut config = Config::new(host, &console::home()?);
        config.family = self.family();
        config.policy = self.policy.into();

        self.choose_trust_files(&mut config, &settings);
        config.accept_unknown_host = settings.accept_new.unwrap_or(self.accept_unknown_host);

        config.keys = [self.key.clone(), settings.identity_files].concat();
        if !self.no_agent {
            config.agent = console::path_variable("SSH_AUTH_SOCK").map(Agent::new);
        }
        if let Some(agent_key) = &self.agent_key {
            config.agent_key = Some(fingerprint_of(Path::new(agent_key))?);
        }
        if settings.batch_mode != Some(true) {
            config.prompt = Arc::new(PassphrasePrompt);
        }
        Ok(config)
    }

    /// As in ssh, each of the two settings replaces one half of the default files.
    fn choose_trust_files(&self, config: &mut Config, settings: &SshSettings) {
        let mut user_files = config.known_hosts.clone();
        user_files.retain(|path| !config.global_known_hosts.contains(path));

        if let Some(paths) = &settings.global_known_hosts {
            config.global_known_hosts = paths.clone();
        }

        // --known-hosts pins a host, so the system's default files must not vouch for another key.
        config.known_hosts = if self.known_hosts.is_empty() {
            let user_files = settings.known_hosts.clone().unwrap_or(user_files);
            [user_files, config.global_known_hosts.clone()].concat()
        } else {
            [
                self.known_hosts.clone(),
                settings.known_hosts.clone().unwrap_or_default(),
                settings.global_known_hosts.clone().unwrap_or_default(),
            ]
            .concat()
        };

        config.revoked_host_keys =
            [&self.revoked_host_keys[..], &settings.revoked_host_keys].concat();
    }

    fn family(&self) -> Family {
        if self.ipv4 {
            Family::V4
        } else if self.ipv6 {
            Family::V6
        } else {
            Family::Any
        }
    }

    fn start_logging(&self, config: &mut Config) {
        let is_verbose = self.verbose > 0;
        console::log_to_stderr(if self.quiet {
            Verbosity::Quiet
        } else if is_verbose {
            Verbosity::Verbose
        } else {
            Verbosity::Normal
        });

        // `-q` keeps the alerts, and `-q -v` the details too, which no single log level gives.
        if self.quiet {
            config.notify = Arc::new(move |level, text| match level {
                Level::Alert => console::warn(text),
                Level::Detail if is_verbose => console::say(text),
                _ => {}
            });
        }
    }
}

/// Whom to log in to, and what to run there.
struct Target {
    host: Host,
    user: Option<String>,
    command: Vec<OsString>,
}

/// An argument of the form `[USER@]HOST[:PORT]`.
#[derive(Clone, Copy)]
struct Destination<'a> {
    user: Option<&'a str>,
    address: &'a str,
}

impl<'a> Destination<'a> {
    fn parse(text: &'a str) -> Self {
        // A user name may hold `@`, but a host name cannot.
        match text.rsplit_once('@') {
            Some((user, address)) => Self {
                user: Some(user),
                address,
            },
            None => Self {
                user: None,
                address: text,
            },
        }
    }
}

/// Answers `-G` with the lines of `ssh -G` that have a meaning here.
fn print_settings(config: &Config, hello: &Hello) -> Result<Status, Failure> {
    let mut output = Output::new();
    output.line(format_args!("hostname {}", config.host.name()));
    output.line(format_args!("port {}", config.host.port()));
    if let Some(user) = &hello.user {
        output.line(format_args!("user {}", Printable(user.as_bytes())));
    }

    output.finish()?;
    Ok(Status::YES)
}

/// Reads an argument that is a fingerprint, or the name of a public or private key file.
fn fingerprint_of(argument: &Path) -> Result<Fingerprint, Failure> {
    if let Some(fingerprint) = as_fingerprint(argument) {
        return Ok(fingerprint);
    }

    let line = match keymat::read_public_key(argument) {
        Err(PublicFileError::Private(_)) => KeyFile::open(argument)?.public_line()?,
        result => result?,
    };
    Ok(line.credential.key().fingerprint())
}

/// Adds what the user can do about `error`, where there is something.
fn with_hint(error: ConnectError) -> Failure {
    let failure = Failure::new(&error);
    match error {
        ConnectError::NoKey => failure.hint(
            "load a key with ssh-add, or make one with: qsh-auth key generate ~/.ssh/id_ed25519",
        ),
        ConnectError::Host(refusal) => match &refusal.verdict {
            Verdict::Unknown => failure.hint(
                "if the server shows the same fingerprint, connect again with --accept-unknown-host",
            ),
            Verdict::Changed(location) => failure.hint(format_args!(
                "if the change is expected, run: qsh-auth known-hosts remove {} --file {}",
                Printable(refusal.host.to_string().as_bytes()).shell_word(),
                Printable::path(location.path()).shell_word(),
            )),
            _ => failure,
        },
        _ => failure,
    }
}
