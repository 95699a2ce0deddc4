//! Finds the identity that opens a file, and troubles the user as little as it can.
//!
//! `candidates` lists the places that have not been looked at yet, and `loaded` holds the keys that
//! have been read from the others. `skipped` says why a key was not used.

mod candidates;
mod loaded;
mod locked;
mod parallel;
mod skipped;

use std::path::Path;
use std::sync::Arc;
use std::{fmt, slice};

use keymat::private::Question;
use keymat::{KeyFile, PrivateKey};

use self::candidates::{Candidate, Candidates};
use self::loaded::LoadedKeys;
pub use self::skipped::KeyFileError;
use self::skipped::Skipped;
use crate::{Header, OpenError, Plaintext, Recipient, Sealer, Search, Ui};

/// Opens sealed files with the keys that this machine has. Make one for each command.
///
/// A key is loaded only when those before it have failed. Keys that need nothing from the user are
/// tried first, and then plugins. Last comes an SSH key with a passphrase, if the file may be
/// sealed to it. A keyring picks at most one such key to ask about.
pub struct Keyring {
    search: Search,
    ui: Arc<dyn Ui>,
    candidates: Candidates,
    keys: LoadedKeys,
    /// The key that was unlocked last. It is kept so that it can sign an enrolment without a
    /// second prompt.
    last_unlocked: Option<PrivateKey>,
    /// Whether the user has been asked for a passphrase, even if they gave none.
    has_prompted: bool,
    /// The keys that could not be loaded or unlocked. These reasons hold for every file.
    skipped: Vec<Skipped>,
}

impl Keyring {
    /// Reads the files in [`Search::explicit`]. Every other key is loaded when it is needed.
    pub fn new(search: Search, ui: Arc<dyn Ui>) -> Result<Self, OpenError> {
        let mut keys = LoadedKeys::default();
        for path in &search.explicit {
            keys.add_file(path, &ui)
                .map_err(KeyFileError::into_open_error)?;
        }

        Ok(Self {
            candidates: Candidates::new(&search),
            search,
            ui,
            keys,
            last_unlocked: None,
            has_prompted: false,
            skipped: Vec::new(),
        })
    }

    /// Reads one more SSH key or age identity file, as if it were in [`Search::explicit`].
    ///
    /// Unlike that of [`Self::new`], this error keeps its cause, such as an [`std::io::Error`].
    pub fn add_file(&mut self, path: impl AsRef<Path>) -> Result<(), KeyFileError> {
        let path = path.as_ref();
        self.keys.add_file(path, &self.ui)?;
        self.search.explicit.push(path.to_owned());
        Ok(())
    }

    /// Opens a sealed file. This may run plugins and ask for a passphrase.
    pub fn open(&mut self, sealed: &[u8]) -> Result<Plaintext, OpenError> {
        if let Some(plaintext) = self.open_unattended(sealed)? {
            return Ok(plaintext);
        }

        let mut skipped_for_this_file = Vec::new();
        for plugin in &self.keys.plugins {
            match plugin.open(sealed) {
                Ok(Some(plaintext)) => return Ok(plaintext),
                Ok(None) => {}
                Err(error) => skipped_for_this_file.push(Skipped::PluginFailed(error)),
            }
        }

        let header = Header::read(sealed)?;
        if !self.has_prompted
            && let Some(key_file) = self.keys.locked.take_likeliest(&header, &self.search)
        {
            match self.unlock_and_add(&key_file) {
                // `has_prompted` is set by now, so this recurses only once.
                Ok(_) => return self.open(sealed),
                Err(error) => self.skipped.push(Skipped::KeyFile(error)),
            }
        }

        for path in self.keys.locked.likely_paths(&header, &self.search) {
            skipped_for_this_file.push(Skipped::Locked(path));
        }
        let all_skipped = self.skipped.iter().chain(&skipped_for_this_file);
        let reasons = all_skipped.map(Skipped::to_string).collect();
        Err(OpenError::NoIdentity(reasons))
    }

    /// Opens a sealed file, or returns `None` if no key does so without a passphrase or a plugin.
    pub fn open_unattended(&mut self, sealed: &[u8]) -> Result<Option<Plaintext>, OpenError> {
        let mut index = 0;
        while self.load_through(index) {
            if let Some(plaintext) = self.keys.unattended[index].open(sealed)? {
                // The next file is probably sealed to the same identity, so move it to the front.
                self.keys.unattended[..=index].rotate_right(1);
                return Ok(Some(plaintext));
            }
            index += 1;
        }

        // A damaged file is an error even if there was no identity to try on it.
        Header::read(sealed)?;
        Ok(None)
    }

