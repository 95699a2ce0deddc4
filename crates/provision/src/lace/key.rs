//! The managed key, `~/.config/lace/ssh/id_ed25519`: the only key that is ever generated.
//!
//! Containers mount its `.pub` file. A mount follows the inode and not the name, so that file is
//! always rewritten in place, which is not atomic. The private key is therefore the authority: if
//! a run is killed halfway, the next one rebuilds the `.pub` file from it.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use keymat::{KeyFile, KeyLine, KeySpec, PrivateKey, PublicKey};
use safefs::{Input, Limit, Lock, PRIVATE, PUBLIC, Printable};

use crate::{Context, Error, ErrorKind};

/// The key pair that lace-ssh generates and logs in with. All projects share it.
#[derive(Clone, Debug)]
pub struct ManagedKey {
    context: Context,
    folder: PathBuf,
}

/// The managed key, once both of its files exist and agree.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Ensured {
    /// The public key.
    pub key: PublicKey,
    /// Whether there was no key before, so that this call generated the first.
    pub generated: bool,
}

impl ManagedKey {
    /// Locates the key in the context's home folder. Nothing is read yet.
    pub fn new(context: &Context) -> Self {
        Self {
            context: context.clone(),
            folder: context.lace_folder().join("ssh"),
        }
    }

    /// The path of the private key.
    pub fn path(&self) -> PathBuf {
        self.folder.join("id_ed25519")
    }

    /// The path of the public key.
    pub fn public_path(&self) -> PathBuf {
        self.path_with(".pub")
    }

    /// The public key, or `None` if there is no private key yet. This changes nothing.
    pub fn read(&self) -> Result<Option<PublicKey>, Error> {
        read_public_half(&self.path())
    }

    /// Generates the pair if it is missing, and repairs its `.pub` file if that is wrong.
    ///
    /// An existing private key is never overwritten, even if it cannot be read.
    pub fn ensure(&self) -> Result<Ensured, Error> {
        self.warn_if_open_to_others(&self.folder, 0o700);
        self.warn_if_open_to_others(&self.path(), 0o600);

        // Usually all is in order, and then no lock is needed.
        if let Some(key) = self.read()?
            && self.public_file_lists(&key)
            && !safefs::exists(&self.path_with(NEXT_KEY))
        {
            return Ok(Ensured {
                key,
                generated: false,
            });
        }

        let lock = self.lock()?;
        self.repair(&lock)
    }

