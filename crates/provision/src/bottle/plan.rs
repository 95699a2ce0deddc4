use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use keymat::KeyFile;
use manifest::bottle::{Bottle, Gate, Stanza};
use safefs::{Input, Limit};
use serde_json::{Value, json};
use zeroize::Zeroizing;

use crate::lace::workspace::is_user;
use crate::{Context, Error};

/// The agent's account in the bottle.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Account {
    pub(super) user: String,
    pub(super) home: String,
}

/// What belongs in the bottle's home, whatever the backend. Printing it shows no key material.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// Whose home it is.
    pub account: Account,
    /// The keys to stage, each once.
    pub keys: Vec<Key>,
    /// Our part of `~/.ssh/config`.
    pub ssh_config: String,
    /// Our lines of `~/.ssh/known_hosts`.
    pub known_hosts: Vec<String>,
    /// Our part of `~/.gitconfig`.
    pub git_config: String,
    bottle: Bottle,
}

/// A key to stage.
#[derive(Clone)]
#[non_exhaustive]
pub struct Key {
    /// Where it is on the host.
    pub source: PathBuf,
    /// Where it goes, from the home. It depends only on where it is under the host's home.
    pub path: String,
    pub(super) bytes: Zeroizing<Vec<u8>>,
}

impl Account {
    /// The default home is `/home/USER`. Both go into commands and config, so both must be plain.
    pub fn new(user: &str, home: Option<&str>) -> Result<Self, Error> {
        let home = home.map_or_else(
            || {
                if user == "root" {
                    "/root".into()
                } else {
                    format!("/home/{user}")
                }
            },
            |home| home.trim_end_matches('/').into(),
        );
        let plain = home
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"/._-+@".contains(&byte));
        if !is_user(user) || !plain || !home.starts_with('/') {
            return Err(Error::new(
                "the user has only letters, digits and ._-, and the home is an absolute path of those",
            ));
        }
        Ok(Self {
            user: user.into(),
            home,
        })
    }

    /// The home folder.
    pub fn home(&self) -> &str {
        &self.home
    }
}

impl Plan {
    /// Reads the keys, and renders the files. With `gate`, git is sent through it.
    pub fn new(
        context: &Context,
        bottle: Bottle,
        account: Account,
        gate: Option<&Gate>,
    ) -> Result<Self, Error> {
        let source = |stanza: &Stanza| {
            context.expand(
                &stanza.identity_file,
                &context.folder.join(&stanza.file).with_file_name(""),
            )
        };
        let mut stanzas: Vec<_> = bottle
            .stanzas()
            .iter()
            .map(|stanza| (source(stanza), stanza))
            .collect();
        // Of two paths to one key, the same one names it whatever their order in the manifest.
        stanzas.sort_by(|a, b| a.0.cmp(&b.0));
        let (mut keys, mut staged) = (Vec::<Key>::new(), HashMap::new());
        for (source, stanza) in stanzas {
            let key = Key::read(context, &source).map_err(|why| stanza.blame_identity(why))?;
            let same = keys
                .iter()
                .find(|other| other.bytes == key.bytes)
                .map(|other| other.path.clone());
            staged.insert(
                source,
                format!("{}/{}", account.home, same.as_ref().unwrap_or(&key.path)),
            );
            if same.is_none() {
                key.trouble()
                    .inspect(|why| context.warn(stanza.blame_identity(why)));
                keys.push(key);
            }
        }
        let ssh_config =
            bottle.ssh_config(|stanza| staged.get(&source(stanza)).cloned().unwrap_or_default());
        let git_config = gate.map(|gate| bottle.git_config(gate)).unwrap_or_default();
        Ok(Self {
            account,
            keys,
            ssh_config,
            known_hosts: bottle.known_hosts().to_vec(),
            git_config,
            bottle,
        })
    }

    /// The rendered files that are not empty, each with its path from the home.
    pub fn files(&self) -> Vec<(&'static str, String)> {
        let known_hosts = self
            .known_hosts
            .iter()
            .map(|line| format!("{line}\n"))
            .collect();
        let files = [
            (SSH_CONFIG, self.ssh_config.clone()),
            (KNOWN_HOSTS, known_hosts),
            (GIT_CONFIG, self.git_config.clone()),
        ];
        files
            .into_iter()
            .filter(|(_, text)| !text.is_empty())
            .collect()
    }

    /// The plan for a script, with the blocks that pass through.
    pub fn to_json(&self) -> Value {
        let Account { user, home } = &self.account;
        let keys = self.keys.iter().map(|key| json!({ "source": key.source.to_string_lossy(), "path": format!("{home}/{}", key.path), "mode": "0600" }));
        let files = self
            .files()
            .into_iter()
            .map(|(path, text)| json!({ "path": format!("{home}/{path}"), "content": text }));
        let remotes = self
            .bottle
            .remotes()
            .iter()
            .map(|remote| (remote.name.clone(), remote.upstream.to_string()));
        json!({
            "user": user,
            "home": home,
            "keys": keys.collect::<Value>(),
            "files": files.collect::<Value>(),
            "remotes": remotes.collect::<Value>(),
            "other": self.bottle.other,
        })
    }
}

impl Key {
    fn read(context: &Context, source: &Path) -> Result<Self, safefs::Error> {
        let input = Input::open(source, Limit::KEY_FILE)?;
        if input.size().is_none() {
            return Err(safefs::Error::new(source, safefs::ErrorKind::NotRegular));
        }
        let real = |path: &Path| fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let place = real(source);
        let name = crate::short_hash(
            place
                .strip_prefix(real(&context.home))
                .unwrap_or(&place)
                .as_os_str()
                .as_encoded_bytes(),
        );
        Ok(Self {
            source: source.to_owned(),
            path: format!("{FOLDER}/key-{name}"),
            bytes: input.read_secret()?,
        })
    }

    fn trouble(&self) -> Option<String> {
        match KeyFile::parse(&self.bytes, &self.source) {
            Ok(file) => file
                .is_encrypted()
                .then(|| "the key has a passphrase, which nobody in the bottle can type".into()),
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

pub(super) const SSH_CONFIG: &str = ".ssh/config";
pub(super) const KNOWN_HOSTS: &str = ".ssh/known_hosts";
pub(super) const GIT_CONFIG: &str = ".gitconfig";
pub(super) const FOLDER: &str = ".ssh/bottle";
