//! From the forms that kept keys beside remotes, to `git.remotes` and `ssh`.

use std::path::Path;

use serde_json::{Map, Value, json};

use super::{Bottle, Document, Upstream};
use crate::tree::{Field, Shape};
use crate::{Error, suggestion};

/// A manifest in the current form.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Migration {
    /// The whole file. In Markdown and YAML, every other line is as it was.
    pub text: String,
    /// What could not be carried over.
    pub notes: Vec<Error>,
}

/// Rewrites the legacy `git` block, or the later `git-gate` one.
///
/// The retired JSON file holds many bottles. `name` picks one; the default is the only one with remotes.
pub fn migrate(bytes: &[u8], file: &Path, name: Option<&str>) -> Result<Migration, Error> {
    let document = Document::parse(bytes, file)?;
    let root = pick(document.node.root(file), name)?;
    let mut new = Blocks::default();
    for key in GIT_KEYS {
        if let Some(block) = root.get(key)? {
            new.changed |= key != "git";
            new.read(&block)?;
        }
    }
    if !new.changed && std::ptr::eq(root.node, &document.node) {
        return Bottle::parse(bytes, file).map(|bottle| Migration {
            text: document.text,
            notes: bottle.warnings,
        });
    }
    let blocks = new.finish(&root)?;
    let is_replaced = |key: &str| GIT_KEYS.contains(&key) || key == "ssh";
    let text = match &document.yaml {
        Some(range) if std::ptr::eq(root.node, &document.node) => {
            let fields = root.fields()?;
            let mut lines: Vec<_> = document
                .text
                .lines()
                .map(|line| format!("{line}\n"))
                .collect();
            let starts: Vec<_> = fields
                .iter()
                .map(|(_, field)| field.node.line.saturating_sub(1))
                .chain([range.end])
                .collect();
            if starts.windows(2).any(|pair| pair[0] == pair[1]) {
                return Err(
                    root.error("put each top-level block on lines of its own, and run this again")
                );
            }
            let mut yaml = Some(to_yaml(&blocks, ""));
            for ((key, _), bounds) in fields.iter().zip(starts.windows(2)) {
                // Blank lines and comments at the margin lead in to the next block.
                let own = lines
                    .get_mut(bounds[0]..bounds[1])
                    .filter(|_| is_replaced(key))
                    .unwrap_or_default();
                for line in own.iter_mut().filter(|line| !line.starts_with(['#', '\n'])) {
                    *line = yaml.take().unwrap_or_default();
                }
            }
            lines.concat()
        }
        _ => {
            let kept = root
                .fields()?
                .into_iter()
                .filter(|(key, _)| !is_replaced(key));
            let all: Value = kept
                .map(|(key, field)| (key.to_owned(), field.node.to_json()))
                .chain(blocks)
                .collect();
            format!("{all:#}\n")
        }
    };
    let checked = Bottle::parse(text.as_bytes(), Path::new("(the new form)"))?;
    new.notes.extend(checked.warnings);
    Ok(Migration {
        text,
        notes: new.notes,
    })
}

/// An error that points to [`migrate`], if the manifest needs it.
pub(super) fn refuse_older_forms(root: &Field<'_>) -> Result<(), Error> {
    let is_scalar = |field: &Field<'_>| field.scalar().is_some();
    let git = root.get("git")?;
    let older = match &git {
        Some(list) if matches!(list.node.shape, Shape::List(_)) => git.clone(),
        Some(block) => block.get("remotes")?.and_then(|map| {
            map.children()
                .into_iter()
                .find(|entry| !is_scalar(entry) && entry.items().is_err())
        }),
        None => None,
    };
    let what = [
        (
            root.get("bottles")?,
            "this is the retired file of many bottles",
        ),
        (
            root.get("git-gate")?.or(root.get("git_gate")?),
            "the git-gate form is not read",
        ),
        (
            older,
            "this is the legacy form of remotes, with keys beside them",
        ),
    ];
    let file = safefs::Printable::path(root.file).shell_word();
    match what
        .into_iter()
        .find_map(|(field, what)| Some((field?, what)))
    {
        Some((field, what)) => Err(field.error(format_args!(
            "{what}; print the new form with: lace-ssh bottle migrate {file}"
        ))),
        None => Ok(()),
    }
}

