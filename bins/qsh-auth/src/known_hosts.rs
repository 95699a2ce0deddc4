//! `qsh-auth known-hosts`: finds, checks and edits the keys of servers.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::{Args, Subcommand};
use console::{Failure, Output, Status};
use keymat::{KeyLine, PublicKey, read_public_key};
use knownhosts::{
    Document, EditError, Entry, Host, Location, Marker, Matches, Patterns, Subject, Verdict,
};
use qsh::client::Config;
use safefs::Printable;
use serde_json::{Value, json};

use crate::common::{Answer, Policy, describe, existing, line_list, one_file, warn_of};

#[derive(Subcommand)]
pub(crate) enum Command {
    Find(Find),
    Check(Check),
    Add(Add),
    Remove(Remove),
    /// Hash every readable name, as ssh-keygen -H does, keeping FILE.old
    Hash(Files),
}

// The host that a command is about. A doc comment here would become help text.
#[derive(Args)]
struct Target {
    // As a doc comment, rustdoc would take the brackets for a link.
    #[arg(help = "A name or address, HOST:PORT or [HOST]:PORT")]
    host: String,
    /// The port, unless HOST gives one
    #[arg(short, long, value_name = "N", default_value_t = Host::DEFAULT_PORT)]
    port: u16,
}

#[derive(Args)]
pub(crate) struct Files {
    /// A known_hosts file [default: those in ~/.config/qsh and ~/.ssh]
    #[arg(short, long, value_name = "F")]
    file: Vec<PathBuf>,
}

/// Print the lines about a host
#[derive(Args)]
#[command(after_help = "Example:\n  qsh-auth known-hosts find git.example.org --port 2222")]
pub(crate) struct Find {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    files: Files,
    /// Start each line with its file and number
    #[arg(short = 'n', long)]
    line_number: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Say whether a host's key is known, unknown, changed or revoked
#[derive(Args)]
#[command(after_help = "Example:\n  qsh-auth known-hosts check git.example.org --key host_key.pub")]
pub(crate) struct Check {
    #[command(flatten)]
    target: Target,
    /// The file of the key or certificate that the host presents
    #[arg(long, value_name = "PUB")]
    key: PathBuf,
    #[command(flatten)]
    files: Files,
    /// Whether @cert-authority lines count
    #[arg(long, default_value = "openssh")]
    policy: Policy,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Add a host's key under a hashed name, keeping FILE.old
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth known-hosts add git.example.org --key host_key.pub
  qsh-auth known-hosts add '*.example.org' --key ca.pub --cert-authority
  qsh-auth known-hosts add '*' --key stolen.pub --revoked")]
pub(crate) struct Add {
    #[command(flatten)]
    target: Target,
    /// The key's file
    #[arg(long, value_name = "PUB")]
    key: PathBuf,
    /// The known_hosts file [default: the one in ~/.config/qsh if it exists, or else in ~/.ssh]
    #[arg(short, long, value_name = "F")]
    file: Option<PathBuf>,
    /// Leave the name readable
    #[arg(long, group = "form")]
    plain: bool,
    /// Trust the key as a CA; HOST may hold wildcards
    #[arg(long, group = "form")]
    cert_authority: bool,
    /// Revoke the key; HOST may hold wildcards
    #[arg(long, group = "form")]
    revoked: bool,
}

/// Forget a host's keys, keeping FILE.old and the other names on its lines
#[derive(Args)]
#[command(after_help = "Example:\n  qsh-auth known-hosts remove git.example.org --port 2222")]
pub(crate) struct Remove {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    files: Files,
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        match self {
            Self::Find(command) => command.run(),
            Self::Check(command) => command.run(),
            Self::Add(command) => command.run(),
            Self::Remove(command) => command.run(),
            Self::Hash(files) => hash(&files),
        }
    }
}

impl Find {
    fn run(self) -> Result<Status, Failure> {
        let host = self.target.host()?;
        let matches = self.files.lookup(&host)?;

        // Like `ssh-keygen -F`, list only the lines that are for this port.
        let (fallbacks, entries): (Vec<_>, Vec<_>) = matches
            .entries()
            .iter()
            .partition(|entry| entry.is_fallback());
        if entries.is_empty()
            && let Some(fallback) = fallbacks.first()
        {
            let location = fallback.location();
            console::say(format_args!(
                "{location} names the host without a port; ssh falls back on it"
            ));
        }

        let mut output = Output::new();
        if self.json {
            output.json(&entries.iter().copied().map(entry_to_json).collect());
        } else {
            for entry in &entries {
                self.print_entry(entry, &mut output);
            }
        }
        output.finish()?;

        Ok(Status::of(!entries.is_empty()))
    }

