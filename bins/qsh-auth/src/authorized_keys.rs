//! `qsh-auth authorized-keys`: checks and edits which keys may log in.

use std::ffi::OsString;
use std::net::IpAddr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use authkeys::{AuthorizedKeys, Decision, EditError, Owner, Request, RevocationList, Terms, Zone};
use clap::{Args, Subcommand};
use console::{Failure, Output, Status};
use keymat::{Credential, KeyLine, read_public_key};
use qsh::server::{Account, Config};
use safefs::Printable;
use serde_json::{Value, json};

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

// The arguments that `remove` and `revoke` share.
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
        let presented = read_public_key(&self.key)?.credential;
        let keys = AuthorizedKeys::load(&path)?;

        warn_of(keys.warnings(self.policy.into()));
        // A file that the user named may belong to another account, or be only a draft.
        if self.file.is_none() {
            warn_if_untrusted(&path)?;
        }

        let decision = self.decide(&keys, &presented)?;
        let answer = answer_for(&decision, &path);

        let mut output = Output::new();
        if self.json {
            let mut value = answer.to_json(presented.key());
            if let Decision::Allowed(grant) = &decision {
                add_terms_to_json(&mut value, &grant.terms);
            }
            output.json(&value);
        } else {
            output.line(answer);
        }
        output.finish()?;

        Ok(Status::of(matches!(decision, Decision::Allowed(_))))
    }

    /// Decides on the request that the arguments describe.
    fn decide(&self, keys: &AuthorizedKeys, presented: &Credential) -> Result<Decision, Failure> {
        let user = match &self.user {
            Some(user) => user.clone(),
            None => Account::current("/").name,
        };
        let mut request = Request::new(presented, self.policy.into(), SystemTime::now())
            .user(&user)
            .zone(Zone::system());

        if let Some(address) = self.from {
            request = request.from(address);
        }

        let revocations;
        if let Some(path) = &self.revoked_keys {
            revocations = RevocationList::load(path)?;
            request = request.revocations(&revocations, path);
        }

        Ok(keys.decide(&request))
    }
}

/// Warns if a server would refuse the file because of who can write to it.
fn warn_if_untrusted(path: &Path) -> Result<(), Failure> {
    let owner = Owner::current(console::home()?);
    let warnings = owner
        .violations(path)
        .into_iter()
        .map(|violation| format!("a server would admit nobody: {violation}"));

    warn_of(warnings);
    Ok(())
}

/// Words a decision on the authorized_keys file at `path`.
fn answer_for<'a>(decision: &'a Decision, path: &'a Path) -> Answer<'a> {
    match decision {
        Decision::Allowed(grant) => Answer {
            word: "allowed",
            reason: describe_terms(&grant.terms),
            file: Some(path),
            line: Some(grant.location.line()),
        },
        Decision::Denied(denial) => Answer {
            word: "denied",
            reason: denial.reason.to_string(),
            file: Some(path),
            line: denial.location.as_ref().map(|location| location.line()),
        },
        Decision::Revoked(revoked) => Answer {
            word: "revoked",
            reason: format!("{} is revoked", revoked.subject),
            file: Some(&revoked.path),
            line: revoked.line,
        },
    }
}

/// Words the terms as the options that would impose them, as in `with command="date",no-pty`.
fn describe_terms(terms: &Terms) -> String {
    let mut restrictions = Vec::new();
    if let Some(command) = &terms.forced_command {
        restrictions.push(format!("command=\"{}\"", Printable(command)));
    }
    for (name, is_allowed) in named_permissions(terms) {
        if !is_allowed {
            restrictions.push(format!("no-{name}"));
        }
    }

    if restrictions.is_empty() {
        "with no restrictions".into()
    } else {
        format!("with {}", restrictions.join(","))
    }
}

fn add_terms_to_json(answer: &mut Value, terms: &Terms) {
    let command = terms.forced_command.as_deref().map(String::from_utf8_lossy);
    answer["command"] = json!(command);
    answer["permissions"] = named_permissions(terms).into_iter().collect();
}