fn pick<'a>(root: Field<'a>, name: Option<&str>) -> Result<Field<'a>, Error> {
    let Some(all) = root.get("bottles")? else {
        return Ok(root);
    };
    let bottles = all.fields()?;
    let names: Vec<_> = bottles.iter().map(|(name, _)| *name).collect();
    let wanted = |(own, bottle): &&(&str, Field<'_>)| {
        name.map_or(
            names.len() == 1 || bottle.get("git").is_ok_and(|git| git.is_some()),
            |name| name == *own,
        )
    };
    match bottles.iter().filter(wanted).collect::<Vec<_>>()[..] {
        [(_, only)] => Ok(only.clone()),
        _ => Err(all.error(format_args!(
            "choose one of {} with --bottle{}",
            names.join(", "),
            suggestion(name.unwrap_or_default(), &names)
        ))),
    }
}

#[derive(Default)]
struct Blocks {
    user: Option<Value>,
    remotes: Map<String, Value>,
    known_hosts: Vec<Value>,
    config: Vec<Value>,
    notes: Vec<Error>,
    changed: bool,
    /// Without any list of remotes the parent's are inherited, which an empty list would clear.
    lists_remotes: bool,
}

impl Blocks {
    fn read(&mut self, block: &Field<'_>) -> Result<(), Error> {
        if let Ok(entries) = block.items() {
            (self.changed, self.lists_remotes) = (true, true);
            return entries
                .iter()
                .try_for_each(|entry| self.legacy(None, entry));
        }
        self.lists_remotes |= block.get("remotes")?.or(block.get("repos")?).is_some();
        self.user = block
            .get("user")?
            .map(|user| user.node.to_json())
            .or(self.user.take());
        self.notes.extend(
            block
                .unknown(&["user", "remotes", "repos"])?
                .into_iter()
                .map(|(complaint, _)| complaint),
        );
        for (key, entry) in block
            .get("remotes")?
            .map_or(Ok(Vec::new()), |map| map.fields())?
        {
            match entry.scalar() {
                Some(url) => _ = self.remotes.insert(key.into(), url.clone()),
                None => self.legacy(Some(key), &entry)?,
            }
        }
        for (name, entry) in block
            .get("repos")?
            .map_or(Ok(Vec::new()), |map| map.fields())?
        {
            let identity = entry.get("identity")?.or(entry.find(&["key", "path"])?);
            self.add(
                name,
                &entry,
                entry.require("url")?,
                identity,
                entry.get("host_key")?,
                None,
            )?;
        }
        Ok(())
    }

    fn legacy(&mut self, alias: Option<&str>, entry: &Field<'_>) -> Result<(), Error> {
        self.changed = true;
        entry.only(&[
            "Name",
            "Upstream",
            "IdentityFile",
            "KnownHostKey",
            "ExtraHosts",
        ])?;
        let (name, url) = (entry.require("Name")?.line()?, entry.require("Upstream")?);
        self.add(
            name,
            entry,
            url,
            entry.get("IdentityFile")?,
            entry.get("KnownHostKey")?,
            alias,
        )
    }

