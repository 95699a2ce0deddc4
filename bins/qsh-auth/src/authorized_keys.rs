use std::ffi::OsString;
use std::net::IpAddr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::SystemTime;

use authkeys::{AuthorizedKeys, Decision, EditError, Owner, Request, RevocationList, Terms, Zone};
use clap::{Args, Subcommand};
use console::{Failure, Output, Status};
use keymat::{KeyLine, read_public_key};
use qsh::server::{Account, Config};
use safefs::Printable;
use serde_json::json;

use crate::common::{
    Answer, Policy, as_fingerprint, describe, existing, line_list, one_file, warn_of,
};

#[derive(Subcommand)]
pub(crate) enum Command {
    Check(Check),
    Add(Add),
    /// Delete the lines that admit a key, keeping FILE.old
    #[command(after_help = "Example:\n  qsh-auth authorized-keys remove --key laptop.pub")]
    Remove(Selection),
    /// Mark a key @revoked and comment out the lines that admit it, keeping FILE.old
    #[command(after_help = "Example:\n  qsh-auth authorized-keys revoke --key stolen.pub")]
    Revoke(Selection),
}

/// Say whether a key is allowed, denied or revoked
#[derive(Args)]
#[command(
    after_help = "Example:\n  qsh-auth authorized-keys check --key laptop.pub --from 192.0.2.7"
)]
pub(crate) struct Check {
    /// The file of the key or certificate that the user presents
    #[arg(long, value_name = "PUB")]
    key: PathBuf,
    /// The authorized_keys file [default: the one in ~/.config/qsh if it exists, or else in ~/.ssh]
    #[arg(short, long, value_name = "F")]
    file: Option<PathBuf>,
    /// The client's address; without it, a line with from= admits nobody
    #[arg(long, value_name = "ADDR", value_parser = crate::serve::parse_address)]
    from: Option<IpAddr>,
    /// The login name, for certificates [default: this user's]
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// A KRL or a list of keys that never get in
    #[arg(long, value_name = "F")]
    revoked_keys: Option<PathBuf>,
    /// How the file is read
    #[arg(long, default_value = "openssh")]
    policy: Policy,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Admit a key, keeping FILE.old
#[derive(Args)]
#[command(after_help = r#"Examples:
  qsh-auth authorized-keys add --key laptop.pub
  qsh-auth authorized-keys add --key backup.pub --options 'restrict,command="backup"'"#)]
pub(crate) struct Add {
    /// The key's file
    #[arg(long, value_name = "PUB")]
    key: PathBuf,
    /// The authorized_keys file [default: the one in ~/.config/qsh if it exists, or else in ~/.ssh]
    #[arg(short, long, value_name = "F")]
    file: Option<PathBuf>,
    /// Options for the line, as sshd reads them
    #[arg(long, value_name = "LIST")]
    options: Option<OsString>,
}

#[derive(Args)]
pub(crate) struct Selection {
    /// The key's file, or the fingerprint of a key that is listed
    #[arg(long, value_name = "PUB|FINGERPRINT")]
    key: PathBuf,
    /// An authorized_keys file [default: those in ~/.config/qsh and ~/.ssh]
    #[arg(short, long, value_name = "F")]
    file: Vec<PathBuf>,
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        match self {
            Self::Check(command) => command.run(),
            Self::Add(command) => command.run(),
            Self::Remove(selection) => selection.remove(),
            Self::Revoke(selection) => selection.revoke(),
        }
    }
}

impl Check {
    fn run(self) -> Result<Status, Failure> {
        let path = one_file(self.file.as_deref(), Config::default_authorized_keys)?;
        let (presented, keys) = (
            read_public_key(&self.key)?.credential,
            AuthorizedKeys::load(&path)?,
        );
        warn_of(keys.warnings(self.policy.into()));
        if self.file.is_none() {
            let violations = Owner::current(console::home()?)
                .violations(&path)
                .into_iter();
            warn_of(violations.map(|error| format!("a server would admit nobody: {error}")));
        }
        let revocations = self
            .revoked_keys
            .as_deref()
            .map(RevocationList::load)
            .transpose()?;
        let user = self.user.unwrap_or_else(|| Account::current("/").name);
        let mut request = Request::new(&presented, self.policy.into(), SystemTime::now());
        request = request.user(&user).zone(Zone::system());
        if let Some(address) = self.from {
            request = request.from(address);
        }
        if let Some((list, name)) = revocations.as_ref().zip(self.revoked_keys.as_ref()) {
            request = request.revocations(list, name);
        }

        let decision = keys.decide(&request);
        let (word, reason, file, line) = match &decision {
            Decision::Allowed(grant) => (
                "allowed",
                summarise(&grant.terms),
                &path,
                Some(grant.location.line()),
            ),
            Decision::Denied(denial) => (
                "denied",
                denial.reason.to_string(),
                &path,
                denial.location.as_ref().map(|at| at.line()),
            ),
            Decision::Revoked(by) => (
                "revoked",
                format!("{} is revoked", by.subject),
                &by.path,
                by.line,
            ),
        };
        let (answer, mut output) = (
            Answer {
                word,
                reason,
                file: Some(file),
                line,
            },
            Output::new(),
        );
        if self.json {
            let mut value = answer.to_json(presented.key());
            if let Decision::Allowed(grant) = &decision {
                value["command"] = json!(
                    grant
                        .terms
                        .forced_command
                        .as_deref()
                        .map(String::from_utf8_lossy)
                );
                value["permissions"] = permissions(&grant.terms).into_iter().collect();
            }
            output.json(&value);
        } else {
            output.line(answer);
        }
        output
            .finish()
            .map(|()| Status::of(matches!(decision, Decision::Allowed(_))))
    }
}