    /// Opens many files, and returns their results in the same order.
    ///
    /// The identity that last opened a file is tried on all of them first, on several threads if
    /// there are enough files. The rest go through [`Self::open`] one by one, so any prompt comes
    /// from the calling thread.
    pub fn open_all(&mut self, files: &[&[u8]]) -> Vec<Result<Plaintext, OpenError>> {
        let Some(likeliest) = self.keys.unattended.first() else {
            return files.iter().map(|sealed| self.open(sealed)).collect();
        };
        let first_attempts = parallel::map(files, |sealed| likeliest.open(sealed));

        let mut results = Vec::with_capacity(files.len());
        for (sealed, first_attempt) in files.iter().zip(first_attempts) {
            results.push(match first_attempt {
                Ok(Some(plaintext)) => Ok(plaintext),
                // The error is not lost: `open` reports it if the file is damaged.
                Ok(None) | Err(_) => self.open(sealed),
            });
        }
        results
    }

    /// Opens a file, and seals it again with `sealer` under a fresh file key.
    pub fn reseal(&mut self, sealed: &[u8], sealer: &Sealer) -> Result<Vec<u8>, OpenError> {
        let plaintext = self.open(sealed)?;
        Ok(sealer.seal(&plaintext)?)
    }

    /// Whether this machine has a key for `recipient`, locked or not.
    ///
    /// This asks for no key's passphrase, but it may run plugins.
    pub fn holds(&mut self, recipient: &Recipient) -> bool {
        while let Some(candidate) = self.candidates.pop() {
            self.load(candidate);
        }

        self.keys.has_unattended(recipient)
            || self.keys.locked.contains(recipient)
            || self.a_plugin_holds(recipient)
    }

    /// Unlocks an SSH key so that the caller can sign with it, and adds it to the keyring.
    ///
    /// If that takes a passphrase, [`Self::open`] will not ask for another.
    pub fn unlock(&mut self, file: &KeyFile) -> Result<&PrivateKey, OpenError> {
        self.unlock_and_add(file)
            .map_err(KeyFileError::into_open_error)
    }

    fn unlock_and_add(&mut self, file: &KeyFile) -> Result<&PrivateKey, KeyFileError> {
        if let Some(key) = self.last_unlocked.take()
            && file.public_key().as_ref() == Some(key.public_key())
        {
            return Ok(self.last_unlocked.insert(key));
        }

        if file.is_encrypted() {
            self.has_prompted = true;
        }
        let key = file.unlock_with(&|question: Question<'_>| {
            let passphrase = self.ui.ask(&question.to_string())?;
            Ok(passphrase.into())
        })?;

        self.keys.add_ssh_key(&key, file.path())?;
        Ok(self.last_unlocked.insert(key))
    }

    /// Loads candidates until there is an unattended identity at `index`.
    ///
    /// Returns `false` if the candidates run out first.
    fn load_through(&mut self, index: usize) -> bool {
        while self.keys.unattended.len() <= index {
            let Some(candidate) = self.candidates.pop() else {
                return false;
            };
            self.load(candidate);
        }
        true
    }

    /// Adds the keys that `candidate` has, or records why it was skipped.
    fn load(&mut self, candidate: Candidate) {
        match candidate {
            Candidate::Agent => {
                let skipped = self.candidates.add_from_agent(&self.search);
                self.skipped.extend(skipped);
            }
            Candidate::Enrolled(enrolled) => match enrolled.identity() {
                Ok(identity) => self.keys.unattended.push(identity),
                Err(error) => self.skipped.push(Skipped::EnrolmentFailed(error)),
            },
            Candidate::File(path) => {
                // These paths are guesses, so it is no surprise if nothing is there.
                if path.is_file()
                    && let Err(error) = self.keys.add_file(&path, &self.ui)
                {
                    self.skipped.push(Skipped::KeyFile(error));
                }
            }
        }
    }

    /// A plugin identity does not reveal its recipient, so this seals a file and tries to open it.
    fn a_plugin_holds(&self, recipient: &Recipient) -> bool {
        if self.keys.plugins.is_empty() {
            return false;
        }

        // Any failure counts as "no", since the key could not be used on a real file either.
        let Ok(sealer) = Sealer::new(slice::from_ref(recipient), &self.ui) else {
            return false;
        };
        let Ok(sealed) = sealer.seal(b"") else {
            return false;
        };
        self.keys
            .plugins
            .iter()
            .any(|plugin| matches!(plugin.open(&sealed), Ok(Some(_))))
    }
}

impl fmt::Debug for Keyring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keyring")
            .field("ready", &self.keys.unattended)
            .finish_non_exhaustive()
    }
}
