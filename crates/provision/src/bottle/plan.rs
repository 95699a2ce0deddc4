//! Decides which files belong in a bottle's home, whatever kind of sandbox it is.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use keymat::KeyFile;
use manifest::bottle::{Bottle, Gate, Stanza};
use safefs::{Input, Limit};
use serde_json::{Map, Value, json};
use zeroize::Zeroizing;

use crate::account::{is_user_name, usual_home};
use crate::files::HASH_DIGITS;
use crate::{Context, Error, ErrorKind};

/// What belongs in a bottle's home. Its `Debug` form shows no key material.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// Whose home it is.
    pub account: Account,
    /// The private keys to copy in, each once.
    pub keys: Vec<Key>,
    /// Our part of `~/.ssh/config`.
    pub ssh_config: String,
    /// Our lines of `~/.ssh/known_hosts`.
    pub known_hosts: Vec<String>,
    /// Our part of `~/.gitconfig`.
    pub git_config: String,
    bottle: Bottle,
}

impl Plan {
    /// Reads the keys that `bottle` names, and renders its files.
    ///
    /// With a `gate`, git is configured to reach each remote through that proxy.
    pub fn new(
        context: &Context,
        bottle: Bottle,
        account: Account,
        gate: Option<&Gate>,
    ) -> Result<Self, Error> {
        let staged = StagedKeys::read(context, bottle.stanzas(), &account)?;

        let ssh_config = bottle.ssh_config(|stanza| staged.path_for(context, stanza));
        let git_config = match gate {
            Some(gate) => bottle.git_config(gate),
            None => String::new(),
        };

        Ok(Self {
            account,
            keys: staged.keys,
            ssh_config,
            known_hosts: bottle.known_hosts().to_vec(),
            git_config,
            bottle,
        })
    }

    /// Our text for each file that we have any for, with the file's path from the home.
    pub fn files(&self) -> Vec<(&'static str, String)> {
        let known_hosts = self
            .known_hosts
            .iter()
            .map(|line| format!("{line}\n"))
            .collect();

        let mut files = vec![
            (SSH_CONFIG, self.ssh_config.clone()),
            (KNOWN_HOSTS, known_hosts),
            (GIT_CONFIG, self.git_config.clone()),
        ];
        files.retain(|(_path, text)| !text.is_empty());
        files
    }

    /// The plan as JSON, with no key material. `other` holds the manifest's remaining blocks.
    pub fn to_json(&self) -> Value {
        let mut keys = Vec::new();
        for key in &self.keys {
            keys.push(json!({
                "source": key.source.to_string_lossy(),
                "path": self.account.absolute(&key.path),
                "mode": "0600",
            }));
        }

        let mut files = Vec::new();
        for (path, text) in self.files() {
            files.push(json!({ "path": self.account.absolute(path), "content": text }));
        }

        let mut remotes = Map::new();
        for remote in self.bottle.remotes() {
            remotes.insert(remote.name.clone(), remote.upstream.to_string().into());
        }

        json!({
            "user": self.account.user,
            "home": self.account.home,
            "keys": keys,
            "files": files,
            "remotes": remotes,
            "other": self.bottle.other,
        })
    }
}

/// The agent's account in a bottle.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Account {
    pub(super) user: String,
    pub(super) home: String,
}

impl Account {
    /// The account `user`, whose home is by default `/home/USER`, or `/root` for root.
    ///
    /// Both go into commands and config files unquoted, so unusual characters are refused.
    pub fn new(user: &str, home: Option<&str>) -> Result<Self, Error> {
        let home = match home {
            Some(home) => home.trim_end_matches('/').to_owned(),
            None => usual_home(user),
        };

        let is_home_plain = home
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"/._-+@".contains(&byte));
        if !is_user_name(user) || !is_home_plain || !home.starts_with('/') {
            let message = "the user has only letters, digits and ._-, \
                           and the home is an absolute path of those";
            return Err(Error::new(ErrorKind::InvalidName, message));
        }

        Ok(Self {
            user: user.to_owned(),
            home,
        })
    }

    /// The home folder, as a path in the bottle.
    pub fn home(&self) -> &str {
        &self.home
    }

    fn absolute(&self, path_from_home: &str) -> String {
        format!("{}/{path_from_home}", self.home)
    }
}

