use std::collections::VecDeque;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, thread};

use keymat::agent::AgentKey;
use keymat::private::{FormatError, LoadError, Question};
use keymat::{KeyFile, PrivateKey, PublicKey};
use safefs::{Input, Limit, Printable};

use crate::{Enrolment, Header, Identity, Plaintext, Recipient, SealError, Sealer, Search, Ui};

/// The identities of one command, each loaded only once it is needed.
///
/// Those that need nothing of the user come first, then plugins, and last a locked
/// SSH key that can help. The user is asked about one key at most.
pub struct Keyring {
    search: Search,
    ui: Arc<dyn Ui>,
    steps: VecDeque<Step>,
    /// Loaded identities, the last one to open anything first.
    ready: Vec<Identity>,
    plugins: Vec<Identity>,
    locked: Vec<(KeyFile, Option<PublicKey>)>,
    /// The key that the user unlocked, kept in case it must sign an enrolment.
    unlocked: Option<PrivateKey>,
    asked: bool,
    /// Why candidates were passed over.
    notes: Vec<String>,
}

enum Step {
    Agent,
    Enrolled(Box<(Enrolment, AgentKey)>),
    Path(PathBuf),
}

/// Why a file was not opened. No variant holds a secret.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// It is not an age file, or was altered.
    #[error("it is damaged, or not an age file")]
    Damaged,
    /// It is of a later age format.
    #[error("it is in a newer age format")]
    Version,
    /// No identity fits. Holds a printable reason for each candidate passed over.
    #[error("no key on this machine opens it{}", .0.iter().map(|note| format!("; {note}")).collect::<String>())]
    NoIdentity(Vec<String>),
    /// A file that was named cannot be used. Holds a printable reason.
    #[error("{0}")]
    Named(String),
    /// A plugin failed. Holds a printable reason.
    #[error("the plugin failed: {0}")]
    Plugin(String),
    /// The file opened, but could not be sealed again.
    #[error(transparent)]
    Seal(#[from] SealError),
}

impl Keyring {
    /// Reads the files that were named. Everything else waits until it is needed.
    pub fn new(search: Search, ui: Arc<dyn Ui>) -> Result<Self, OpenError> {
        let steps = [Step::Agent]
            .into_iter()
            .chain(search.paths.iter().cloned().map(Step::Path))
            .collect();
        let (ready, plugins, locked, notes) = Default::default();
        let mut keyring = Self {
            search,
            ui,
            steps,
            ready,
            plugins,
            locked,
            unlocked: None,
            asked: false,
            notes,
        };
        for path in keyring.search.explicit.clone() {
            keyring.load(&path).map_err(OpenError::Named)?;
        }
        Ok(keyring)
    }

    /// Opens a sealed file.
    pub fn open(&mut self, sealed: &[u8]) -> Result<Plaintext, OpenError> {
        if let Some(plaintext) = self.open_unattended(sealed)? {
            return Ok(plaintext);
        }
        let mut notes = Vec::new();
        for plugin in &self.plugins {
            match plugin.open(sealed) {
                Ok(Some(plaintext)) => return Ok(plaintext),
                Ok(None) => {}
                Err(error) => notes.push(error.to_string()),
            }
        }
        let header = Header::read(sealed)?;
        if let Some(index) = self.helpers(&header).next().filter(|_| !self.asked) {
            let (file, _) = self.locked.remove(index);
            match self.unlock(&file).map(drop) {
                Ok(()) => return self.open(sealed),
                Err(why) => self.notes.push(why.to_string()),
            }
        }
        let untried = self
            .helpers(&header)
            .map(|index| Printable::path(self.locked[index].0.path()));
        notes.extend(untried.map(|path| format!("{path} is locked, and might if it is named")));
        Err(OpenError::NoIdentity([self.notes.clone(), notes].concat()))
    }

