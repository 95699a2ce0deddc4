//! Turns the remotes of the older forms into the values of the new `git` and `ssh` blocks.
//!
//! One old remote becomes a URL in `git.remotes`, a line in `ssh.known_hosts`, and one or two
//! stanzas in `ssh.config`.

use std::collections::HashSet;

use serde_json::{Map, Value, json};

use super::GIT_BLOCKS;
use crate::Error;
use crate::bottle::{DEFAULT_SSH_PORT, Upstream};
use crate::tree::Field;

/// Collects the contents of the new blocks from one bottle.
#[derive(Default)]
pub(super) struct Converter {
    user: Option<Value>,
    /// `None` inherits the parent's remotes, whereas an empty map would clear them.
    remotes: Option<Map<String, Value>>,
    known_hosts: Vec<Value>,
    stanzas: Vec<Value>,
    notes: Vec<Error>,
    saw_older_form: bool,
}

impl Converter {
    pub(super) fn read(bottle: &Field<'_>) -> Result<Self, Error> {
        let mut converter = Self::default();
        for key in GIT_BLOCKS {
            let Some(block) = bottle.get(key)? else {
                continue;
            };

            if key != "git" {
                converter.saw_older_form = true;
            }
            if block.is_list() {
                converter.read_list(&block)?;
            } else {
                converter.read_map(&block)?;
            }
        }
        Ok(converter)
    }

    pub(super) fn saw_older_form(&self) -> bool {
        self.saw_older_form
    }

    /// The new `git` block, and the new `ssh` block if it has anything in it.
    ///
    /// Entries that `bottle` already has under `ssh` come before the converted ones.
    pub(super) fn to_blocks(&self, bottle: &Field<'_>) -> Result<Map<String, Value>, Error> {
        let mut git = Map::new();
        if let Some(user) = &self.user {
            git.insert("user".into(), user.clone());
        }
        if let Some(remotes) = &self.remotes {
            git.insert("remotes".into(), remotes.clone().into());
        }

        let mut ssh = Map::new();
        for (key, converted) in [
            ("known_hosts", &self.known_hosts),
            ("config", &self.stanzas),
        ] {
            let items = concat_unique(&bottle.items_at(&["ssh", key])?, converted);
            if !items.is_empty() {
                ssh.insert(key.into(), items.into());
            }
        }

        let mut blocks = Map::new();
        blocks.insert("git".into(), git.into());
        if !ssh.is_empty() {
            blocks.insert("ssh".into(), ssh.into());
        }
        Ok(blocks)
    }

    /// What could not be carried over.
    pub(super) fn into_notes(self) -> Vec<Error> {
        self.notes
    }

    /// Reads a block that is simply a list of legacy remotes.
    fn read_list(&mut self, block: &Field<'_>) -> Result<(), Error> {
        self.saw_older_form = true;
        self.remotes.get_or_insert_default();

        for entry in block.items()? {
            self.add(&OldRemote::read_legacy(&entry, None)?)?;
        }
        Ok(())
    }

    /// Reads a block that has `user`, and `remotes` or `repos`.
    fn read_map(&mut self, block: &Field<'_>) -> Result<(), Error> {
        if block.get("remotes")?.is_some() || block.get("repos")?.is_some() {
            self.remotes.get_or_insert_default();
        }
        if let Some(user) = block.get("user")? {
            self.user = Some(user.to_json());
        }
        block.warn_unknown(&["user", "remotes", "repos"], &mut self.notes)?;

        for (key, entry) in block.fields_at(&["remotes"])? {
            if let Some(url) = entry.scalar() {
                // This remote is already in the current form.
                let remotes = self.remotes.get_or_insert_default();
                remotes.insert(key.into(), url.clone());
            } else {
                self.saw_older_form = true;
                self.add(&OldRemote::read_legacy(&entry, Some(key))?)?;
            }
        }

        for (name, entry) in block.fields_at(&["repos"])? {
            self.add(&OldRemote::read_git_gate(&entry, name)?)?;
        }
        Ok(())
    }

    fn add(&mut self, remote: &OldRemote<'_>) -> Result<(), Error> {
        self.add_url(remote)?;

        let hostname = self.resolve_hostname(remote)?;
        self.add_host_key(remote, hostname)?;
        self.add_stanzas(remote, hostname)
    }