/// The keys of a bottle's stanzas, which are the `Host` blocks of its ssh config.
///
/// Stanzas whose key files are identical share one copy.
#[derive(Default)]
struct StagedKeys {
    keys: Vec<Key>,
    /// The absolute path in the bottle for each path on the host.
    paths: HashMap<PathBuf, String>,
}

impl StagedKeys {
    fn read(context: &Context, stanzas: &[Stanza], account: &Account) -> Result<Self, Error> {
        // A shared copy is named after the first of its sources. Sorting makes that name
        // independent of the order in the manifest.
        let mut stanzas: Vec<&Stanza> = stanzas.iter().collect();
        stanzas.sort_by_cached_key(|stanza| key_source(context, stanza));

        let mut staged = Self::default();
        for stanza in stanzas {
            let source = key_source(context, stanza);
            let key = Key::read(context, &source).map_err(|error| stanza.blame_identity(error))?;

            if let Some(same) = staged.keys.iter().find(|other| other.bytes == key.bytes) {
                staged.paths.insert(source, account.absolute(&same.path));
                continue;
            }

            if let Some(reason) = key.why_unusable() {
                context.warn(stanza.blame_identity(reason));
            }
            staged.paths.insert(source, account.absolute(&key.path));
            staged.keys.push(key);
        }
        Ok(staged)
    }

    /// The path in the bottle of a stanza's key.
    fn path_for(&self, context: &Context, stanza: &Stanza) -> String {
        // `read` has made an entry for every stanza, so the default is never used.
        let path = self.paths.get(&key_source(context, stanza));
        path.cloned().unwrap_or_default()
    }
}

/// The path on the host of a stanza's key. A relative one starts at the manifest's folder.
fn key_source(context: &Context, stanza: &Stanza) -> PathBuf {
    let manifest_folder = context.folder.join(&stanza.file).with_file_name("");
    context.expand_path(&stanza.identity_file, &manifest_folder)
}

/// A private key to copy into a bottle.
#[derive(Clone)]
#[non_exhaustive]
pub struct Key {
    /// Its path on the host.
    pub source: PathBuf,
    /// Its path from the bottle's home. The name is a hash, so that it does not show the agent
    /// the path on the host.
    pub path: String,
    pub(super) bytes: Zeroizing<Vec<u8>>,
}

impl Key {
    fn read(context: &Context, source: &Path) -> Result<Self, safefs::Error> {
        let input = Input::open(source, Limit::KEY_FILE)?;
        // Only a regular file has a size.
        if input.size().is_none() {
            return Err(safefs::Error::new(source, safefs::ErrorKind::NotRegular));
        }

        // Hashing the path from the home gives one manifest the same names on every machine.
        let real_source = canonical_or_given(source);
        let real_home = canonical_or_given(&context.home);
        let from_home = real_source.strip_prefix(real_home).unwrap_or(&real_source);
        let hash = statefile::short_hash(from_home.as_os_str().as_encoded_bytes(), HASH_DIGITS);

        Ok(Self {
            source: source.to_owned(),
            path: format!("{KEY_PREFIX}{hash}"),
            bytes: input.read_secret()?,
        })
    }

    /// Why ssh in the bottle could not log in with this key, if it could not.
    fn why_unusable(&self) -> Option<String> {
        match KeyFile::parse(&self.bytes, &self.source) {
            Ok(file) if file.is_encrypted() => {
                Some("the key has a passphrase, which nobody in the bottle can type".into())
            }
            Ok(_) => None,
            Err(error) => Some(format!("ssh will not be able to use it: {error}")),
        }
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key")
            .field("source", &self.source)
            .field("path", &self.path)
            .finish_non_exhaustive()
    }
}

/// The canonical form of `path`, or `path` itself if it cannot be resolved.
///
/// That is no error, because the result is only hashed to make a file name.
fn canonical_or_given(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| path.to_owned())
}

// Paths from the bottle's home.
pub(super) const SSH_CONFIG: &str = ".ssh/config";
pub(super) const KNOWN_HOSTS: &str = ".ssh/known_hosts";
pub(super) const GIT_CONFIG: &str = ".gitconfig";
pub(super) const OUR_FOLDER: &str = ".ssh/bottle";
pub(super) const STATE_FILE: &str = ".ssh/bottle/state.json";
pub(super) const KEY_PREFIX: &str = ".ssh/bottle/key-";
