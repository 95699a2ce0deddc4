//! `qsh-auth known-hosts add`: records keys, and then checks that ssh obeys the new lines.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::Args;
use console::{Failure, Status};
use keymat::{KeyLine, ListedKey, MIN_RSA_BITS};
use knownhosts::{Document, Host, Marker, Obstacle, Patterns, Sources, Subject, Verdict};
use qsh::client::Config;
use safefs::Printable;

use super::Target;
use super::files::{FileSet, edit_each, edit_if_needed, is_same_file, warn_of_encoding};
use crate::common::{describe, one_file, read_keys};

/// Add a host's keys under a hashed name, keeping FILE.old
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth known-hosts add git.example.org --key host_key.pub
  ssh-keyscan git.example.org | qsh-auth known-hosts add git.example.org --key -
  qsh-auth known-hosts add '*.example.org,!old.example.org' --key ca.pub --cert-authority
  qsh-auth known-hosts add '*' --key stolen.pub --revoked

The exit status is 1 if ssh would not obey the line, as when another revokes the key.")]
pub(crate) struct Add {
    #[command(flatten)]
    target: Target,
    /// The keys: a file, such as ssh-keyscan's output, or - for stdin
    #[arg(long, value_name = "PUB")]
    key: PathBuf,
    /// The known_hosts file [default: the one in ~/.config/qsh if it exists, or else in ~/.ssh]
    #[arg(short, long, value_name = "F")]
    file: Option<PathBuf>,
    /// Leave the name readable
    #[arg(long, group = "form")]
    plain: bool,
    /// Trust the key as a CA; HOST may be a list with wildcards and negations
    #[arg(long, group = "form")]
    cert_authority: bool,
    /// Revoke the key, on every port unless one is given; HOST may be such a list too
    #[arg(long, group = "form")]
    revoked: bool,
}

impl Add {
    pub(super) fn run(self) -> Result<Status, Failure> {
        match self.marker() {
            Some(marker) => self.add(Subject::Marked(marker, &self.patterns()?)),
            None if self.plain => self.add(Subject::Plain(&self.host()?)),
            None => self.add(Subject::Hashed(&self.host()?)),
        }
    }

    fn add(&self, subject: Subject<'_>) -> Result<Status, Failure> {
        let keys = self.keys()?;
        let paths = self.paths()?;
        let all_files = FileSet::around(&paths)?.sources();

        // A revocation is written whatever state the other files are in.
        if !self.revoked {
            refuse_revoked_keys(&all_files, subject, &keys)?;
        }
        if let Subject::Plain(host) | Subject::Hashed(host) = subject {
            warn_of_other_keys(&all_files, host, &keys)?;
        }

        edit_each(&paths, |path| {
            add_lines(path, subject, &keys)?;
            warn_of_encoding(path, &Document::load(path)?);
            confirm(path, subject, &keys)
        })?;

        if !self.revoked {
            warn_of_weak_keys(&keys);
            self.mention_own_file(&paths)?;
        }
        Ok(Status::YES)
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

    fn host(&self) -> Result<Host, Failure> {
        self.target.host().map_err(|failure| match self.patterns() {
            Ok(_) => failure.hint(
                "add a host's key for one name at a time; \
                 lists and wildcards are for --cert-authority and --revoked",
            ),
            Err(_) => failure,
        })
    }

    fn patterns(&self) -> Result<Patterns, Failure> {
        let text = &self.target.host;
        let patterns = match self.target.port {
            Some(port) => Patterns::parse(text, port),
            None if self.revoked => Patterns::parse_for_every_port(text),
            None => text.parse(),
        };
        Ok(patterns?)
    }

    /// Reads `--key`, and leaves out the keys that it lists for other hosts.
    fn keys(&self) -> Result<Vec<KeyLine>, Failure> {
        let listed = read_keys(&self.key)?;
        let chosen = match self.target.host() {
            Ok(host) => keys_for(&host, &listed)?,
            // HOST is a list of patterns, which is not compared with the names in a scan.
            Err(_) => listed.iter().collect(),
        };

        let mut keys = Vec::new();
        for listed in chosen {
            self.check_marker(listed)?;
            keys.push(listed.key.clone());
        }
        Ok(keys)
    }

    /// A key that comes marked must not be given more trust, or another kind, than its line has.
    fn check_marker(&self, listed: &ListedKey) -> Result<(), Failure> {
        match listed.marker {
            None => Ok(()),
            Some(_) if self.revoked => Ok(()),
            Some(keymat::Marker::CertAuthority) if self.cert_authority => Ok(()),
            Some(marker) => Err(Failure::new(format_args!(
                "{}: the key is marked {marker}; nothing was added",
                listed.location
            ))
            .hint("to add such a line, give --cert-authority or --revoked")),
        }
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

    /// Tells a user who named no file that the keys went where ssh does not look.
    fn mention_own_file(&self, paths: &[PathBuf]) -> Result<(), Failure> {
        if self.file.is_some() {
            return Ok(());
        }

        let [own_file, ssh_file] = Config::default_known_hosts(&console::home()?);
        if paths.contains(&own_file) && !is_same_file(&own_file, &ssh_file) {
            console::warn(format_args!(
                "ssh does not read {}; to add the line for ssh too, repeat this with --file {}",
                Printable::path(&own_file),
                Printable::path(&ssh_file).shell_word()
            ));
        }
        Ok(())
    }
}

fn keys_for<'a>(host: &Host, listed: &'a [ListedKey]) -> Result<Vec<&'a ListedKey>, Failure> {
    let chosen = knownhosts::keys_for_host(listed, host);