    /// Opens a sealed file if that takes no passphrase and no plugin.
    pub fn open_unattended(&mut self, sealed: &[u8]) -> Result<Option<Plaintext>, OpenError> {
        let mut tried = 0;
        loop {
            while let Some(identity) = self.ready.get(tried) {
                if let Some(plaintext) = identity.open(sealed)? {
                    self.ready[..=tried].rotate_right(1);
                    return Ok(Some(plaintext));
                }
                tried += 1;
            }
            if !self.step() {
                return Header::read(sealed).map(|_| None);
            }
        }
    }

    /// Opens many files, on several cores where the last identity that worked fits them.
    pub fn open_all(&mut self, files: &[&[u8]]) -> Vec<Result<Plaintext, OpenError>> {
        let likely = self.ready.first();
        let quick = |files: &[&[u8]]| -> Vec<_> {
            files.iter().map(|file| likely?.open(file).ok()?).collect()
        };
        let cores = thread::available_parallelism().map_or(1, |count| count.get().min(8));
        let opened: Vec<_> = thread::scope(|scope| {
            let mut shares = files.chunks(files.len().div_ceil(cores).max(16));
            let own = shares.next().unwrap_or_default();
            let spawn = |share| {
                (
                    share,
                    thread::Builder::new().spawn_scoped(scope, move || quick(share)),
                )
            };
            let others: Vec<_> = shares.map(spawn).collect();
            let rest = others.into_iter().flat_map(|(share, thread)| {
                thread
                    .ok()
                    .and_then(|thread| thread.join().ok())
                    .unwrap_or_else(|| quick(share))
            });
            quick(own).into_iter().chain(rest).collect()
        });
        opened
            .into_iter()
            .zip(files)
            .map(|(found, file)| found.map_or_else(|| self.open(file), Ok))
            .collect()
    }

    /// Opens a file and seals it again under a fresh file key.
    pub fn reseal(&mut self, sealed: &[u8], sealer: &Sealer) -> Result<Vec<u8>, OpenError> {
        Ok(sealer.seal(&self.open(sealed)?)?)
    }

    /// Whether this machine has a key for `recipient`, locked or not. No passphrase is asked.
    pub fn holds(&mut self, recipient: &Recipient) -> bool {
        while self.step() {}
        let through_plugin = || {
            let sealer = Sealer::new(std::slice::from_ref(recipient), &self.ui).ok()?;
            let sealed = sealer.seal(b"").ok()?;
            self.plugins
                .iter()
                .find_map(|plugin| plugin.open(&sealed).ok()?)
        };
        self.ready
            .iter()
            .any(|identity| identity.recipient() == Some(recipient))
            || self
                .locked
                .iter()
                .filter_map(|(_, key)| key.as_ref())
                .any(|key| recipient.is_key(key))
            || (!self.plugins.is_empty() && through_plugin().is_some())
    }

    /// Unlocks an SSH key for signing, and adds it. That counts as the command's one question.
    pub fn unlock(&mut self, file: &KeyFile) -> Result<&PrivateKey, OpenError> {
        let wanted = file.public_key();
        let key = match self
            .unlocked
            .take()
            .filter(|key| Some(key.public_key()) == wanted.as_ref())
        {
            Some(key) => key,
            None => {
                self.asked |= file.is_encrypted();
                let ask =
                    |question: Question<'_>| self.ui.ask(&question.to_string()).map(Into::into);
                let key = file
                    .unlock_with(&ask)
                    .map_err(|error| OpenError::Named(error.to_string()))?;
                self.add_key(&key, file.path()).map_err(OpenError::Named)?;
                key
            }
        };
        Ok(self.unlocked.insert(key))
    }

