//! Bottles: the manifests of bot-bottle's agent sandboxes.

mod document;
mod git;
mod migrate;
mod schema;
mod stanza;

use std::collections::HashSet;
use std::path::Path;

use document::Document;
pub use git::{Gate, Remote, Upstream};
pub use migrate::{Migration, migrate};
pub use schema::schema;
use serde_json::{Map, Value};
pub use stanza::Stanza;

use crate::Error;
use crate::tree::{Field, Shape};

/// One manifest, or several merged by [`Bottle::inherit`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Bottle {
    /// The names of its parents. A later one overrides an earlier.
    pub extends: Vec<String>,
    /// Every other block, and `git.user`, as written.
    pub other: Map<String, Value>,
    /// What is odd in it.
    pub warnings: Vec<Error>,
    /// For these three, `None` inherits and an empty list clears.
    remotes: Option<Vec<Remote>>,
    known_hosts: Option<Vec<String>>,
    stanzas: Option<Vec<Stanza>>,
    /// Blames the `extends` field.
    extends_at: Option<Error>,
}

/// Whether text can name a bottle: `[a-z][a-z0-9-]*`.
pub fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_lowercase())
        && text
            .bytes()
            .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
}

impl Bottle {
    /// Parses Markdown with YAML frontmatter, plain YAML, or JSON.
    pub fn parse(bytes: &[u8], file: &Path) -> Result<Self, Error> {
        let document = Document::parse(bytes, file)?;
        let (root, mut bottle) = (document.node.root(file), Self::default());
        migrate::refuse_older_forms(&root)?;
        let known = [
            "extends",
            "git",
            "ssh",
            "env",
            "egress",
            "agent_provider",
            "supervise",
        ];
        if let Some((typo, _)) = root
            .unknown(&known)?
            .into_iter()
            .find(|(_, is_typo)| *is_typo)
        {
            return Err(typo);
        }
        for (key, field) in root.fields()? {
            match key {
                "extends" => bottle.read_extends(&field)?,
                "git" => bottle.read_git(&field)?,
                "ssh" => bottle.read_ssh(&field)?,
                _ => _ = bottle.other.insert(key.into(), field.node.to_json()),
            }
        }
        Ok(bottle)
    }

    /// An error about this bottle's `extends`, such as a parent that is missing.
    pub fn blame_extends(&self, message: impl std::fmt::Display) -> Error {
        let at = self.extends_at.as_ref();
        Error::new(
            at.map_or(Path::new(""), Error::path),
            at.map_or(1, Error::line),
            "extends",
            message,
        )
    }

    /// This bottle on top of `parent`.
    ///
    /// `env`, `git.user`, remotes and stanzas merge by name, and known_hosts lines add up. An
    /// empty `remotes`, `config` or `known_hosts` clears. Any other block replaces the parent's.
    #[must_use]
    pub fn inherit(mut self, parent: Self) -> Self {
        self.remotes = merge(self.remotes, parent.remotes, |remote| remote.name.clone());
        self.stanzas = merge(self.stanzas, parent.stanzas, |stanza| stanza.host.clone());
        self.known_hosts = merge(self.known_hosts, parent.known_hosts, String::clone);
        let own = Value::Object(std::mem::take(&mut self.other));
        let mut merged = Value::Object(parent.other.clone());
        merged
            .as_object_mut()
            .into_iter()
            .for_each(|map| map.extend(own.as_object().cloned().unwrap_or_default()));
        let inherited = Value::Object(parent.other);
        for pointer in ["/env", "/git/user"] {
            if let (Some(Value::Object(old)), Some(Value::Object(new))) =
                (inherited.pointer(pointer), merged.pointer_mut(pointer))
            {
                *new = old.clone().into_iter().chain(std::mem::take(new)).collect();
            }
        }
        if let Value::Object(map) = merged {
            self.other = map;
        }
        self.warnings.extend(parent.warnings);
        self
    }

    /// `git.remotes`.
    pub fn remotes(&self) -> &[Remote] {
        self.remotes.as_deref().unwrap_or_default()
    }

    /// `ssh.config`.
    pub fn stanzas(&self) -> &[Stanza] {
        self.stanzas.as_deref().unwrap_or_default()
    }

    /// `ssh.known_hosts`, each line once.
    pub fn known_hosts(&self) -> &[String] {
        self.known_hosts.as_deref().unwrap_or_default()
    }

    /// The text of `~/.ssh/config`. `staged` gives each key's path in the bottle, in plain characters.
    pub fn ssh_config(&self, staged: impl Fn(&Stanza) -> String) -> String {
        self.stanzas()
            .iter()
            .map(|stanza| stanza.render(&staged(stanza)))
            .collect::<Vec<_>>()
            .join("\n")
    }

    /// The sections of `~/.gitconfig` that send every spelling of each remote to `gate`.
    pub fn git_config(&self, gate: &Gate) -> String {
        git::render(self.remotes(), self.stanzas(), gate)
    }

    fn read_extends(&mut self, field: &Field<'_>) -> Result<(), Error> {
        self.extends_at = Some(field.error(""));
        for item in field.items().unwrap_or_else(|_| vec![field.clone()]) {
            let name = Some(item.string()?).filter(|name| is_name(name));
            self.extends.push(
                name.ok_or_else(|| item.error("a bottle's name has only a-z, 0-9 and -"))?
                    .into(),
            );
        }
        Ok(())
    }

    fn read_git(&mut self, block: &Field<'_>) -> Result<(), Error> {
        block.only(&["user", "remotes"])?;
        if let Some(user) = block.get("user")? {
            self.other.insert(
                "git".into(),
                serde_json::json!({ "user": user.node.to_json() }),
            );
        }
        let remotes = block.get("remotes")?.map(|map| map.fields()).transpose()?;
        self.remotes = remotes
            .map(|remotes| {
                remotes
                    .iter()
                    .map(|(name, field)| Remote::read(name, field))
                    .collect()
            })
            .transpose()?;
        Ok(())
    }

    fn read_ssh(&mut self, block: &Field<'_>) -> Result<(), Error> {
        if matches!(block.node.shape, Shape::List(_)) {
            return Err(block.error("expected a map with known_hosts and config"));
        }
        block.only(&["known_hosts", "config"])?;
        if let Some(list) = block.get("known_hosts")? {
            let (mut lines, mut seen) = (Vec::new(), HashSet::new());
            for item in list.items()? {
                let line = item.line()?.trim();
                if let Some(Err(why)) =
                    knownhosts::Record::split(line.as_bytes()).map(|record| record.key())
                {
                    self.warnings
                        .push(item.error(format_args!("ssh will ignore this line: {why}")));
                }
                lines.extend(seen.insert(line).then(|| line.into()));
            }
            self.known_hosts = Some(lines);
        }
        self.stanzas = block
            .get("config")?
            .map(|list| stanza::read_all(&list))
            .transpose()?;
        Ok(())
    }
}

/// The child's items first, since ssh takes the first that matches.
fn merge<T>(
    child: Option<Vec<T>>,
    parent: Option<Vec<T>>,
    name: impl Fn(&T) -> String,
) -> Option<Vec<T>> {
    let Some(mut items) = child else {
        return parent;
    };
    if !items.is_empty() {
        let taken: HashSet<_> = items.iter().map(&name).collect();
        items.extend(
            parent
                .into_iter()
                .flatten()
                .filter(|item| !taken.contains(&name(item))),
        );
    }
    Some(items)
}
