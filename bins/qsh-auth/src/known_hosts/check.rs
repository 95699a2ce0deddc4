//! `qsh-auth known-hosts check`: gives the verdict on one or more keys of a host.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::Args;
use console::{Failure, Output, Status};
use keymat::{Credential, MIN_RSA_BITS, PublicKey, RevocationList};
use knownhosts::{Matches, Verdict};
use serde_json::Value;

use super::Target;
use super::files::FileArgs;
use crate::common::{Answer, Policy, describe, load_revocations, read_keys};

/// Say whether a host's key is known, unknown, changed or revoked
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth known-hosts check git.example.org --key host_key.pub
  ssh-keyscan git.example.org | qsh-auth known-hosts check git.example.org --key -

Each key gets one line, and the exit status is 0 only if all are known. With --json,
one key gives an object, and several give an array of them.")]
pub(crate) struct Check {
    #[command(flatten)]
    target: Target,
    /// The keys or certificates that the host presents: a file, such as ssh-keyscan's output, or - for stdin
    #[arg(long, value_name = "PUB")]
    key: PathBuf,
    #[command(flatten)]
    files: FileArgs,
    /// A KRL or list of keys that are revoked for every host
    #[arg(long, value_name = "FILE")]
    revoked_host_keys: Vec<PathBuf>,
    /// Whether @cert-authority lines count
    #[arg(long, default_value = "openssh")]
    policy: Policy,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Check {
    pub(super) fn run(self) -> Result<Status, Failure> {
        let host = self.target.host()?;
        let listed = read_keys(&self.key)?;

        // Keys that were scanned under another name can still be asked about.
        let mut keys = knownhosts::keys_for_host(&listed, &host);
        if keys.is_empty() {
            keys = listed.iter().collect();
        }

        let mut lists = Vec::new();
        for path in &self.revoked_host_keys {
            lists.push((path.as_path(), load_revocations(path)?));
        }
        let matches = self.files.lookup(&host)?;

        let mut findings = Vec::new();
        for listed in keys {
            let credential = &listed.key.credential;
            let finding = match find_in_lists(&lists, credential) {
                Some(revoked) => revoked,
                None => self.judge(&matches, credential),
            };
            findings.push(finding);
        }

        self.print(&findings)?;
        Ok(Status::of(findings.iter().all(|finding| finding.is_known)))
    }

    fn judge(&self, matches: &Matches, credential: &Credential) -> Finding {
        let presented = match self.policy {
            // Without its certificate, a key cannot match a `@cert-authority` line.
            Policy::Strict => credential.key().clone().into(),
            Policy::Openssh => credential.clone(),
        };

        let now = SystemTime::now();
        let verdict = match matches.revocation(credential) {
            Some(location) => Verdict::Revoked(location.clone()),
            None => matches.verdict(&presented, now),
        };
        let mut finding = Finding::new(&verdict, matches, credential.key());

        // A bad certificate is the reason for an unknown key. Beside other verdicts it is a warning.
        match matches.certificate_error(&presented, now) {
            Some((authority, error)) if verdict == Verdict::Unknown => {
                finding.reason = error.to_string();
                finding.file = Some(authority.path().to_owned());
                finding.line = Some(authority.line());
            }
            Some((authority, error)) => console::warn(format_args!("{authority}: {error}")),
            None => {}
        }

        if finding.is_known
            && let Verdict::Changed(other) = matches.seen_by_openssh().verdict(&presented, now)
        {
            console::warn(format_args!(
                "ssh would report a changed host key, because {other} has another"
            ));
        }
        finding
    }

    fn print(&self, findings: &[Finding]) -> Result<(), Failure> {
        let mut output = Output::new();
        match findings {
            [only] if self.json => output.json(&only.to_json()),
            _ if self.json => output.json(&findings.iter().map(Finding::to_json).collect()),
            _ => {
                for finding in findings {
                    output.line(finding.answer());
                }
            }
        }
        output.finish()
    }
}

/// The verdict on one key, from a known_hosts file or from a revocation list.
struct Finding {
    key: PublicKey,
    is_known: bool,
    word: &'static str,
    reason: String,
    file: Option<PathBuf>,
    line: Option<usize>,
}

impl Finding {
    fn new(verdict: &Verdict, matches: &Matches, key: &PublicKey) -> Self {
        let host = matches.host();
        let name = describe(key);
        let reason = match verdict {
            Verdict::Known(_) => format!("vouches for the {name} of {host}"),
            Verdict::Changed(_) => format!("has another key for {host} than the {name}"),
            Verdict::Revoked(_) => format!("revokes the {name} or its CA"),
            Verdict::Unknown => format!("no line vouches for the {name} of {host}"),
        };

        Self {
            key: key.clone(),
            is_known: matches!(verdict, Verdict::Known(_)),
            word: verdict.name(),
            reason,
            file: verdict.location().map(|place| place.path().to_owned()),
            line: verdict.location().map(|place| place.line()),
        }
    }

    fn answer(&self) -> Answer<'_> {
        let mut reason = self.reason.clone();
        if self.key.is_weak() {
            reason += &format!(
                "; the key is too weak to authenticate: it has {} bits, and needs {MIN_RSA_BITS}",
                self.key.bits()
            );
        }

        Answer {
            word: self.word,
            reason,
            file: self.file.as_deref(),
            line: self.line,
        }
    }

    fn to_json(&self) -> Value {
        let mut json = self.answer().to_json(&self.key);
        json["weak"] = self.key.is_weak().into();
        json
    }
}

/// A revocation list outranks every known_hosts file, as in ssh.
fn find_in_lists(lists: &[(&Path, RevocationList)], credential: &Credential) -> Option<Finding> {
    lists.iter().find_map(|(path, list)| {
        let revocation = list.check(credential)?;
        let key = credential.key();

        Some(Finding {
            key: key.clone(),
            is_known: false,
            word: "revoked",
            reason: format!("revokes {} ({})", revocation.subject, describe(key)),
            file: Some(path.to_path_buf()),
            line: revocation.line,
        })
    })
}
