//! Writes the files for the yaml plugin of sshpiperd, a proxy that can serve as a host's ingress.
//!
//! `pipes.yaml` has a single route for all peers. sshpiperd passes passwords through a route that
//! names no authorized keys, and trusts any upstream server on a route that names no known_hosts.
//! So the route always names both, and access is withdrawn in other ways: one peer's by deleting its
//! file of keys, and everyone's by removing the route.

use std::collections::HashSet;
use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use keymat::{KeySpec, PrivateKey};

use super::settings::check_user_name;
use super::{Settings, files};
use crate::{Address, Error, HostId, Record};

/// The folder from which sshpiperd reads its configuration.
pub(super) struct SshpiperdFiles {
    folder: PathBuf,
    /// The text of `pipes.yaml` while peers may log in.
    pipes_with_route: String,
}

impl SshpiperdFiles {
    /// Creates whatever is missing, and leaves a file for exactly those `peers` that are admitted.
    pub(super) fn create(settings: &Settings, peers: &[Record]) -> Result<Self, Error> {
        let this = Self {
            // The folder that holds the ingress key.
            folder: settings.ingress_key().with_file_name(""),
            pipes_with_route: render_pipes(settings)?,
        };

        safefs::create_private_dir(&this.peers_folder())?;
        this.ensure_upstream_key()?;
        this.ensure_upstream_known_hosts()?;
        this.replace_peers(peers)?;
        Ok(this)
    }

    /// Removes every peer and the route, so that nobody can log in.
    pub(super) fn disable(settings: &Settings) -> Result<(), Error> {
        Self::create(settings, &[])?.remove_route()
    }

    pub(super) fn write_route(&self) -> Result<(), Error> {
        files::write_text(&self.pipes_path(), &self.pipes_with_route)
    }

    pub(super) fn remove_route(&self) -> Result<(), Error> {
        files::write_text(&self.pipes_path(), PIPES_WITHOUT_ROUTE)
    }

    /// Writes the keys that `record` is admitted with, or removes the peer's file if there are none.
    pub(super) fn update_peer(&self, id: HostId, record: Option<&Record>) -> Result<(), Error> {
        let path = self.peer_path(id);
        let lines = match record {
            Some(record) => record.authorized_keys(),
            None => String::new(),
        };

        if lines.is_empty() {
            return files::remove(&path);
        }
        if !files::has_text(&path, &lines) {
            self.replace_without_sync(&path, &lines)
                .map_err(safefs::Error::writing(&path))?;
        }
        Ok(())
    }

    /// Replaces a file atomically, but does not wait for it to reach the disk.
    ///
    /// Syncing would make catching up with a large fleet slow. It is not needed, because
    /// [`Self::create`] repairs whatever a crash leaves, before the ingress starts.
    fn replace_without_sync(&self, path: &Path, text: &str) -> io::Result<()> {
        let staged = self.folder.join(".staged-peer");
        OpenOptions::new()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(safefs::PRIVATE)
            .open(&staged)?
            .write_all(text.as_bytes())?;

        fs::rename(&staged, path)
    }

    fn replace_peers(&self, peers: &[Record]) -> Result<(), Error> {
        let wanted: HashSet<_> = peers.iter().map(|peer| self.peer_path(peer.id)).collect();
        for path in files::list_with_prefix(&self.peers_folder(), "project-host-") {
            if !wanted.contains(&path) {
                files::remove(&path)?;
            }
        }

        for peer in peers {
            self.update_peer(peer.id, Some(peer))?;
        }
        Ok(())
    }

    /// Generates the key with which sshpiperd logs in to the upstream server, unless it exists.
    fn ensure_upstream_key(&self) -> Result<(), Error> {
        let path = self.folder.join("upstream_key");
        if safefs::exists(&path) {
            return Ok(());
        }

        // `save_pair` would refuse to overwrite the public half of a key that has been deleted.
        files::remove(&path.with_extension("pub"))?;

        let key = PrivateKey::generate(KeySpec::Ed25519).map_err(Error::GenerateKey)?;
        key.with_comment("sshpiperd")
            .save_pair(&path, None)
            .map_err(Error::SaveKey)
    }

    fn ensure_upstream_known_hosts(&self) -> Result<(), Error> {
        let path = self.folder.join("upstream_known_hosts");
        if safefs::exists(&path) {
            return Ok(());
        }

        files::write_text(
            &path,
            "# Add the upstream's host key here. Until then no login goes through.\n",
        )
    }

    fn pipes_path(&self) -> PathBuf {
        self.folder.join("pipes.yaml")
    }

    fn peers_folder(&self) -> PathBuf {
        self.folder.join("peers")
    }

    fn peer_path(&self, id: HostId) -> PathBuf {
        self.peers_folder().join(id.user())
    }
}

/// Neither an [`Address`] nor a checked user name can hold a character that YAML needs escaped.
fn render_pipes(settings: &Settings) -> Result<String, Error> {
    let user = &settings.upstream_user;
    check_user_name(user)?;

    let upstream = match &settings.upstream {
        Some(address) => host_and_port(address),
        None => "127.0.0.1:22".to_owned(),
    };

    Ok(format!(
        r#"version: "1.0"
pipes:
  - from:
      - username: "^project-host-[0-9a-f-]{{36}}$"
        username_regex_match: true
        authorized_keys: peers/$DOWNSTREAM_USER
    to:
      host: "{upstream}"
      username: "{user}"
      private_key: upstream_key
      known_hosts: upstream_known_hosts
"#
    ))
}

/// `NAME:PORT`, with brackets around an IPv6 address only.
fn host_and_port(address: &Address) -> String {
    let name = address.host().name();
    let port = address.host().port();

    if name.contains(':') {
        format!("[{name}]:{port}")
    } else {
        format!("{name}:{port}")
    }
}

const PIPES_WITHOUT_ROUTE: &str = "version: \"1.0\"\npipes: []\n";