    /// Replaces the pair, and keeps the old one as `.old` and `.old.pub`.
    pub(super) fn rotate(&self) -> Result<Ensured, Error> {
        let lock = self.lock()?;

        let current = self.repair(&lock)?;
        if current.generated {
            return Ok(current);
        }

        generate(&self.path_with(NEXT_KEY))?;
        self.repair(&lock)
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    /// Brings the files into order, from any state that a killed run can leave.
    fn repair(&self, _lock: &Lock) -> Result<Ensured, Error> {
        self.finish_rotation()?;

        let existing = read_public_line(&self.path())?;
        let generated = existing.is_none();
        let line = match existing {
            Some(line) => line,
            None => generate(&self.path())?,
        };

        let key = line.credential.key().clone();
        if !self.public_file_lists(&key) {
            self.write_public_file(&line)?;
        }

        if generated {
            self.announce(&key);
        }
        Ok(Ensured { key, generated })
    }

    /// If a next key is waiting, backs up the current one and moves the next into its place.
    fn finish_rotation(&self) -> Result<(), Error> {
        let current = self.path();
        let next = self.path_with(NEXT_KEY);
        if read_public_line(&next)?.is_none() {
            return Ok(());
        }

        if let Some(public_line) = read_public_line(&current)? {
            let private_key = Input::open(&current, Limit::KEY_FILE)?.read_secret()?;
            safefs::replace(&self.path_with(OLD_KEY), &private_key, PRIVATE)?;

            let public_text = public_file_text(&public_line);
            safefs::replace(&self.path_with(OLD_PUBLIC_KEY), &public_text, PUBLIC)?;
        }

        fs::rename(&next, &current)
            .and_then(|()| File::open(&self.folder)?.sync_all())
            .map_err(safefs::Error::writing(&current))?;
        Ok(())
    }

    /// Whether the `.pub` file admits `key`. A file that cannot be read admits nobody.
    fn public_file_lists(&self, key: &PublicKey) -> bool {
        Input::open(&self.public_path(), Limit::KEY_FILE)
            .and_then(|input| input.read())
            .is_ok_and(|text| lists_key(&text, key))
    }

    fn write_public_file(&self, line: &KeyLine) -> Result<(), Error> {
        let path = self.public_path();
        let text = public_file_text(line);

        // `docker run -v` makes an empty folder where a mounted file is missing. `remove_dir` fails
        // if the path is anything else, and those cases are dealt with below.
        let _ = fs::remove_dir(&path);

        // A write through a link would change a file of the user's own.
        if is_link(&path) {
            fs::remove_file(&path).map_err(safefs::Error::writing(&path))?;
        }

        match Input::open_if_present(&path, Limit::KEY_FILE)? {
            Some(input) => {
                self.back_up_public_file(&input.read()?)?;
                rewrite_in_place(&path, &text).map_err(safefs::Error::writing(&path))?;
            }
            None => safefs::create(&path, &text, PUBLIC)?,
        }
        Ok(())
    }

    /// Saves the text of a `.pub` file that is about to be overwritten, unless nothing is lost.
    fn back_up_public_file(&self, text: &[u8]) -> Result<(), Error> {
        let is_saved_by_rotation =
            fs::read(self.path_with(OLD_PUBLIC_KEY)).is_ok_and(|saved| saved == text);
        if text.is_empty() || is_saved_by_rotation {
            return Ok(());
        }

        let backup = self.path_with(".pub.bak");
        safefs::replace(&backup, text, PUBLIC)?;
        self.context.warn(format_args!(
            "the .pub file did not match the key; it is now {}",
            Printable::path(&backup)
        ));
        Ok(())
    }

    fn announce(&self, key: &PublicKey) {
        self.context.info(format_args!(
            "generated the key {} ({})",
            Printable::path(&self.path()),
            key.fingerprint()
        ));

        if safefs::exists(&self.context.home.join(".ssh/lace_devcontainer")) {
            self.context.info(
                "found an older lace key at ~/.ssh/lace_devcontainer; to go on using it, run: \
                 mv ~/.ssh/lace_devcontainer ~/.config/lace/ssh/id_ed25519 && lace-ssh ensure",
            );
        }
    }

    /// Warns if other users have access to `path`. The mode is left, since it may be deliberate.
    fn warn_if_open_to_others(&self, path: &Path, proper_mode: u32) {
        let Some(mode) = permission_bits(path) else {
            return;
        };

        if mode & 0o077 != 0 {
            let path = Printable::path(path).shell_word();
            self.context.warn(format_args!(
                "{path} is open to other users (mode {mode:04o}); run: chmod {proper_mode:o} {path}"
            ));
        }
    }

    fn lock(&self) -> Result<Lock, Error> {
        safefs::create_private_dir(&self.folder)?;
        let lock = Lock::acquire(&self.folder.join(".lock"))?;

        self.remove_staged_files();
        Ok(lock)
    }

    /// Removes the temporary copies of a private key that a killed run may have left.
    ///
    /// Errors are ignored: such a copy is as private as the key, and the next run tries again.
    fn remove_staged_files(&self) {
        let Ok(entries) = fs::read_dir(&self.folder) else {
            return;
        };

        for entry in entries.flatten() {
            let name = entry.file_name();
            if name.as_encoded_bytes().starts_with(b".staged-") {
                let _ = fs::remove_file(entry.path());
            }
        }
    }

    fn path_with(&self, suffix: &str) -> PathBuf {
        safefs::with_suffix(&self.path(), suffix)
    }
}

/// Whether the text of an authorized_keys file has a line for `key`.
///
/// Like sshd, this skips the lines that it cannot parse.
pub(super) fn lists_key(text: &[u8], key: &PublicKey) -> bool {
    safefs::lines(text)
        .filter(|line| !safefs::is_blank_or_comment(line.content))
        .filter_map(|line| KeyLine::parse_prefixed(line.content).ok())
        .any(|(_options, line)| line.credential.is_key(key))
}

/// The public half of the private key in `path`, or `None` if there is no such file.
pub(super) fn read_public_half(path: &Path) -> Result<Option<PublicKey>, Error> {
    let line = read_public_line(path)?;
    Ok(line.map(|line| line.credential.key().clone()))
}

/// The permission bits of a file, or `None` if it is missing or out of reach.
pub(super) fn permission_bits(path: &Path) -> Option<u32> {
    let metadata = fs::metadata(path).ok()?;
    Some(metadata.mode() & 0o777)
}

/// The `.pub` line for the private key in `path`, or `None` if there is no such file.
fn read_public_line(path: &Path) -> Result<Option<KeyLine>, Error> {
    let Some(input) = Input::open_if_present(path, Limit::KEY_FILE)? else {
        return Ok(None);
    };

    match KeyFile::read(&input).and_then(|file| file.public_line()) {
        Ok(line) => Ok(Some(line)),
        Err(error) => Err(Error::wrap(ErrorKind::Key, error)
            .with_remedy("it is never overwritten; move it away to get a new key")),
    }
}

fn generate(path: &Path) -> Result<KeyLine, Error> {
    let key = PrivateKey::generate(KeySpec::Ed25519)
        .map_err(|error| Error::wrap(ErrorKind::Key, error))?
        .with_comment("lace-devcontainer");

    key.save(path, None)
        .map_err(|error| Error::wrap(ErrorKind::Key, error))?;
    Ok(key.public_line())
}

fn public_file_text(line: &KeyLine) -> Vec<u8> {
    safefs::with_line(b"", &line.to_bytes())
}

/// Whether `path` is a symbolic link, or one of several hard links to a file.
fn is_link(path: &Path) -> bool {
    fs::symlink_metadata(path)
        .is_ok_and(|metadata| metadata.is_symlink() || (metadata.is_file() && metadata.nlink() > 1))
}

/// Replaces a file's content and keeps its inode. It is cut to length last, so it is never empty.
fn rewrite_in_place(path: &Path, text: &[u8]) -> io::Result<()> {
    let file = OpenOptions::new().write(true).open(path)?;
    file.write_all_at(text, 0)?;
    file.set_len(text.len() as u64)?;
    file.sync_all()
}

/// The suffix of the key that will replace the current one. While it exists, a rotation is
/// unfinished.
const NEXT_KEY: &str = ".new";
const OLD_KEY: &str = ".old";
const OLD_PUBLIC_KEY: &str = ".old.pub";