    fn add_url(&mut self, remote: &OldRemote<'_>) -> Result<(), Error> {
        let remotes = self.remotes.get_or_insert_default();
        if remotes.contains_key(remote.name) {
            let message = format!("another remote is named {} too", remote.name);
            return Err(remote.entry.error(message));
        }

        remotes.insert(remote.name.into(), remote.upstream.to_string().into());
        Ok(())
    }

    /// The address that ssh is to dial for `remote`.
    ///
    /// `ExtraHosts` holds entries for the sandbox's hosts file. The one for the remote's own host
    /// becomes the stanza's `Hostname`. The current form has no place for the others.
    fn resolve_hostname<'a>(&mut self, remote: &'a OldRemote<'_>) -> Result<&'a str, Error> {
        let mut hostname = remote.upstream.host.as_str();
        for (host, address) in remote.entry.fields_at(&["ExtraHosts"])? {
            if host == remote.upstream.host {
                hostname = address.single_line_string()?;
            } else {
                let note = "dropped: nothing is written to hosts files any more";
                self.notes.push(address.error(note));
            }
        }
        Ok(hostname)
    }

    fn add_host_key(&mut self, remote: &OldRemote<'_>, hostname: &str) -> Result<(), Error> {
        let Some(host_key) = &remote.host_key else {
            let note = "it has no host key; add one to ssh.known_hosts";
            self.notes.push(remote.entry.error(note));
            return Ok(());
        };

        // known_hosts names a port only if it is not the default one (sshd(8)).
        let host_key = host_key.single_line_string()?;
        let line = match remote.port() {
            DEFAULT_SSH_PORT => format!("{hostname} {host_key}"),
            port => format!("[{hostname}]:{port} {host_key}"),
        };
        self.known_hosts.push(line.into());
        Ok(())
    }

    /// Adds a stanza for the host in the remote's URL, and before it one for any alias.
    fn add_stanzas(&mut self, remote: &OldRemote<'_>, hostname: &str) -> Result<(), Error> {
        let Some(identity_file) = &remote.identity_file else {
            let note = "it has no key file; add a stanza to ssh.config";
            self.notes.push(remote.entry.error(note));
            return Ok(());
        };
        let identity_file = identity_file.single_line_string()?;

        let mut hosts = Vec::new();
        if let Some(alias) = remote.alias
            && alias != remote.upstream.host
        {
            hosts.push(alias);
        }
        hosts.push(&remote.upstream.host);

        for host in hosts {
            self.stanzas.push(json!({
                "Host": host,
                "Hostname": hostname,
                "Port": remote.port(),
                "User": remote.upstream.user,
                "IdentityFile": identity_file,
            }));
        }
        Ok(())
    }
}

/// A remote in either of the older forms.
struct OldRemote<'a> {
    entry: Field<'a>,
    name: &'a str,
    /// The key under which a legacy remote is listed, which is a name for its host.
    alias: Option<&'a str>,
    upstream: Upstream,
    identity_file: Option<Field<'a>>,
    host_key: Option<Field<'a>>,
}

impl<'a> OldRemote<'a> {
    fn read_legacy(entry: &Field<'a>, alias: Option<&'a str>) -> Result<Self, Error> {
        entry.reject_unknown(LEGACY_FIELDS)?;

        Ok(Self {
            entry: entry.clone(),
            name: entry.require("Name")?.single_line_string()?,
            alias,
            upstream: entry.require("Upstream")?.parse()?,
            identity_file: entry.get("IdentityFile")?,
            host_key: entry.get("KnownHostKey")?,
        })
    }

    fn read_git_gate(entry: &Field<'a>, name: &'a str) -> Result<Self, Error> {
        let identity = entry.get("identity")?;
        let key_path = entry.get_path(&["key", "path"])?;

        Ok(Self {
            entry: entry.clone(),
            name,
            alias: None,
            upstream: entry.require("url")?.parse()?,
            identity_file: identity.or(key_path),
            host_key: entry.get("host_key")?,
        })
    }

    fn port(&self) -> u16 {
        self.upstream.port.unwrap_or(DEFAULT_SSH_PORT)
    }
}

/// The `existing` items and then the `converted` ones, without repeats.
fn concat_unique(existing: &[Field<'_>], converted: &[Value]) -> Vec<Value> {
    let mut items: Vec<_> = existing.iter().map(Field::to_json).collect();
    items.extend_from_slice(converted);

    let mut seen = HashSet::new();
    items.retain(|item| seen.insert(item.to_string()));
    items
}

const LEGACY_FIELDS: &[&str] = &[
    "Name",
    "Upstream",
    "IdentityFile",
    "KnownHostKey",
    "ExtraHosts",
];