/// Each permission under the name of its option, with whether it is granted.
fn named_permissions(terms: &Terms) -> [(&'static str, bool); 5] {
    let permissions = terms.permissions;
    [
        ("pty", permissions.pty),
        ("port-forwarding", permissions.port_forwarding),
        ("agent-forwarding", permissions.agent_forwarding),
        ("x11-forwarding", permissions.x11_forwarding),
        ("user-rc", permissions.user_rc),
    ]
}

impl Add {
    fn run(self) -> Result<Status, Failure> {
        let path = one_file(self.file.as_deref(), Config::default_authorized_keys)?;
        let key = read_public_key(&self.key)?;
        let options = self.options.unwrap_or_default();

        let added = match authkeys::edit(&path, |keys| keys.add(options.as_bytes(), &key)) {
            Ok(added) => added,
            // The call was right, but a line of the file stands in the way.
            Err(error @ (EditError::Revoked(_) | EditError::Shadowed(_))) => {
                return Err(Failure::new(error).status(Status::NO));
            }
            Err(error) => return Err(error.into()),
        };

        let name = Printable::path(&path);
        let verb = if added { "added" } else { "already has" };
        let description = describe(key.credential.key());
        console::say(format_args!("{name}: {verb} the {description}"));
        Ok(Status::YES)
    }
}

impl Selection {
    fn remove(self) -> Result<Status, Failure> {
        let paths = existing(&self.file, Config::default_authorized_keys)?;
        let key_line = self.resolve_key(&paths)?;
        let key = key_line.credential.key();

        let mut removed_any = false;
        for path in &paths {
            let removed = authkeys::edit(path, |keys| Ok(keys.remove(key)))?;
            if !removed.is_empty() {
                removed_any = true;
                let name = Printable::path(path);
                console::say(format_args!("{name}: removed {}", line_list(&removed)));
            }
        }

        if !removed_any {
            console::say(format_args!("no line admits the {}", describe(key)));
        }
        Ok(Status::of(removed_any))
    }

    fn revoke(self) -> Result<Status, Failure> {
        // A revocation is worth recording even if no file exists yet.
        let mut paths = existing(&self.file, Config::default_authorized_keys)?;
        if paths.is_empty() {
            paths.push(one_file(None, Config::default_authorized_keys)?);
        }

        let key = self.resolve_key(&paths)?;
        for path in &paths {
            revoke_in_file(path, &key)?;
        }
        Ok(Status::YES)
    }

    /// The key that `--key` means: the one in that file, or the listed key with that fingerprint.
    fn resolve_key(&self, paths: &[PathBuf]) -> Result<KeyLine, Failure> {
        let Some(fingerprint) = as_fingerprint(&self.key) else {
            return Ok(read_public_key(&self.key)?);
        };

        for path in paths {
            let keys = AuthorizedKeys::load(path)?;
            for (_, entry) in keys.entries() {
                // A line whose key cannot be read has no fingerprint.
                if let Ok(entry) = entry
                    && entry.key().fingerprint_with(fingerprint.hash()) == fingerprint
                {
                    return Ok(entry.key_line().clone());
                }
            }
        }

        let failure = Failure::new(format_args!("no line has the key {fingerprint}"));
        Err(failure.status(Status::NO))
    }
}

fn revoke_in_file(path: &Path, key: &KeyLine) -> Result<(), Failure> {
    let report = authkeys::edit(path, |keys| Ok(keys.revoke(key)))?;

    let name = Printable::path(path);
    let description = describe(key.credential.key());
    if report.added {
        console::say(format_args!("{name}: revoked the {description}"));
    } else {
        console::say(format_args!("{name}: already revokes the {description}"));
    }

    if !report.disabled.is_empty() {
        let lines = line_list(&report.disabled);
        console::say(format_args!("{name}: commented out {lines}"));
    }
    if report.authorities_remain {
        console::warn(
            "sshd would still admit a certificate for this key; add it to RevokedKeys too",
        );
    }
    Ok(())
}
