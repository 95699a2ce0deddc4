//! `authorized-keys add`: adds keys, and checks that sshd will admit them.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use authkeys::{AuthorizedKeys, EditError, NewLine, Options, TrustFiles, Zone};
use clap::Args;
use console::{Failure, Status};
use keymat::ListedKey;
use qsh::server::Config;
use safefs::Printable;

use super::files;
use crate::common::{describe, one_file, read_keys};

/// Admit keys, keeping FILE.old
#[derive(Args)]
#[command(after_help = r#"Examples:
  qsh-auth authorized-keys add --key laptop.pub
  qsh-auth authorized-keys add --key backup.pub --options 'restrict,command="backup"'
  cat team/*.pub | qsh-auth authorized-keys add --key -"#)]
pub(crate) struct Add {
    /// A file of one or more keys, or - for stdin; options on its lines are kept
    #[arg(long, value_name = "PUB")]
    key: PathBuf,
    /// The authorized_keys file [default: the one in ~/.config/qsh if it exists, or else in ~/.ssh]
    #[arg(short, long, value_name = "F")]
    file: Option<PathBuf>,
    /// Options for each line, as sshd reads them
    #[arg(long, value_name = "LIST")]
    options: Option<OsString>,
}

impl Add {
    pub(super) fn run(self) -> Result<Status, Failure> {
        let path = one_file(self.file.as_deref(), Config::default_authorized_keys)?;
        let lines = read_keys(&self.key)?
            .iter()
            .map(|listed| self.line_for(listed))
            .collect::<Result<Vec<_>, _>>()?;

        let outcome = authkeys::try_edit(&path, |keys| {
            let added = keys.add_all(&lines)?;
            self.files_after(keys)?.check_added(
                &lines,
                &path,
                SystemTime::now(),
                &Zone::system(),
            )?;
            Ok(added)
        });
        let added = outcome.map_err(explain)?;

        let name = Printable::path(&path);
        for (line, is_new) in lines.iter().zip(added) {
            let verb = if is_new { "added" } else { "already has" };
            console::say(format_args!("{name}: {verb} the {}", describe(line.key())));
        }

        if console::home().is_ok_and(|home| path == files::own_file(&home)) {
            console::warn(format_args!("serve reads {name}, but sshd does not"));
        }
        check_effect(&path, &lines)?;
        Ok(Status::YES)
    }

    fn line_for(&self, listed: &ListedKey) -> Result<NewLine, Failure> {
        let location = &listed.location;
        if let Some(marker) = listed.marker {
            return Err(Failure::new(format_args!(
                "{location}: the key is marked {marker}; nothing was added"
            )));
        }

        let given = self.options.as_deref().unwrap_or_default().as_bytes();
        let own = options_of(listed);
        let options = if own.is_empty() { given } else { own };

        // Joining the two lists would let one of them undo the other's restrictions.
        if !given.is_empty() && given != options {
            let failure = Failure::new(format_args!(
                "{location}: the key has options of its own; nothing was added"
            ));
            return Err(failure.hint("put all the options on that line, or all in --options"));
        }

        NewLine::new(options, &listed.key).map_err(|error| {
            let failure = Failure::new(format_args!("{location}: {error}"));
            if !own.is_empty() && Options::parse(own).is_err() {
                return failure.hint("mend the options, or cut off the word if it names a host");
            }
            failure
        })
    }

    /// The files as they will be once `edited` is saved.
    fn files_after(&self, edited: &AuthorizedKeys) -> Result<TrustFiles, EditError> {
        let together = files::read_together(edited.path());
        let mut trust = TrustFiles::new();

        for path in &together {
            if path == edited.path() {
                trust.add_keys(AuthorizedKeys::parse(edited.to_bytes(), path)?);
            } else if let Some(keys) = AuthorizedKeys::load_if_present(path)? {
                trust.add_keys(keys);
            }
        }

        // `serve` obeys a revocation in any default file.
        if self.file.is_none()
            && let Some(home) = console::path_variable("HOME")
        {
            for path in files::default_files(&home) {
                if !together.contains(&path) {
                    trust.load_revocations(path)?;
                }
            }
        }
        Ok(trust)
    }
}

/// The options that stand before a key, or nothing if ssh-keyscan put a host's name there.
fn options_of(listed: &ListedKey) -> &[u8] {
    let prefix = listed.prefix.as_slice();
    let is_hashed = prefix.starts_with(b"|1|");
    if !is_hashed && !prefix.split(|&byte| byte == b',').all(is_host) {
        return prefix;
    }

    console::warn(format_args!(
        "{}: left out \"{}\", which is taken for a host's name",
        listed.location,
        Printable::excerpt(prefix)
    ));
    &[]
}

/// A single word does not count. It may be a mistyped option, without which the key could do more.
fn is_host(item: &[u8]) -> bool {
    let is_separator = |byte: &u8| matches!(byte, b'.' | b':');
    let has_value = item.contains(&b'=') || item.contains(&b'"');
    let is_joined_options = item
        .split(is_separator)
        .all(|word| Options::parse(word).is_ok());

    item == b"localhost" || (item.iter().any(is_separator) && !has_value && !is_joined_options)
}

fn explain(error: EditError) -> Failure {
    // In these cases the call was right, but a line of a file stands in the way.
    match error {
        EditError::Obstacle(obstacle) => {
            Failure::new(format_args!("nothing was added: {obstacle}")).status(Status::NO)
        }
        EditError::Revoked(_) => Failure::new(error)
            .hint("to trust the key again, delete that line with `authorized-keys remove --line`")
            .status(Status::NO),
        EditError::Shadowed(_) => Failure::new(error).status(Status::NO),
        _ => error.into(),
    }
}

/// Fails on what the lines cannot show. They stay, and count as soon as the cause is mended.
fn check_effect(path: &Path, lines: &[NewLine]) -> Result<(), Failure> {
    let name = Printable::path(path);
    if let Err(cause) = files::check_usable(path) {
        let failure = Failure::new(format_args!("{name} fails sshd's checks: {cause}"));
        return Err(failure.status(Status::NO));
    }

    if lines.iter().any(NewLine::needs_dns) {
        let failure = Failure::new(format_args!(
            "{name}: the new from= matches no address, so by default its line admits nobody"
        ));
        let hint = "write valid addresses; sshd matches host names only with UseDNS yes";
        return Err(failure.hint(hint).status(Status::NO));
    }
    Ok(())
}