    if let ([], [first, ..]) = (chosen.as_slice(), listed) {
        return Err(Failure::new(format_args!(
            "{}: the key is listed for {}, and none is for {host}; nothing was added",
            first.location,
            Printable::excerpt(&first.prefix)
        ))
        .hint("if it is the same server, drop the names with: cut -d' ' -f2-"));
    }
    if chosen.len() < listed.len() {
        let count = listed.len() - chosen.len();
        console::say(format_args!("keys left out as other hosts': {count}"));
    }
    Ok(chosen)
}

fn refuse_revoked_keys(
    files: &Sources,
    subject: Subject<'_>,
    keys: &[KeyLine],
) -> Result<(), Failure> {
    for line in keys {
        let key = line.credential.key();
        if let Some(Obstacle::Revoked(location)) = files.obstacle(subject, key)? {
            let key = describe(key);
            let message = format!("{location} has revoked the {key}; nothing was added");
            return Err(Failure::new(message).status(Status::NO));
        }
    }
    Ok(())
}

fn warn_of_other_keys(files: &Sources, host: &Host, keys: &[KeyLine]) -> Result<(), Failure> {
    let matches = files.lookup(host)?;

    for key in keys {
        let Verdict::Changed(location) = matches.verdict(&key.credential, SystemTime::now()) else {
            continue;
        };

        // The line to blame may be one that is not trusted, or hold another of the new keys.
        let is_stale = matches.vouching().any(|entry| {
            let is_given = keys.iter().any(|given| {
                entry.key().map(|listed| &listed.credential) == Some(&given.credential)
            });
            *entry.location() == location && !is_given
        });
        if is_stale {
            console::warn(format_args!(
                "{location} has another key for {host}, which stays trusted"
            ));
            break;
        }
    }
    Ok(())
}

/// Adds all the keys in one edit, so that `FILE.old` is the file as it was before any of them.
fn add_lines(path: &Path, subject: Subject<'_>, keys: &[KeyLine]) -> Result<(), Failure> {
    let added: Vec<bool> = edit_if_needed(path, |document| {
        keys.iter().map(|key| document.add(subject, key)).collect()
    })?;

    let role = match subject {
        Subject::Marked(Marker::Revoked, _) => " as revoked",
        Subject::Marked(Marker::CertAuthority, _) => " as a certificate authority",
        _ => "",
    };
    for (key, is_new) in keys.iter().zip(added) {
        let verb = if is_new { "added" } else { "already has" };
        let description = describe(key.credential.key());
        console::say(format_args!(
            "{}: {verb} the {description}{role}",
            Printable::path(path)
        ));
    }
    Ok(())
}

/// Reads the file back, and fails unless OpenSSH finds the line of each key in it.
fn confirm(path: &Path, subject: Subject<'_>, keys: &[KeyLine]) -> Result<(), Failure> {
    let file = Sources::new().user_files([path]);

    for line in keys {
        if let Some(obstacle) = file.obstacle(subject, line.credential.key())? {
            let name = Printable::path(path);
            let message = format!("the edit of {name} has no effect on ssh: {obstacle}");
            return Err(Failure::new(message).status(Status::NO));
        }
    }
    Ok(())
}

fn warn_of_weak_keys(keys: &[KeyLine]) {
    for key in keys.iter().map(|line| line.credential.key()) {
        if key.is_weak() {
            console::warn(format_args!(
                "the {} is too weak to authenticate: it has {} bits, and needs {MIN_RSA_BITS}",
                describe(key),
                key.bits()
            ));
        }
    }
}
