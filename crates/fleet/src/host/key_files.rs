//! Writes the host's private keys to the files from which ssh and the SSH server read them.
//!
//! ssh reads an identity file twice, and fails if it has changed in between. So each host-to-host
//! key gets a file of its own, the ssh config names the current one, and the old one stays until the
//! rotation retires it.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::{fs, io};

use keymat::{KeyFile, PrivateKey, PublicKey};

use super::keys::{KeyRing, OwnKeys};
use super::{Folder, Settings, files, ssh_config};
use crate::{Error, HostId, Keys};

/// The key files, and the ssh config that names one of them. All can be written again at any time.
pub(super) struct KeyFiles<'a> {
    folder: &'a Folder,
    id: HostId,
    settings: &'a Settings,
    written: Option<Snapshot>,
}

/// Everything about the keys on which the files depend.
#[derive(Eq, PartialEq)]
struct Snapshot {
    all: Keys,
    current_host_to_host: PublicKey,
    current_ingress: PublicKey,
}

impl Snapshot {
    fn of(keys: &OwnKeys) -> Self {
        Self {
            all: keys.public_keys(),
            current_host_to_host: keys.host_to_host.current.public_key().clone(),
            current_ingress: keys.ingress.current.public_key().clone(),
        }
    }
}

impl<'a> KeyFiles<'a> {
    pub(super) fn new(folder: &'a Folder, id: HostId, settings: &'a Settings) -> Self {
        Self {
            folder,
            id,
            settings,
            written: None,
        }
    }

    /// Whether `keys` differ from those last passed to [`Self::write`]. It reads no file.
    pub(super) fn are_outdated(&self, keys: &OwnKeys) -> bool {
        self.written != Some(Snapshot::of(keys))
    }

    /// Brings the files into line with `keys`.
    pub(super) fn write(&mut self, keys: &OwnKeys) -> Result<(), Error> {
        write_key(&self.settings.ingress_key(), &keys.ingress.current)?;

        // The key comes first, so that the config and the link never name a missing file.
        let key_path = self.path_of(&keys.host_to_host.current);
        write_key(&key_path, &keys.host_to_host.current)?;

        let config = ssh_config::render(self.folder, self.id, self.settings, &key_path)?;
        files::write_text(&self.folder.ssh_config(), &config)?;

        let link = self.folder.identity_file();
        point_link(&link, &key_path).map_err(safefs::Error::writing(&link))?;

        self.remove_retired(&keys.host_to_host)?;
        self.written = Some(Snapshot::of(keys));
        Ok(())
    }

    fn remove_retired(&self, ring: &KeyRing) -> Result<(), Error> {
        let wanted: Vec<_> = ring.all().map(|key| self.path_of(key)).collect();

        for path in files::list_with_prefix(&self.folder.ssh_folder(), KEY_FILE_PREFIX) {
            if !wanted.contains(&path) {
                files::remove(&path)?;
            }
        }
        Ok(())
    }

    /// The file of a host-to-host key, which is named after its fingerprint.
    fn path_of(&self, key: &PrivateKey) -> PathBuf {
        let fingerprint = key.public_key().fingerprint().to_string();
        let name = fingerprint
            .replace("SHA256:", KEY_FILE_PREFIX)
            .replace(['/', '+'], "_");
        self.folder.ssh_folder().join(name)
    }
}

/// Writes `key`, unless the file already holds it. A file that cannot be read is replaced.
fn write_key(path: &Path, key: &PrivateKey) -> Result<(), Error> {
    if let Ok(file) = KeyFile::open(path)
        && file.public_key().as_ref() == Some(key.public_key())
    {
        return Ok(());
    }

    let contents = key.to_openssh(None).map_err(Error::SaveKey)?;
    files::write_private(path, &contents)
}

/// Makes `link` a symbolic link to `target`, atomically.
fn point_link(link: &Path, target: &Path) -> io::Result<()> {
    if fs::read_link(link).is_ok_and(|present| present == target) {
        return Ok(());
    }

    // A crash may have left this behind. If it cannot be removed, the next step says so.
    let staged = safefs::with_suffix(link, ".new");
    let _ = fs::remove_file(&staged);

    symlink(target, &staged)?;
    fs::rename(&staged, link)
}

const KEY_FILE_PREFIX: &str = "key-";
