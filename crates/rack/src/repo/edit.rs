//! Adds and removes names line by line, so that comments and layout stay.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::path::Path;

use super::File;
use crate::{Env, Error, Name};

/// A change to one section.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Edit {
    /// Lists the name, unless it is listed.
    Add(Env, Name),
    /// Takes it off the list.
    Remove(Env, Name),
}

/// The edited text. It is parsed again, and must declare exactly what was intended.
pub fn apply(text: &[u8], path: &Path, edits: &[Edit]) -> Result<Vec<u8>, Error> {
    let names = |file: &File| {
        file.keys
            .iter()
            .map(|key| (key.section, key.name.clone()))
            .collect::<HashSet<_>>()
    };
    let mut file = File::parse(text, path)?;
    let (mut intended, mut lines) = (names(&file), Lines::new(text));
    let by_hand = || {
        Error::data(path, "its layout cannot be edited safely")
            .remedied_by("write each list with one \"- NAME\" a line")
    };
    let reread = |lines: &Lines| File::parse(&lines.join(), path).map_err(|_| by_hand());

    let mut additions = BTreeMap::<Env, Vec<String>>::new();
    for edit in edits {
        match edit {
            Edit::Add(env, name) if intended.insert((*env, name.clone())) => {
                additions
                    .entry(*env)
                    .or_default()
                    .push(scalar(name.as_str()));
            }
            Edit::Remove(env, name) if intended.remove(&(*env, name.clone())) => {
                lines.remove(&file, *env, name).ok_or_else(by_hand)?;
                file = reread(&lines)?;
            }
            _ => {}
        }
    }
    for (env, names) in additions {
        lines.add(&file, env, &names).ok_or_else(by_hand)?;
        file = reread(&lines)?;
    }
    if names(&file) == intended {
        Ok(lines.join())
    } else {
        Err(by_hand())
    }
}

/// Text as a YAML scalar that every parser reads as that string.
pub(super) fn scalar(text: &str) -> String {
    let plain = text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte))
        && ![
            "true", "false", "null", "yes", "no", "on", "off", "y", "n", "nan", "inf", "infinity",
        ]
        .contains(&&*text.to_ascii_lowercase());
    if plain {
        text.into()
    } else {
        serde_json::Value::from(text).to_string()
    }
}

/// Each line's content and ending.
struct Lines(Vec<(Vec<u8>, Vec<u8>)>);

impl Lines {
    fn new(text: &[u8]) -> Self {
        Self(
            safefs::lines(text)
                .map(|line| (line.content.into(), line.ending.into()))
                .collect(),
        )
    }

    fn join(&self) -> Vec<u8> {
        self.0
            .iter()
            .flat_map(|(content, ending)| content.iter().chain(ending))
            .copied()
            .collect()
    }

    fn add(&mut self, file: &File, env: Env, names: &[String]) -> Option<()> {
        let items = |lead: &str| {
            names
                .iter()
                .map(|name| format!("{lead}- {name}"))
                .collect::<Vec<_>>()
        };
        let Some(section) = self.section(file, env) else {
            let lead = " ".repeat(
                self.0
                    .iter()
                    .find_map(|(content, _)| dash(content))
                    .unwrap_or(2),
            );
            let end = self
                .0
                .iter()
                .position(|(content, _)| content.starts_with(b"..."))
                .unwrap_or(self.0.len());
            // The original refuses a file whose only section is env.all.
            let companion = (env == Env::All && file.sections.is_empty() && !file.has_foreign_env)
                .then(|| "env.prod:".into());
            self.insert(
                end,
                [format!("env.{env}:")]
                    .into_iter()
                    .chain(items(&lead))
                    .chain(companion),
            );
            return Some(());
        };
        let last = section
            .clone()
            .rfind(|&index| !safefs::is_blank_or_comment(&self.0[index].0))?;
        if let Some(indent) = section
            .clone()
            .skip(1)
            .find_map(|index| dash(&self.0[index].0))
            .filter(|_| !self.is_flow(&section))
        {
            self.insert(last + 1, items(&" ".repeat(indent)));
        } else if self.is_flow(&section) && file.keys.iter().any(|key| key.section == env) {
            let before: Vec<u8> = self.0[section.start..=last]
                .iter()
                .flat_map(|(content, _)| code(content))
                .copied()
                .collect();
            let has_comma = before.strip_suffix(b"]")?.trim_ascii_end().ends_with(b",");
            let content = &mut self.0[last].0;
            let at = code(content).len() - 1;
            content.splice(
                at..at,
                format!("{} {}", if has_comma { "" } else { "," }, names.join(", ")).into_bytes(),
            );
        } else {
            // The list is empty: nothing, `~`, `null` or `[]`.
            let content = &mut self.0[section.start].0;
            content.drain(content.iter().position(|&byte| byte == b':')? + 1..code(content).len());
            self.insert(section.start + 1, items("  "));
        }
        Some(())
    }

