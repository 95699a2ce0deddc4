use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::{Args, Subcommand};
use console::{Failure, Output, Status};
use keymat::{KeyLine, read_public_key};
use knownhosts::{EditError, Host, Marker, Matches, Subject, Verdict};
use qsh::client::Config;
use safefs::Printable;
use serde_json::json;

use crate::common::{Answer, Policy, describe, existing, line_list, one_file, warn_of};

#[derive(Subcommand)]
pub(crate) enum Command {
    Find(Find),
    Check(Check),
    Add(Add),
    Remove(Remove),
    Hash(Files),
}

#[derive(Args)]
struct Target {
    #[arg(help = "A name or address, HOST:PORT or [HOST]:PORT")]
    host: String,
    /// The port, unless HOST gives one
    #[arg(short, long, value_name = "N", default_value_t = Host::DEFAULT_PORT)]
    port: u16,
}

/// Hash every readable name, as ssh-keygen -H does, keeping FILE.old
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
        let mut output = Output::new();
        let status = match self {
            Self::Find(command) => command.run(&mut output),
            Self::Check(command) => command.run(&mut output),
            Self::Add(command) => command.run(),
            Self::Remove(command) => command.run(),
            Self::Hash(files) => files.hash(),
        };
        output.finish().and(status)
    }
}

impl Target {
    fn host(&self) -> Result<Host, Failure> {
        Ok(Host::parse(&self.host, self.port)?)
    }
}

impl Files {
    fn paths(&self) -> Result<Vec<PathBuf>, Failure> {
        existing(&self.file, Config::default_known_hosts)
    }

    fn lookup(&self, host: &Host) -> Result<Matches, Failure> {
        let matches = knownhosts::lookup(self.paths()?, host)?;
        warn_of(matches.warnings());
        Ok(matches)
    }

    fn hash(self) -> Result<Status, Failure> {
        let paths = self.paths()?;
        if paths.is_empty() {
            return Err(Failure::new(
                "there is no known_hosts in ~/.config/qsh or ~/.ssh",
            ));
        }
        for path in paths {
            let (done, name) = (
                knownhosts::edit(&path, |text| text.hash())?,
                Printable::path(&path),
            );
            console::say(format_args!(
                "{name}: names hashed: {}; lines left readable: {}",
                done.names, done.left
            ));
            if done.names > 0 {
                console::warn(format_args!(
                    "{name}.old still has the readable names; delete it when content"
                ));
            }
        }
        Ok(Status::YES)
    }
}

impl Find {
    fn run(self, output: &mut Output) -> Result<Status, Failure> {
        let matches = self.files.lookup(&self.target.host()?)?;
        let (fallbacks, entries): (Vec<_>, Vec<_>) =
            matches.entries().iter().partition(|e| e.is_fallback());
        if let Some(entry) = fallbacks.first().filter(|_| entries.is_empty()) {
            let at = entry.location();
            console::say(format_args!(
                "{at} names the host without a port; ssh falls back on it"
            ));
        }
        if self.json {
            let values = entries.iter().map(|entry| {
                let key = entry.key().map(|line| &line.credential);
                json!({
                    "file": entry.location().path().to_string_lossy(),
                    "line": entry.location().line(),
                    "marker": entry.marker().map(|marker| marker.to_string()),
                    "type": key.map(|key| key.key_type().name()),
                    "fingerprint": key.map(|key| key.key().fingerprint().to_string()),
                    "text": String::from_utf8_lossy(entry.line()),
                })
            });
            output.json(&values.collect());
        } else {
            for entry in &entries {
                let place = if self.line_number {
                    format!("{}: ", entry.location())
                } else {
                    String::new()
                };
                output.raw_line(&[place.as_bytes(), entry.line()].concat());
            }
        }
        Ok(Status::of(!entries.is_empty()))
    }
}