    fn add(
        &mut self,
        name: &str,
        entry: &Field<'_>,
        url: Field<'_>,
        identity: Option<Field<'_>>,
        host_key: Option<Field<'_>>,
        alias: Option<&str>,
    ) -> Result<(), Error> {
        let upstream: Upstream = url.line()?.parse().map_err(|why| url.error(why))?;
        if self
            .remotes
            .insert(name.into(), url.line()?.into())
            .is_some()
        {
            return Err(entry.error(format_args!("another remote is named {name} too")));
        }
        // What was a hosts-file override becomes the address that ssh, and only ssh, dials.
        let (mut hostname, port) = (upstream.host.as_str(), upstream.port.unwrap_or(22));
        for (host, address) in entry
            .get("ExtraHosts")?
            .map_or(Ok(Vec::new()), |map| map.fields())?
        {
            match host == upstream.host {
                true => hostname = address.line()?,
                false => self
                    .notes
                    .push(address.error("dropped: nothing is written to hosts files any more")),
            }
        }
        match host_key {
            Some(key) if port == 22 => self
                .known_hosts
                .push(format!("{hostname} {}", key.line()?).into()),
            Some(key) => self
                .known_hosts
                .push(format!("[{hostname}]:{port} {}", key.line()?).into()),
            None => self
                .notes
                .push(entry.error("it has no host key; add one to ssh.known_hosts")),
        }
        let Some(identity) = identity else {
            self.notes
                .push(entry.error("it has no key file; add a stanza to ssh.config"));
            return Ok(());
        };
        for host in alias
            .filter(|&alias| alias != upstream.host)
            .into_iter()
            .chain([&*upstream.host])
        {
            self.config.push(json!({ "Host": host, "Hostname": hostname, "Port": port, "User": upstream.user, "IdentityFile": identity.line()? }));
        }
        Ok(())
    }

    fn finish(&mut self, root: &Field<'_>) -> Result<Map<String, Value>, Error> {
        let user = self.user.take().map(|user| ("user".to_owned(), user));
        let git: Map<_, _> = user
            .into_iter()
            .chain(
                self.lists_remotes
                    .then(|| ("remotes".into(), std::mem::take(&mut self.remotes).into())),
            )
            .collect();
        let mut ssh = Map::new();
        for (key, added) in [
            ("known_hosts", &mut self.known_hosts),
            ("config", &mut self.config),
        ] {
            let existing = root
                .find(&["ssh", key])?
                .map_or(Ok(Vec::new()), |list| list.items())?;
            let mut seen = std::collections::HashSet::new();
            let all: Vec<_> = existing
                .iter()
                .map(|item| item.node.to_json())
                .chain(added.drain(..))
                .filter(|item| seen.insert(item.to_string()))
                .collect();
            ssh.extend((!all.is_empty()).then(|| (key.to_owned(), all.into())));
        }
        Ok([("git".to_owned(), git.into())]
            .into_iter()
            .chain((!ssh.is_empty()).then(|| ("ssh".into(), ssh.into())))
            .collect())
    }
}

/// Block YAML in the subset that bot-bottle reads. Scalars are written as JSON, which YAML includes.
fn to_yaml(map: &Map<String, Value>, indent: &str) -> String {
    let deeper = format!("{indent}  ");
    let item = |item: &Value| match item.as_object().filter(|map| !map.is_empty()) {
        Some(map) => format!(
            "{deeper}- {}",
            to_yaml(map, &format!("{deeper}  ")).trim_start()
        ),
        None => format!("{deeper}- {item}\n"),
    };
    let field = |(key, value): (&String, &Value)| {
        let plain = key.starts_with(|c: char| c.is_ascii_alphabetic())
            && super::stanza::is_word(key, "._-");
        let key = if plain {
            key.clone()
        } else {
            json!(key).to_string()
        };
        match value {
            Value::Object(map) if !map.is_empty() => {
                format!("{indent}{key}:\n{}", to_yaml(map, &deeper))
            }
            Value::Array(items) if !items.is_empty() => {
                format!(
                    "{indent}{key}:\n{}",
                    items.iter().map(item).collect::<String>()
                )
            }
            scalar => format!("{indent}{key}: {scalar}\n"),
        }
    };
    map.iter().map(field).collect()
}

const GIT_KEYS: [&str; 3] = ["git", "git-gate", "git_gate"];