    fn remove(&mut self, file: &File, env: Env, name: &Name) -> Option<()> {
        let section = self.section(file, env)?;
        let flow = self.is_flow(&section);
        for key in file
            .keys
            .iter()
            .rev()
            .filter(|key| key.section == env && key.name == *name)
        {
            let first = key
                .line
                .checked_sub(1)
                .filter(|index| section.contains(index) && *index < self.0.len())?;
            if flow {
                cut_from_flow(&mut self.0[first].0, name)?;
                continue;
            }
            let start =
                (section.start + 1..=first).rfind(|&index| dash(&self.0[index].0).is_some())?;
            let indent = dash(&self.0[start].0)?;
            let belongs = |content: &[u8]| {
                safefs::is_blank_or_comment(content) || indentation(content) > indent
            };
            let end = (start + 1..self.0.len())
                .find(|&index| !belongs(&self.0[index].0))
                .unwrap_or(self.0.len());
            for index in (start..end).rev() {
                let content = &mut self.0[index].0;
                match content[code(content).len()..].trim_ascii_start().to_vec() {
                    _ if safefs::is_blank_or_comment(content) => {}
                    comment if comment.is_empty() => _ = self.0.remove(index),
                    comment => *content = [vec![b' '; indent], comment].concat(),
                }
            }
        }
        Some(())
    }

    /// The indices of a section's heading and the lines under it.
    fn section(&self, file: &File, env: Env) -> Option<Range<usize>> {
        let start = file
            .sections
            .iter()
            .find(|section| section.0 == env)?
            .1
            .checked_sub(1)?;
        let depth = indentation(&self.0.get(start)?.0);
        let belongs = |content: &[u8]| {
            safefs::is_blank_or_comment(content)
                || indentation(content) > depth
                || dash(content).is_some()
                || content.starts_with(b"]")
        };
        Some(
            start
                ..(start + 1..self.0.len())
                    .find(|&index| !belongs(&self.0[index].0))
                    .unwrap_or(self.0.len()),
        )
    }

    fn is_flow(&self, section: &Range<usize>) -> bool {
        let first_below = section
            .clone()
            .skip(1)
            .map(|index| code(&self.0[index].0).trim_ascii())
            .find(|code| !code.is_empty());
        code(&self.0[section.start].0).contains(&b'[')
            || first_below.is_some_and(|code| code.starts_with(b"["))
    }

    fn insert(&mut self, at: usize, new: impl IntoIterator<Item = String>) {
        let ending = self
            .0
            .first()
            .map(|line| line.1.clone())
            .filter(|ending| !ending.is_empty())
            .unwrap_or(b"\n".into());
        if let Some((_, previous)) = self.0[..at].last_mut().filter(|line| line.1.is_empty()) {
            previous.clone_from(&ending);
        }
        self.0.splice(
            at..at,
            new.into_iter()
                .map(|content| (content.into_bytes(), ending.clone())),
        );
    }
}

/// Removes `NAME` and one comma from a line of a `[…]` list.
fn cut_from_flow(content: &mut Vec<u8>, name: &Name) -> Option<()> {
    let mut start = 0;
    for part in code(content)
        .to_vec()
        .split_inclusive(|byte| b"[,]".contains(byte))
    {
        let word = part
            .strip_suffix(b",")
            .or(part.strip_suffix(b"]"))
            .unwrap_or(part);
        let (bare, end) = (word.trim_ascii(), start + word.len());
        if matches!(bare, [b'"', inner @ .., b'"'] | [b'\'', inner @ .., b'\''] | inner if inner == name.as_str().as_bytes())
        {
            let range = match (part.ends_with(b","), content[..start].ends_with(b",")) {
                (_, true) => start - 1..end,
                (true, false) => {
                    end - word.trim_ascii_start().len()..end + 1 + indentation(&content[end + 1..])
                }
                (false, false) => start..end,
            };
            content.drain(range);
            return Some(());
        }
        start += part.len();
    }
    None
}

/// A line without its comment and trailing blanks.
fn code(content: &[u8]) -> &[u8] {
    let mut quote = None;
    let comment = (0..content.len()).find(|&at| {
        let starts_word = at == 0 || b" \t[,".contains(&content[at - 1]);
        match (quote, content[at]) {
            (None, mark @ (b'"' | b'\'')) if starts_word => quote = Some(mark),
            (Some(mark), byte) if byte == mark && content[at - 1] != b'\\' => quote = None,
            _ => {}
        }
        quote.is_none() && content[at] == b'#' && (at == 0 || content[at - 1].is_ascii_whitespace())
    });
    content[..comment.unwrap_or(content.len())].trim_ascii_end()
}

fn indentation(content: &[u8]) -> usize {
    content.iter().take_while(|&&byte| byte == b' ').count()
}

/// The indentation of a line that starts a list item.
fn dash(content: &[u8]) -> Option<usize> {
    matches!(
        content[indentation(content)..],
        [b'-'] | [b'-', b' ' | b'\t', ..]
    )
    .then(|| indentation(content))
}
