//! Brings a bottle's home into line with a plan, and touches nothing else in it.
//!
//! The files are read and every change is decided before anything is written.

use safefs::PRIVATE;
use serde::Serialize;
use zeroize::Zeroizing;

use super::home::{self, Home};
use super::marked::{MarkedFile, Syntax};
use super::plan::{GIT_CONFIG, KNOWN_HOSTS, OUR_FOLDER, SSH_CONFIG, STATE_FILE};
use super::state::State;
use super::{Backend, Key, Plan, known_hosts};
use crate::files::{self, HASH_DIGITS, STATE_VERSION};
use crate::{Context, Error, ErrorKind};

/// What [`apply`] changed, as paths from the home. Both lists are empty if all was in place.
#[derive(Clone, Debug, Default, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Applied {
    /// The files that were written.
    pub written: Vec<String>,
    /// The files that were removed.
    pub removed: Vec<String>,
}

/// Puts a plan's files into a bottle, and removes what an earlier plan had and this one lacks.
///
/// If it is interrupted, running it again finishes the job.
pub fn apply(context: &Context, plan: &Plan, backend: &Backend) -> Result<Applied, Error> {
    let home = home::open(context, backend, &plan.account)?;

    let mut changes = Changes::new(plan, State::parse(&home.read(STATE_FILE)?)?);
    for (path, content, syntax) in [
        (SSH_CONFIG, &plan.ssh_config, Syntax::SshConfig),
        (GIT_CONFIG, &plan.git_config, Syntax::GitConfig),
    ] {
        let backup = changes.update_config(path, home.read(path)?, content, syntax)?;
        if let Some(backup) = backup {
            // The agent can work out this name. Reading it refuses a link that was planted there.
            home.read(&backup)?;

            context.warn(format_args!(
                "our part of {path} was edited; the file as it was is now {backup}"
            ));
        }
    }
    changes.update_known_hosts(&home.read(KNOWN_HOSTS)?, &plan.known_hosts);

    carry_out(home.as_ref(), &plan.keys, changes)
}

/// What must be done to the text files in a home.
struct Changes {
    old_state: State,
    new_state: State,
    files: Vec<Change>,
}

#[derive(Debug, Eq, PartialEq)]
enum Change {
    Write {
        path: String,
        bytes: Vec<u8>,
    },
    Remove {
        path: String,
    },
    /// The content is right, but the owner or the mode may not be.
    MakePrivate {
        path: String,
    },
}

impl Changes {
    fn new(plan: &Plan, old_state: State) -> Self {
        let new_state = State {
            version: STATE_VERSION,
            keys: plan.keys.iter().map(|key| key.path.clone()).collect(),
            ..State::default()
        };

        Self {
            old_state,
            new_state,
            files: Vec::new(),
        }
    }

    /// Makes `content` our block of the config file that holds `before`.
    ///
    /// If someone has edited our block, the file is backed up. This returns the backup's path.
    fn update_config(
        &mut self,
        path: &str,
        before: Vec<u8>,
        content: &str,
        syntax: Syntax,
    ) -> Result<Option<String>, Error> {
        let Some(mut file) = MarkedFile::parse(&before) else {
            let message = format!("{path} has our BEGIN line but no END line");
            return Err(Error::new(ErrorKind::DamagedState, message));
        };

        let mut backup = None;
        if !file.ours.is_empty() && !self.old_state.blocks.contains(&hash(&file.ours)) {
            let backup_path = format!("{path}.edited-{}", hash(&before));
            self.files.push(Change::Write {
                path: backup_path.clone(),
                bytes: before.clone(),
            });
            backup = Some(backup_path);
        }

        file.set_block(content, syntax);
        let has_our_text = !file.ours.is_empty();
        if has_our_text {
            self.new_state.blocks.insert(hash(&file.ours));
        }

        self.update_file(path, &before, file.to_bytes(), has_our_text);
        Ok(backup)
    }

    fn update_known_hosts(&mut self, before: &[u8], declared: &[String]) {
        let merged = known_hosts::merge(before, declared, &self.old_state.known_hosts);
        self.new_state.known_hosts = merged.ours;

        let has_our_text = !declared.is_empty();
        self.update_file(KNOWN_HOSTS, before, merged.text, has_our_text);
    }

    /// A file that stays the same and has nothing of ours in it is left entirely alone.
    fn update_file(&mut self, path: &str, before: &[u8], after: Vec<u8>, has_our_text: bool) {
        let path = path.to_owned();
        if before == after {
            if has_our_text {
                self.files.push(Change::MakePrivate { path });
            }
        } else if after.is_empty() {
            self.files.push(Change::Remove { path });
        } else {
            self.files.push(Change::Write { path, bytes: after });
        }
    }
}

fn carry_out(home: &dyn Home, keys: &[Key], changes: Changes) -> Result<Applied, Error> {
    home.create_folder(".ssh")?;
    home.create_folder(OUR_FOLDER)?;

    // Until the end, the state claims both the old files and the new ones. A run that is
    // interrupted then leaves nothing that the next one would not know to be ours.
    let interim_state = changes.new_state.union(&changes.old_state);
    if interim_state != changes.old_state {
        home.write(STATE_FILE, &files::encode_state(&interim_state)?)?;
    }

    // The keys go in before the config that names them, and the old ones go after it.
    let mut applied = Applied::default();
    for key in keys {
        let current = Zeroizing::new(home.read(&key.path)?);
        if current == key.bytes {
            home.set_owner_and_mode(&key.path, PRIVATE)?;
        } else {
            home.write(&key.path, &key.bytes)?;
            applied.written.push(key.path.clone());
        }
    }

    for change in changes.files {
        match change {
            Change::Write { path, bytes } => {
                home.write(&path, &bytes)?;
                applied.written.push(path);
            }
            Change::Remove { path } => {
                home.remove(&path)?;
                applied.removed.push(path);
            }
            Change::MakePrivate { path } => home.set_owner_and_mode(&path, PRIVATE)?,
        }
    }

    for path in changes.old_state.keys_dropped_by(&changes.new_state) {
        home.remove(path)?;
        applied.removed.push(path.to_owned());
    }

    if interim_state != changes.new_state {
        home.write(STATE_FILE, &files::encode_state(&changes.new_state)?)?;
    }
    Ok(applied)
}

fn hash(bytes: &[u8]) -> String {
    statefile::short_hash(bytes, HASH_DIGITS)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The changes that give the file `config`, which holds `before`, a block with `content`.
    fn decide(old_state: &State, before: &[u8], content: &str) -> Changes {
        let mut changes = Changes {
            old_state: old_state.clone(),
            new_state: State::default(),
            files: Vec::new(),
        };
        changes
            .update_config("config", before.to_vec(), content, Syntax::GitConfig)
            .unwrap();
        changes
    }

    #[test]
    fn a_file_is_written_then_kept_then_removed() {
        let first = decide(&State::default(), b"", "[url]\n");
        let [Change::Write { path, bytes }] = &first.files[..] else {
            panic!("{:?}", first.files);
        };

        let again = decide(&first.new_state, bytes, "[url]\n");
        assert_eq!(again.files, [Change::MakePrivate { path: path.clone() }]);

        let emptied = decide(&first.new_state, bytes, "");
        assert_eq!(emptied.files, [Change::Remove { path: path.clone() }]);
    }

    #[test]
    fn a_file_with_nothing_of_ours_is_left_alone() {
        assert_eq!(decide(&State::default(), b"[user]\n", "").files, []);
    }
}