impl Check {
    fn run(self, output: &mut Output) -> Result<Status, Failure> {
        let (host, now) = (self.target.host()?, SystemTime::now());
        let presented = read_public_key(&self.key)?.credential;
        let presented = match self.policy {
            Policy::Strict => presented.key().clone().into(),
            Policy::Openssh => presented,
        };
        let matches = self.files.lookup(&host)?;
        let (verdict, key) = (matches.verdict(&presented, now), describe(presented.key()));
        let trouble = matches.certificate_error(&presented, now);
        let (word, at, reason) = match (&verdict, &trouble) {
            (Verdict::Known(at), _) => (
                "known",
                Some(at),
                format!("vouches for the {key} of {host}"),
            ),
            (Verdict::Changed(at), _) => (
                "changed",
                Some(at),
                format!("has another key for {host} than the {key}"),
            ),
            (Verdict::Revoked(at), _) => {
                ("revoked", Some(at), format!("revokes the {key} or its CA"))
            }
            (Verdict::Unknown, Some((at, why))) => ("unknown", Some(*at), why.to_string()),
            (Verdict::Unknown, None) => (
                "unknown",
                None,
                format!("no line vouches for the {key} of {host}"),
            ),
        };
        if let Some((at, why)) = trouble.as_ref().filter(|_| verdict != Verdict::Unknown) {
            console::warn(format_args!("{at}: {why}"));
        }
        let answer = Answer {
            word,
            reason,
            file: at.map(|at| at.path()),
            line: at.map(|at| at.line()),
        };
        if self.json {
            output.json(&answer.to_json(presented.key()))
        } else {
            output.line(answer)
        }
        Ok(Status::of(matches!(verdict, Verdict::Known(_))))
    }
}

impl Add {
    fn run(self) -> Result<Status, Failure> {
        let mut paths = vec![one_file(self.file.as_deref(), Config::default_known_hosts)?];
        // ssh reads only ~/.ssh, and must hear of a revocation too.
        if self.revoked && self.file.is_none() {
            let [_, ssh] = Config::default_known_hosts(&console::home()?);
            paths.push(ssh);
            paths.dedup();
        }
        let key = read_public_key(&self.key)?;
        paths
            .iter()
            .try_for_each(|path| self.add_to(path, &key))
            .map(|()| Status::YES)
    }

    fn add_to(&self, path: &Path, key: &KeyLine) -> Result<(), Failure> {
        let name = Printable::path(path);
        let add = |subject: Subject<'_>| {
            knownhosts::edit(path, |text| text.add(subject, key)).map_err(|error| match error {
                EditError::Revoked(_) => {
                    Failure::new(format_args!("{name}: {error}")).status(Status::NO)
                }
                _ => error.into(),
            })
        };
        let added = if self.cert_authority || self.revoked {
            let marker = if self.revoked {
                Marker::Revoked
            } else {
                Marker::CertAuthority
            };
            let patterns = match self.target.host() {
                Ok(host) => (&host).into(),
                Err(_) if self.target.port == Host::DEFAULT_PORT => self.target.host.parse()?,
                Err(failure) => {
                    return Err(failure.hint("give a pattern its port as [PATTERN]:PORT"));
                }
            };
            add(Subject::Marked(marker, &patterns))?
        } else {
            let host = self.target.host()?;
            let before =
                knownhosts::lookup([path], &host)?.verdict(&key.credential, SystemTime::now());
            let added = add(if self.plain {
                Subject::Plain(&host)
            } else {
                Subject::Hashed(&host)
            })?;
            if let Verdict::Changed(at) = before {
                console::warn(format_args!(
                    "{at} has another key for {host}, which stays trusted"
                ));
            }
            added
        };
        let verb = if added { "added" } else { "already has" };
        console::say(format_args!(
            "{name}: {verb} the {}",
            describe(key.credential.key())
        ));
        Ok(())
    }
}

impl Remove {
    fn run(self) -> Result<Status, Failure> {
        let (host, mut removed) = (self.target.host()?, false);
        for path in self.files.paths()? {
            let (done, name) = (
                knownhosts::edit(&path, |text| Ok(text.remove(&host)))?,
                Printable::path(&path),
            );
            if !done.removed.is_empty() {
                removed = true;
                console::say(format_args!(
                    "{name}: removed {host} from {}",
                    line_list(&done.removed)
                ));
            }
            if !done.remaining.is_empty() {
                let lines = line_list(&done.remaining);
                console::warn(format_args!(
                    "{name}: {host} still matches {lines}, by wildcard or without its port"
                ));
            }
        }
        if !removed {
            console::say(format_args!("no line names {host}"));
        }
        Ok(Status::of(removed))
    }
}
