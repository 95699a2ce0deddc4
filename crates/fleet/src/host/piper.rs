//! The files for sshpiperd's yaml plugin.
//!
//! A route with no key source would pass passwords through, and one with no known_hosts
//! would trust any upstream. So the one route always names both, a peer is dropped by
//! deleting its file, and a stale cache removes the route itself.

use std::collections::HashSet;
use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use keymat::{KeySpec, PrivateKey};

use super::{Settings, files};
use crate::{Error, HostId, Record};

pub(super) struct Piper {
    folder: PathBuf,
    routes: String,
}

impl Piper {
    /// Makes the upstream key if it is missing, and brings every peer's file into line with `records`.
    pub(super) fn new(settings: &Settings, records: &[Record]) -> Result<Self, Error> {
        let (name, port) = settings
            .upstream
            .as_ref()
            .map_or(("127.0.0.1", 22), |to| (to.host().name(), to.host().port()));
        let host = if name.contains(':') {
            format!("[{name}]:{port}")
        } else {
            format!("{name}:{port}")
        };
        let routes = format!(
            "
  - from:
      - username: \"^project-host-[0-9a-f-]{{36}}$\"
        username_regex_match: true
        authorized_keys: peers/$DOWNSTREAM_USER
    to:
      host: \"{host}\"
      username: \"{}\"
      private_key: upstream_key
      known_hosts: upstream_known_hosts",
            files::user_name(&settings.upstream_user)?
        );
        let piper = Self {
            folder: settings.ingress_key().with_file_name(""),
            routes,
        };
        safefs::create_private_dir(&piper.folder.join("peers"))?;
        let (key, pins) = (
            piper.folder.join("upstream_key"),
            piper.folder.join("upstream_known_hosts"),
        );
        if !safefs::exists(&key) {
            files::remove(&key.with_extension("pub"))?;
            let new = PrivateKey::generate(KeySpec::Ed25519).map_err(Error::other)?;
            new.with_comment("sshpiperd")
                .save_pair(&key, None)
                .map_err(Error::other)?;
        }
        if !safefs::exists(&pins) {
            files::write_text(
                &pins,
                "# Add the upstream's host key here. Until then no login goes through.\n",
            )?;
        }

        let wanted: HashSet<_> = records.iter().map(|record| piper.path(record.id)).collect();
        for stray in files::entries(&piper.folder.join("peers"), "project-host-")
            .filter(|path| !wanted.contains(path))
        {
            files::remove(&stray)?;
        }
        records
            .iter()
            .try_for_each(|record| piper.update(record.id, Some(record)))?;
        Ok(piper)
    }

    /// Leaves no route and no peer.
    pub(super) fn close(settings: &Settings) -> Result<(), Error> {
        Self::new(settings, &[])?.set_open(false)
    }

    /// Not synced: [`Self::new`] repairs whatever a crash leaves, before the ingress starts.
    pub(super) fn update(&self, id: HostId, record: Option<&Record>) -> Result<(), Error> {
        let (path, text) = (
            self.path(id),
            record.map(Record::authorized_keys).unwrap_or_default(),
        );
        if text.is_empty() {
            return files::remove(&path);
        }
        if fs::read(&path).is_ok_and(|old| old == text.as_bytes()) {
            return Ok(());
        }
        let staged = self.folder.join(".staged-peer");
        let file = OpenOptions::new()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(safefs::PRIVATE)
            .open(&staged);
        let written = file
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .and_then(|()| fs::rename(&staged, &path));
        Ok(written.map_err(safefs::Error::writing(&path))?)
    }

    pub(super) fn set_open(&self, open: bool) -> Result<(), Error> {
        let routes = if open { &self.routes } else { " []" };
        files::write_text(
            &self.folder.join("pipes.yaml"),
            &format!("version: \"1.0\"\npipes:{routes}\n"),
        )
    }

    fn path(&self, id: HostId) -> PathBuf {
        self.folder.join("peers").join(id.user())
    }
}