    fn print_entry(&self, entry: &Entry, output: &mut Output) {
        if self.line_number {
            let prefix = format!("{}: ", entry.location());
            output.raw_line(&[prefix.as_bytes(), entry.line()].concat());
        } else {
            output.raw_line(entry.line());
        }
    }
}

fn entry_to_json(entry: &Entry) -> Value {
    let credential = entry.key().map(|line| &line.credential);
    json!({
        "file": entry.location().path().to_string_lossy(),
        "line": entry.location().line(),
        "marker": entry.marker().map(|marker| marker.to_string()),
        "type": credential.map(|credential| credential.key_type().name()),
        "fingerprint": credential.map(|credential| credential.key().fingerprint().to_string()),
        "text": String::from_utf8_lossy(entry.line()),
    })
}

impl Check {
    fn run(self) -> Result<Status, Failure> {
        let host = self.target.host()?;
        let credential = read_public_key(&self.key)?.credential;
        let presented = match self.policy {
            // Without its certificate, a key cannot match a `@cert-authority` line.
            Policy::Strict => credential.key().clone().into(),
            Policy::Openssh => credential,
        };

        let now = SystemTime::now();
        let matches = self.files.lookup(&host)?;
        let verdict = matches.verdict(&presented, now);
        let certificate_error = matches.certificate_error(&presented, now);

        // A bad certificate is the reason for an unknown key. Beside other verdicts it is a warning.
        let answer = match &certificate_error {
            Some((authority, error)) if verdict == Verdict::Unknown => {
                answer_at(authority, "unknown", error.to_string())
            }
            Some((authority, error)) => {
                console::warn(format_args!("{authority}: {error}"));
                answer_for(&verdict, &host, presented.key())
            }
            None => answer_for(&verdict, &host, presented.key()),
        };

        let mut output = Output::new();
        if self.json {
            output.json(&answer.to_json(presented.key()));
        } else {
            output.line(answer);
        }
        output.finish()?;

        Ok(Status::of(matches!(verdict, Verdict::Known(_))))
    }
}

fn answer_for<'a>(verdict: &'a Verdict, host: &Host, key: &PublicKey) -> Answer<'a> {
    let key = describe(key);
    match verdict {
        Verdict::Known(location) => {
            let reason = format!("vouches for the {key} of {host}");
            answer_at(location, "known", reason)
        }
        Verdict::Changed(location) => {
            let reason = format!("has another key for {host} than the {key}");
            answer_at(location, "changed", reason)
        }
        Verdict::Revoked(location) => {
            let reason = format!("revokes the {key} or its CA");
            answer_at(location, "revoked", reason)
        }
        Verdict::Unknown => Answer {
            word: "unknown",
            reason: format!("no line vouches for the {key} of {host}"),
            file: None,
            line: None,
        },
    }
}

fn answer_at<'a>(location: &'a Location, word: &'static str, reason: String) -> Answer<'a> {
    Answer {
        word,
        reason,
        file: Some(location.path()),
        line: Some(location.line()),
    }
}

impl Add {
    fn run(self) -> Result<Status, Failure> {
        let paths = self.paths()?;
        let key = read_public_key(&self.key)?;

        for path in &paths {
            let added = match self.marker() {
                Some(marker) => {
                    let patterns = self.target.patterns()?;
                    add_line(path, Subject::Marked(marker, &patterns), &key)?
                }
                None => self.add_host_key(path, &key)?,
            };

            let name = Printable::path(path);
            let verb = if added { "added" } else { "already has" };
            let description = describe(key.credential.key());
            console::say(format_args!("{name}: {verb} the {description}"));
        }
        Ok(Status::YES)
    }

