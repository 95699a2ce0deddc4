//! Bottles: the manifests of bot-bottle, a tool that runs coding agents in sandboxes.
//!
//! A bottle says what one sandbox may reach. This module reads its `git` and `ssh` blocks, and
//! renders the ssh and git configuration that goes into the sandbox. Other blocks pass through.

mod document;
mod git_config;
mod inherit;
mod migrate;
mod remote;
mod schema;
mod serialize;
mod stanza;
mod values;

use std::collections::HashSet;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use document::Document;
pub use git_config::Gate;
pub use migrate::{Migration, migrate};
pub use remote::{Remote, Upstream};
pub use schema::schema;
use serde_json::{Map, Value, json};
pub use stanza::Stanza;
use values::BottleName;
pub use values::is_name;

use crate::Error;
use crate::tree::Field;

/// One manifest, or several that were merged by [`Bottle::inherit`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Bottle {
    /// The names of the bottles that it inherits from. A later one overrides an earlier one.
    pub extends: Vec<String>,
    /// `git.user` and every block that this crate does not interpret, as they were written.
    pub other: Map<String, Value>,
    /// Problems that do not make the manifest invalid.
    pub warnings: Vec<Error>,

    // For each of these lists, `None` inherits the parent's, and an empty list clears it.
    remotes: Option<Vec<Remote>>,
    known_hosts: Option<Vec<String>>,
    stanzas: Option<Vec<Stanza>>,

    extends_location: Option<Location>,
}

#[derive(Clone, Debug)]
struct Location {
    file: PathBuf,
    line: usize,
}

impl Bottle {
    /// Parses Markdown with YAML frontmatter, plain YAML, or JSON.
    ///
    /// `file` is not opened. It is named in errors, and its extension helps to tell the syntax.
    pub fn parse(bytes: &[u8], file: &Path) -> Result<Self, Error> {
        let document = Document::parse(bytes, file)?;
        let root = Field::root(&document.node, file);
        migrate::reject_older_forms(&root)?;
        root.reject_typos(BLOCKS)?;

        let mut bottle = Self::default();
        for (key, field) in root.fields()? {
            match key {
                "extends" => bottle.read_extends(&field)?,
                "git" => bottle.read_git(&field)?,
                "ssh" => bottle.read_ssh(&field)?,
                _ => {
                    bottle.other.insert(key.into(), field.to_json());
                }
            }
        }
        Ok(bottle)
    }

    /// Makes an error that points at this bottle's `extends`, say for a parent that is missing.
    pub fn blame_extends(&self, message: impl Display) -> Error {
        match &self.extends_location {
            Some(Location { file, line }) => Error::new(file, *line, "extends", message),
            None => Error::new(Path::new(""), 1, "extends", message),
        }
    }

    /// Merges this bottle with its `parent`. Where they disagree, this bottle wins.
    ///
    /// `env`, `git.user`, remotes and stanzas are merged by name, and known_hosts lines are added
    /// together. An empty `remotes`, `config` or `known_hosts` clears the parent's. Any other block
    /// replaces the parent's as a whole.
    #[must_use]
    pub fn inherit(mut self, parent: Self) -> Self {
        self.remotes = inherit::merge_lists(self.remotes, parent.remotes);
        self.stanzas = inherit::merge_lists(self.stanzas, parent.stanzas);
        self.known_hosts = inherit::merge_lists(self.known_hosts, parent.known_hosts);
        self.other = inherit::merge_blocks(self.other, parent.other);
        self.warnings.extend(parent.warnings);
        self
    }

    /// The repositories under `git.remotes`.
    pub fn remotes(&self) -> &[Remote] {
        self.remotes.as_deref().unwrap_or_default()
    }

    /// The `Host` blocks under `ssh.config`.
    pub fn stanzas(&self) -> &[Stanza] {
        self.stanzas.as_deref().unwrap_or_default()
    }

    /// The lines under `ssh.known_hosts`, without repeats.
    pub fn known_hosts(&self) -> &[String] {
        self.known_hosts.as_deref().unwrap_or_default()
    }

    /// Renders the sandbox's `~/.ssh/config`.
    ///
    /// `staged` returns the path that a stanza's private key has inside the sandbox. That path is
    /// written as it is, so it must have no spaces, quotes or `%` tokens.
    pub fn ssh_config(&self, staged: impl Fn(&Stanza) -> String) -> String {
        let blocks: Vec<_> = self
            .stanzas()
            .iter()
            .map(|stanza| stanza.render(&staged(stanza)))
            .collect();
        blocks.join("\n")
    }

    /// Renders the sections of `~/.gitconfig` that make git reach each remote through `gate`.
    pub fn git_config(&self, gate: &Gate) -> String {
        git_config::render(self.remotes(), self.stanzas(), gate)
    }

    fn read_extends(&mut self, field: &Field<'_>) -> Result<(), Error> {
        self.extends_location = Some(Location {
            file: field.file().to_owned(),
            line: field.line_number(),
        });

        // A single parent can be named without a list around it.
        let parents = if field.is_list() || field.is_null() {
            field.items()?
        } else {
            vec![field.clone()]
        };
        for parent in parents {
            let BottleName(name) = parent.parse_text(parent.string()?)?;
            self.extends.push(name);
        }
        Ok(())
    }

    fn read_git(&mut self, block: &Field<'_>) -> Result<(), Error> {
        block.reject_unknown(&["user", "remotes"])?;

        if let Some(user) = block.get("user")? {
            let git = json!({ "user": user.to_json() });
            self.other.insert("git".into(), git);
        }
        self.remotes = block.optional("remotes", Remote::read_all)?;
        Ok(())
    }

    fn read_ssh(&mut self, block: &Field<'_>) -> Result<(), Error> {
        if block.is_list() {
            return Err(block.error("expected a map with known_hosts and config"));
        }
        block.reject_unknown(&["known_hosts", "config"])?;

        if let Some(list) = block.get("known_hosts")? {
            self.known_hosts = Some(read_known_hosts(&list, &mut self.warnings)?);
        }
        self.stanzas = block.optional("config", Stanza::read_all)?;
        Ok(())
    }
}

/// Reads the lines of `ssh.known_hosts`, dropping repeats and warning of malformed ones.
fn read_known_hosts(list: &Field<'_>, warnings: &mut Vec<Error>) -> Result<Vec<String>, Error> {
    let mut lines = Vec::new();
    let mut seen = HashSet::new();

    for item in list.items()? {
        let line = item.single_line_string()?.trim();
        if let Some(record) = knownhosts::Record::split(line.as_bytes())
            && let Err(reason) = record.key()
        {
            warnings.push(item.error(format_args!("ssh will ignore this line: {reason}")));
        }

        if seen.insert(line) {
            lines.push(line.to_owned());
        }
    }
    Ok(lines)
}

/// The top-level blocks that bot-bottle knows. Others are allowed, unless they look like typos.
const BLOCKS: &[&str] = &[
    "extends",
    "git",
    "ssh",
    "env",
    "egress",
    "agent_provider",
    "supervise",
];

const DEFAULT_SSH_PORT: u16 = 22;
