//! The one key that is ever generated: `~/.config/lace/ssh/id_ed25519`.
//!
//! Containers mount its `.pub` file, and a mount follows the inode, not the name. So that
//! file is always rewritten in place. The private key is the truth: whatever a kill
//! leaves of the `.pub`, the next run rebuilds it.

use std::fs::{self, OpenOptions};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use keymat::{KeyFile, KeyLine, KeySpec, PrivateKey, PublicKey};
use safefs::{Input, Limit, Lock, PRIVATE, PUBLIC, Printable, with_suffix};

use crate::{Context, Error};

/// The managed key pair.
#[derive(Clone, Debug)]
pub struct ManagedKey {
    context: Context,
    folder: PathBuf,
}

/// The pair, once it is whole.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Ensured {
    /// The public half.
    pub key: PublicKey,
    /// Whether this call made it.
    pub generated: bool,
}

impl ManagedKey {
    /// Names the key. Nothing is read yet.
    pub fn new(context: &Context) -> Self {
        Self {
            context: context.clone(),
            folder: context.lace_folder().join("ssh"),
        }
    }

    /// The private half's path.
    pub fn path(&self) -> PathBuf {
        self.folder.join("id_ed25519")
    }

    /// The public half's path.
    pub fn public_path(&self) -> PathBuf {
        self.with(".pub")
    }

    /// The public half, if the private key exists. It changes nothing.
    pub fn read(&self) -> Result<Option<PublicKey>, Error> {
        Ok(public_half(&self.path())?.map(|line| line.credential.key().clone()))
    }

    /// Makes the pair if it is missing, and repairs it if need be. A private key is never overwritten.
    pub fn ensure(&self) -> Result<Ensured, Error> {
        self.warn_of_modes();
        if let Some(key) = self
            .read()?
            .filter(|key| self.is_published(key) && !safefs::exists(&self.with(".new")))
        {
            return Ok(Ensured {
                key,
                generated: false,
            });
        }
        let _lock = self.lock()?;
        self.repair()
    }

    /// Replaces the pair, and keeps the old one as `.old` and `.old.pub`.
    pub(super) fn rotate(&self) -> Result<Ensured, Error> {
        let _lock = self.lock()?;
        let before = self.repair()?;
        if before.generated {
            return Ok(before);
        }
        generate(&self.with(".new"))?;
        self.repair()
    }