    /// The locked keys that may open the file, as indices, the surest first.
    fn helpers(&self, header: &Header) -> impl Iterator<Item = usize> + use<> {
        let expected = |key: &PublicKey| {
            self.search
                .recipients
                .as_ref()
                .is_none_or(|known| known.iter().any(|one| one.is_key(key)))
        };
        let rank = |(file, key): &(KeyFile, Option<PublicKey>)| {
            let named = self.search.explicit.iter().any(|path| path == file.path());
            match key {
                Some(key) if header.names(key) => Some(0),
                Some(key) if header.may_hide(key) && (named || expected(key)) => Some(1),
                None if named => Some(1),
                _ => None,
            }
        };
        let mut ranked: Vec<_> = self
            .locked
            .iter()
            .zip(0..)
            .filter_map(|(key, n)| Some((rank(key)?, n)))
            .collect();
        ranked.sort_unstable();
        ranked.into_iter().map(|(_, index)| index)
    }

    /// Loads the next candidate. Returns `false` when there is none.
    fn step(&mut self) -> bool {
        let outcome = match self.steps.pop_front() {
            None => return false,
            Some(Step::Agent) => self.list_agent(),
            Some(Step::Enrolled(pair)) => {
                let derived = pair.0.identity(&pair.1).map_err(|error| error.to_string());
                derived.map(|identity| self.ready.push(identity))
            }
            Some(Step::Path(path)) if path.is_file() => self.load(&path),
            Some(Step::Path(_)) => Ok(()),
        };
        self.notes.extend(outcome.err());
        true
    }

    fn list_agent(&mut self) -> Result<(), String> {
        let keys = self
            .search
            .agent
            .as_ref()
            .map_or(Ok(Vec::new()), |agent| agent.keys());
        let keys = keys.map_err(|error| error.to_string())?;
        for enrolment in self.search.enrolments.iter().rev() {
            let is_enrolled = |key: &&AgentKey| key.credential().is_key(enrolment.key());
            match keys.iter().find(is_enrolled) {
                Some(key) => self
                    .steps
                    .push_front(Step::Enrolled(Box::new((enrolment.clone(), key.clone())))),
                None => self.notes.push(format!(
                    "ssh-agent does not hold {}",
                    enrolment.key().fingerprint()
                )),
            }
        }
        let paths = keys
            .iter()
            .map(|key| Path::new(OsStr::from_bytes(key.comment().as_bytes())));
        self.steps.extend(
            paths
                .filter(|path| path.is_absolute())
                .map(|path| Step::Path(path.into())),
        );
        Ok(())
    }

    fn load(&mut self, path: &Path) -> Result<(), String> {
        let input = Input::open(path, Limit::KEY_FILE).map_err(|error| error.to_string())?;
        let text = input
            .read_secret_text()
            .map_err(|error| error.to_string())?;
        let file = match KeyFile::parse(&text, path) {
            Err(LoadError::Format {
                error: FormatError::NotPrivateKey,
                ..
            }) => {
                let found = Identity::parse_file(&text, &self.ui);
                for identity in
                    found.map_err(|error| format!("{}: {error}", Printable::path(path)))?
                {
                    if identity.is_plugin() {
                        &mut self.plugins
                    } else {
                        &mut self.ready
                    }
                    .push(identity);
                }
                return Ok(());
            }
            parsed => parsed.map_err(|error| error.to_string())?,
        };
        safefs::check_private(&input).map_err(|error| error.to_string())?;
        if !file.is_encrypted() {
            return self.add_key(&file.unlock(None).map_err(|error| error.to_string())?, path);
        }
        let key = file
            .public_line()
            .ok()
            .map(|line| line.credential.key().clone());
        if key.is_none() || !self.locked.iter().any(|(_, known)| *known == key) {
            self.locked.push((file, key));
        }
        Ok(())
    }

    fn add_key(&mut self, key: &PrivateKey, path: &Path) -> Result<(), String> {
        let identities = Identity::from_ssh(key)
            .map_err(|error| format!("{}: {error}", Printable::path(path)))?;
        self.ready.extend(identities);
        Ok(())
    }
}

impl fmt::Debug for Keyring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keyring")
            .field("ready", &self.ready)
            .finish_non_exhaustive()
    }
}
