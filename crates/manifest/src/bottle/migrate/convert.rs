//! Turns the remotes of the older forms into the values of the new `git` and `ssh` blocks.
//!
//! One old remote becomes a URL in `git.remotes`, a line in `ssh.known_hosts`, and one or two
//! stanzas in `ssh.config`.

use std::collections::HashSet;

use super::GIT_BLOCKS;
use crate::bottle::{DEFAULT_SSH_PORT, Upstream};
use crate::tree::{Field, Node};
use crate::{Error, suggestion};

/// Top-level keys and their values, in order.
pub(super) type Blocks = Vec<(&'static str, Node)>;

/// Collects the contents of the new blocks from one bottle.
#[derive(Default)]
pub(super) struct Converter {
    user: Option<Node>,
    /// `None` inherits the parent's remotes, whereas an empty map would clear them.
    remotes: Option<Vec<(String, Node)>>,
    remote_names: HashSet<String>,
    known_hosts: Vec<Node>,
    stanzas: Vec<Node>,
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

        // An `ssh` that is not a map is reported when the block is read.
        if let Some(ssh) = bottle.get("ssh")?
            && ssh.is_map()
        {
            converter.note_dropped_fields(&ssh, &["known_hosts", "config"])?;
        }

        // In the older forms, clearing the parent's remotes also kept out the keys beside them.
        if converter.remotes.as_ref().is_some_and(Vec::is_empty)
            && bottle.get_path(&["ssh", "config"])?.is_none()
            && has_parent(bottle)?
        {
            converter.notes.push(bottle.error(KEYS_ARE_NOW_INHERITED));
        }
        Ok(converter)
    }

    pub(super) fn saw_older_form(&self) -> bool {
        self.saw_older_form
    }

    /// The new `git` block, and the new `ssh` block if it has anything in it.
    ///
    /// Entries that `bottle` already has under `ssh` come before the converted ones.
    pub(super) fn to_blocks(&self, bottle: &Field<'_>) -> Result<Blocks, Error> {
        let mut git = Vec::new();
        if let Some(user) = &self.user {
            git.push(("user", user.clone()));
        }
        if let Some(remotes) = &self.remotes {
            git.push(("remotes", Node::map(remotes.clone())));
        }

        let mut ssh = Vec::new();
        for (key, converted) in [
            ("known_hosts", &self.known_hosts),
            ("config", &self.stanzas),
        ] {
            if let Some(list) = merge_ssh_list(bottle, key, converted)? {
                ssh.push((key, list));
            }
        }

        let mut blocks = vec![("git", Node::map(git))];
        if !ssh.is_empty() {
            blocks.push(("ssh", Node::map(ssh)));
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
            if self
                .user
                .as_ref()
                .is_some_and(|earlier| earlier.to_json() != user.to_json())
            {
                self.notes
                    .push(user.error("this replaces the user in an earlier block"));
            }
            self.user = Some(user.to_node());
        }
        self.note_dropped_fields(block, &["user", "remotes", "repos"])?;

        for (key, entry) in block.fields_at(&["remotes"])? {
            if entry.scalar().is_some() {
                // This remote is already in the current form.
                self.add_url(&entry, key, entry.to_node())?;
            } else {
                self.saw_older_form = true;
                self.add(&OldRemote::read_legacy(&entry, Some(key))?)?;
            }
        }

        for (name, entry) in block.fields_at(&["repos"])? {
            self.add(&OldRemote::read_git_gate(&entry, name)?)?;
            self.note_dropped_fields(&entry, GIT_GATE_FIELDS)?;
            self.note_dropped_key(&entry)?;
        }
        Ok(())
    }

    fn note_dropped_fields(&mut self, map: &Field<'_>, kept: &[&str]) -> Result<(), Error> {
        for (key, field) in map.fields()? {
            if !kept.contains(&key) {
                let hint = suggestion(key, kept);
                let note = format!("dropped: unknown field{hint}");
                self.notes.push(field.error(note));
            }
        }
        Ok(())
    }

    /// Of a `git-gate` remote's `key`, only the path of a static key can be carried over.
    fn note_dropped_key(&mut self, entry: &Field<'_>) -> Result<(), Error> {
        let Some(key) = entry.get("key")? else {
            return Ok(());
        };
        if entry.get("identity")?.is_some() {
            let note = "dropped: identity names the key file too";
            self.notes.push(key.error(note));
            return Ok(());
        }

        if let Some(provider) = key.get("provider")?
            && provider.string()? != "static"
        {
            let note = "dropped: a key can only be read from a file";
            self.notes.push(provider.error(note));
        }
        self.note_dropped_fields(&key, &["provider", "path"])
    }

    fn add(&mut self, remote: &OldRemote<'_>) -> Result<(), Error> {
        let url = Node::scalar(remote.upstream.to_string());
        self.add_url(&remote.entry, remote.name, url)?;

        let hostname = self.resolve_hostname(remote)?;
        self.add_host_key(remote, hostname)?;
        self.add_stanzas(remote, hostname)
    }

    fn add_url(&mut self, entry: &Field<'_>, name: &str, url: Node) -> Result<(), Error> {
        if !self.remote_names.insert(name.into()) {
            return Err(entry.error(format_args!("another remote is named {name} too")));
        }

        self.remotes
            .get_or_insert_default()
            .push((name.into(), url));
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
        self.known_hosts.push(Node::scalar(line));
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
            self.stanzas.push(Node::map([
                ("Host", Node::scalar(host)),
                ("Hostname", Node::scalar(hostname)),
                ("Port", Node::scalar(remote.port())),
                ("User", Node::scalar(remote.upstream.user.as_str())),
                ("IdentityFile", Node::scalar(identity_file)),
            ]));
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

/// The items that `bottle` has under `ssh.KEY` and then the `converted` ones, without repeats.
///
/// Returns `None` if there is no such list and nothing to put in one. An empty list is kept,
/// because it is what stops a bottle from inheriting its parent's keys.
fn merge_ssh_list(
    bottle: &Field<'_>,
    key: &str,
    converted: &[Node],
) -> Result<Option<Node>, Error> {
    let mut items = Vec::new();
    match bottle.get_path(&["ssh", key])? {
        Some(list) => {
            items.extend(list.items()?.iter().map(Field::to_node));
            if items.is_empty() && !converted.is_empty() && has_parent(bottle)? {
                return Err(list.error(CANNOT_CLEAR_AND_ADD));
            }
        }
        None if converted.is_empty() => return Ok(None),
        None => {}
    }
    items.extend_from_slice(converted);

    let mut seen = HashSet::new();
    let mut unique = Vec::new();
    for item in items {
        let text = serde_json::to_string(&item).map_err(|error| bottle.error(error))?;
        if seen.insert(text) {
            unique.push(item);
        }
    }
    Ok(Some(Node::list(unique)))
}

fn has_parent(bottle: &Field<'_>) -> Result<bool, Error> {
    Ok(match bottle.get("extends")? {
        Some(parents) if parents.is_list() => !parents.children().is_empty(),
        Some(_) => true,
        None => false,
    })
}

const CANNOT_CLEAR_AND_ADD: &str = "this empty list keeps out the parent's entries, and would stop \
    doing so once the remotes' entries are added to it; remove the list to inherit them, or remove \
    extends";

const KEYS_ARE_NOW_INHERITED: &str = "an empty list of remotes no longer keeps out the parent's \
    keys; to keep them out, add an empty list as ssh.config";

const GIT_GATE_FIELDS: &[&str] = &["url", "identity", "key", "host_key", "ExtraHosts"];

const LEGACY_FIELDS: &[&str] = &[
    "Name",
    "Upstream",
    "IdentityFile",
    "KnownHostKey",
    "ExtraHosts",
];