    /// Whether the `.pub` file admits `key`, as sshd would read it.
    pub(super) fn is_published(&self, key: &PublicKey) -> bool {
        let text = Input::open(&self.public_path(), Limit::KEY_FILE).and_then(|input| input.read());
        text.is_ok_and(|text| lists(&text, key))
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    /// The caller holds the lock. A rotation is under way for as long as `.new` exists.
    fn repair(&self) -> Result<Ensured, Error> {
        let (path, new) = (self.path(), self.with(".new"));
        if public_half(&new)?.is_some() {
            if let Some(old) = public_half(&path)? {
                safefs::replace(
                    &self.with(".old"),
                    &Input::open(&path, Limit::KEY_FILE)?.read_secret()?,
                    PRIVATE,
                )?;
                safefs::replace(
                    &self.with(".old.pub"),
                    &safefs::with_line(b"", &old.to_bytes()),
                    PUBLIC,
                )?;
            }
            let renamed =
                fs::rename(&new, &path).and_then(|()| fs::File::open(&self.folder)?.sync_all());
            renamed.map_err(safefs::Error::writing(&path))?;
        }
        let (line, generated) = match public_half(&path)? {
            Some(line) => (line, false),
            None => (generate(&path)?, true),
        };
        let key = line.credential.key().clone();
        if !self.is_published(&key) {
            self.publish(&line)?;
        }
        let legacy = self.context.home.join(".ssh/lace_devcontainer");
        if generated {
            self.context.say(format_args!(
                "generated the key {} ({})",
                Printable::path(&path),
                key.fingerprint()
            ));
        }
        if generated && safefs::exists(&legacy) {
            self.context.say(
                "found an older lace key at ~/.ssh/lace_devcontainer; to go on using it, run: \
                 mv ~/.ssh/lace_devcontainer ~/.config/lace/ssh/id_ed25519 && lace-ssh ensure",
            );
        }
        Ok(Ensured { key, generated })
    }

    fn publish(&self, line: &KeyLine) -> Result<(), Error> {
        let (path, text) = (self.public_path(), safefs::with_line(b"", &line.to_bytes()));
        // `docker run -v` makes an empty folder where a missing file should be.
        _ = fs::remove_dir(&path);
        // Through a link, the write would reach the user's own file.
        if fs::symlink_metadata(&path)
            .is_ok_and(|found| found.is_symlink() || (found.is_file() && found.nlink() > 1))
        {
            fs::remove_file(&path).map_err(safefs::Error::writing(&path))?;
        }
        let Some(input) = Input::open_if_present(&path, Limit::KEY_FILE)? else {
            return Ok(safefs::create(&path, &text, PUBLIC)?);
        };
        let before = input.read()?;
        if !before.is_empty() && fs::read(self.with(".old.pub")).ok().as_ref() != Some(&before) {
            let copy = self.with(".pub.bak");
            safefs::replace(&copy, &before, PUBLIC)?;
            self.context.warn(format_args!(
                "the .pub file did not match the key; it is now {}",
                Printable::path(&copy)
            ));
        }
        let rewrite = || {
            let file = OpenOptions::new().write(true).open(&path)?;
            file.write_all_at(&text, 0)?;
            file.set_len(text.len() as u64)?;
            file.sync_all()
        };
        Ok(rewrite().map_err(safefs::Error::writing(&path))?)
    }

    /// The modes may be so on purpose, and are left as they are.
    fn warn_of_modes(&self) {
        for (path, proper) in [(self.folder.clone(), 0o700), (self.path(), 0o600)] {
            if let Some(mode) = fs::metadata(&path)
                .ok()
                .map(|found| found.mode() & 0o777)
                .filter(|mode| mode & 0o077 != 0)
            {
                let path = Printable::path(&path).shell_word();
                self.context.warn(format_args!(
                    "{path} is open to other users (mode {mode:04o}); run: chmod {proper:o} {path}"
                ));
            }
        }
    }

    fn lock(&self) -> Result<Lock, Error> {
        safefs::create_private_dir(&self.folder)?;
        let lock = Lock::acquire(&self.folder.join(".lock"))?;
        // A kill can leave a staged copy of a private key behind.
        let entries = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        for stale in entries.filter(|entry| {
            entry
                .file_name()
                .as_encoded_bytes()
                .starts_with(b".staged-")
        }) {
            _ = fs::remove_file(stale.path());
        }
        Ok(lock)
    }

    fn with(&self, suffix: &str) -> PathBuf {
        with_suffix(&self.path(), suffix)
    }
}

/// Whether the text of an authorized_keys file has a line for `key`.
pub(super) fn lists(text: &[u8], key: &PublicKey) -> bool {
    let lines = safefs::lines(text).filter(|line| !safefs::is_blank_or_comment(line.content));
    lines
        .flat_map(|line| KeyLine::parse_prefixed(line.content))
        .any(|(_, line)| line.credential.is_key(key))
}

/// The public line of a private key file, if that exists.
pub(super) fn public_half(path: &Path) -> Result<Option<KeyLine>, Error> {
    let Some(input) = Input::open_if_present(path, Limit::KEY_FILE)? else {
        return Ok(None);
    };
    let line = KeyFile::read(&input).and_then(|file| file.public_line());
    line.map(Some).map_err(|error| {
        Error::new(error).remedied_by("it is never overwritten; move it away to get a new key")
    })
}

fn generate(path: &Path) -> Result<KeyLine, Error> {
    let key = PrivateKey::generate(KeySpec::Ed25519)
        .map_err(Error::new)?
        .with_comment("lace-devcontainer");
    key.save(path, None).map_err(Error::new)?;
    Ok(key.public_line())
}