    fn paths(&self) -> Result<Vec<PathBuf>, Failure> {
        let mut paths = vec![one_file(self.file.as_deref(), Config::default_known_hosts)?];

        // ssh does not read the file in ~/.config/qsh, so a revocation goes into ~/.ssh as well.
        if self.revoked && self.file.is_none() {
            let [_, ssh_file] = Config::default_known_hosts(&console::home()?);
            if !paths.contains(&ssh_file) {
                paths.push(ssh_file);
            }
        }
        Ok(paths)
    }

    fn marker(&self) -> Option<Marker> {
        if self.revoked {
            Some(Marker::Revoked)
        } else if self.cert_authority {
            Some(Marker::CertAuthority)
        } else {
            None
        }
    }

    /// Adds a line without a marker. Returns `false` if the file already has such a line.
    fn add_host_key(&self, path: &Path, key: &KeyLine) -> Result<bool, Failure> {
        let host = self.target.host()?;
        let matches = knownhosts::lookup([path], &host)?;
        let verdict_before = matches.verdict(&key.credential, SystemTime::now());

        let subject = if self.plain {
            Subject::Plain(&host)
        } else {
            Subject::Hashed(&host)
        };
        let added = add_line(path, subject, key)?;

        if let Verdict::Changed(location) = verdict_before {
            console::warn(format_args!(
                "{location} has another key for {host}, which stays trusted"
            ));
        }
        Ok(added)
    }
}

fn add_line(path: &Path, subject: Subject<'_>, key: &KeyLine) -> Result<bool, Failure> {
    match knownhosts::edit(path, |document| document.add(subject, key)) {
        Ok(added) => Ok(added),
        Err(error @ EditError::Revoked(_)) => {
            let name = Printable::path(path);
            Err(Failure::new(format_args!("{name}: {error}")).status(Status::NO))
        }
        Err(error) => Err(error.into()),
    }
}

impl Remove {
    fn run(self) -> Result<Status, Failure> {
        let host = self.target.host()?;
        let mut removed_any = false;

        for path in self.files.paths()? {
            let removal = knownhosts::edit(&path, |document| Ok(document.remove(&host)))?;

            let name = Printable::path(&path);
            if !removal.removed.is_empty() {
                removed_any = true;
                let lines = line_list(&removal.removed);
                console::say(format_args!("{name}: removed {host} from {lines}"));
            }
            if !removal.remaining.is_empty() {
                let lines = line_list(&removal.remaining);
                console::warn(format_args!(
                    "{name}: {host} still matches {lines}, by wildcard or without its port"
                ));
            }
        }

        if !removed_any {
            console::say(format_args!("no line names {host}"));
        }
        Ok(Status::of(removed_any))
    }
}

fn hash(files: &Files) -> Result<Status, Failure> {
    let paths = files.paths()?;
    if paths.is_empty() {
        return Err(Failure::new(
            "there is no known_hosts in ~/.config/qsh or ~/.ssh",
        ));
    }

    for path in paths {
        let report = knownhosts::edit(&path, Document::hash)?;

        let name = Printable::path(&path);
        console::say(format_args!(
            "{name}: names hashed: {}; lines left readable: {}",
            report.names, report.left
        ));
        if report.names > 0 {
            console::warn(format_args!(
                "{name}.old still has the readable names; delete it when content"
            ));
        }
    }
    Ok(Status::YES)
}

impl Target {
    fn host(&self) -> Result<Host, Failure> {
        Ok(Host::parse(&self.host, self.port)?)
    }

    /// The argument as one host if it is one, and otherwise as a list of patterns.
    fn patterns(&self) -> Result<Patterns, Failure> {
        match self.host() {
            Ok(host) => Ok(Patterns::from(&host)),
            Err(_) if self.port == Host::DEFAULT_PORT => Ok(self.host.parse()?),
            // `--port` is not applied to patterns, and must not be dropped in silence.
            Err(failure) => Err(failure.hint("give a pattern its port as [PATTERN]:PORT")),
        }
    }
}

impl Files {
    fn paths(&self) -> Result<Vec<PathBuf>, Failure> {
        existing(&self.file, Config::default_known_hosts)
    }

    /// Looks `host` up in the files, and prints any warnings.
    fn lookup(&self, host: &Host) -> Result<Matches, Failure> {
        let matches = knownhosts::lookup(self.paths()?, host)?;
        warn_of(matches.warnings());
        Ok(matches)
    }
}