impl Add {
    fn run(self) -> Result<Status, Failure> {
        let path = one_file(self.file.as_deref(), Config::default_authorized_keys)?;
        let (key, options) = (
            read_public_key(&self.key)?,
            self.options.unwrap_or_default(),
        );
        let added =
            authkeys::edit(&path, |keys| keys.add(options.as_bytes(), &key)).map_err(|error| {
                match error {
                    EditError::Revoked(_) | EditError::Shadowed(_) => {
                        Failure::new(error).status(Status::NO)
                    }
                    _ => error.into(),
                }
            })?;
        let verb = if added { "added" } else { "already has" };
        console::say(format_args!(
            "{}: {verb} the {}",
            Printable::path(&path),
            describe(key.credential.key())
        ));
        Ok(Status::YES)
    }
}

impl Selection {
    fn remove(self) -> Result<Status, Failure> {
        let paths = existing(&self.file, Config::default_authorized_keys)?;
        let (line, mut removed) = (self.key_among(&paths)?, false);
        let key = line.credential.key();
        for path in &paths {
            let lines = authkeys::edit(path, |keys| Ok(keys.remove(key)))?;
            if !lines.is_empty() {
                removed = true;
                console::say(format_args!(
                    "{}: removed {}",
                    Printable::path(path),
                    line_list(&lines)
                ));
            }
        }
        if !removed {
            console::say(format_args!("no line admits the {}", describe(key)));
        }
        Ok(Status::of(removed))
    }

    fn revoke(self) -> Result<Status, Failure> {
        let mut paths = existing(&self.file, Config::default_authorized_keys)?;
        if paths.is_empty() {
            paths.push(one_file(None, Config::default_authorized_keys)?);
        }
        let key = self.key_among(&paths)?;
        for path in &paths {
            let (done, name) = (
                authkeys::edit(path, |keys| Ok(keys.revoke(&key)))?,
                Printable::path(path),
            );
            let verb = if done.added {
                "revoked"
            } else {
                "already revokes"
            };
            console::say(format_args!(
                "{name}: {verb} the {}",
                describe(key.credential.key())
            ));
            if !done.disabled.is_empty() {
                console::say(format_args!(
                    "{name}: commented out {}",
                    line_list(&done.disabled)
                ));
            }
            if done.authorities_remain {
                console::warn(
                    "sshd would still admit a certificate for this key; add it to RevokedKeys too",
                );
            }
        }
        Ok(Status::YES)
    }

    fn key_among(&self, paths: &[PathBuf]) -> Result<KeyLine, Failure> {
        let Some(wanted) = as_fingerprint(&self.key) else {
            return Ok(read_public_key(&self.key)?);
        };
        for path in paths {
            let keys = AuthorizedKeys::load(path)?;
            let mut entries = keys.entries().filter_map(|(_, entry)| entry.ok());
            if let Some(entry) =
                entries.find(|entry| entry.key().fingerprint_with(wanted.hash()) == wanted)
            {
                return Ok(entry.key_line().clone());
            }
        }
        Err(Failure::new(format_args!("no line has the key {wanted}")).status(Status::NO))
    }
}

fn permissions(terms: &Terms) -> [(&'static str, bool); 5] {
    let allowed = terms.permissions;
    [
        ("pty", allowed.pty),
        ("port-forwarding", allowed.port_forwarding),
        ("agent-forwarding", allowed.agent_forwarding),
        ("x11-forwarding", allowed.x11_forwarding),
        ("user-rc", allowed.user_rc),
    ]
}

fn summarise(terms: &Terms) -> String {
    let command = terms
        .forced_command
        .iter()
        .map(|text| format!("command=\"{}\"", Printable(text)));
    let denied = permissions(terms)
        .into_iter()
        .filter(|(_, on)| !on)
        .map(|(name, _)| format!("no-{name}"));
    let limits: Vec<_> = command.chain(denied).collect();
    if limits.is_empty() {
        "with no restrictions".into()
    } else {
        format!("with {}", limits.join(","))
    }
}
