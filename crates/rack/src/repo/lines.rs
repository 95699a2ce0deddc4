//! A `keyrack.yml` as lines of text, with the edits for each way in which a list can be written.
//!
//! YAML has block lists, with a `- NAME` on each line, and flow lists, `[A, B]`. A method returns
//! `None` if the text is not laid out as it expects.

use std::ops::Range;

use safefs::is_blank_or_comment;

use super::File;
use super::syntax::{indentation, item_indentation, without_comment};
use crate::{Env, Name};

pub(super) struct Lines(Vec<Line>);

struct Line {
    content: Vec<u8>,
    /// Empty for a last line that has no newline.
    ending: Vec<u8>,
}

impl Lines {
    pub(super) fn new(text: &[u8]) -> Self {
        let lines = safefs::lines(text).map(|line| Line {
            content: line.content.into(),
            ending: line.ending.into(),
        });
        Self(lines.collect())
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut text = Vec::new();
        for line in &self.0 {
            text.extend_from_slice(&line.content);
            text.extend_from_slice(&line.ending);
        }
        text
    }

    /// Adds `scalars` to the end of an env's list. `file` must be what these lines parse to.
    pub(super) fn add(&mut self, file: &File, env: Env, scalars: &[String]) -> Option<()> {
        let Some(section) = self.find_section(file, env) else {
            self.add_section(file, env, scalars);
            return Some(());
        };
        let last = section
            .clone()
            .rfind(|&index| !is_blank_or_comment(self.content(index)))?;

        if self.is_flow_list(&section) {
            if file.keys.iter().any(|key| key.section == env) {
                return self.add_to_flow_list(section.start, last, scalars);
            }
        } else if let Some(indent) = self.first_item_indentation(section.start + 1..section.end) {
            self.insert(last + 1, block_items(indent, scalars));
            return Some(());
        }

        self.replace_empty_list(section.start, scalars)
    }

    fn add_section(&mut self, file: &File, env: Env, scalars: &[String]) {
        let indent = self.first_item_indentation(0..self.0.len());
        let mut new_lines = vec![format!("env.{env}:")];
        new_lines.extend(block_items(indent.unwrap_or(DEFAULT_INDENT), scalars));

        // The original tool refuses a file whose only section is `env.all`.
        if env == Env::All && file.sections.is_empty() && !file.has_ignored_section {
            new_lines.push("env.prod:".into());
        }

        // A line of `...` ends a YAML document.
        let end = self
            .0
            .iter()
            .position(|line| line.content.starts_with(b"..."));
        self.insert(end.unwrap_or(self.0.len()), new_lines);
    }

    /// Inserts `scalars` before the `]` that ends the line `last`.
    fn add_to_flow_list(&mut self, heading: usize, last: usize, scalars: &[String]) -> Option<()> {
        let mut list = Vec::new();
        for index in heading..=last {
            list.extend_from_slice(without_comment(self.content(index)));
        }
        let has_trailing_comma = list.strip_suffix(b"]")?.trim_ascii_end().ends_with(b",");

        let separator = if has_trailing_comma { " " } else { ", " };
        let addition = format!("{separator}{}", scalars.join(", "));

        let content = &mut self.0[last].content;
        let bracket = without_comment(content).len() - 1;
        content.splice(bracket..bracket, addition.into_bytes());
        Some(())
    }

    /// Puts a block list in place of an empty one, which is nothing, `~`, `null` or `[]`.
    fn replace_empty_list(&mut self, heading: usize, scalars: &[String]) -> Option<()> {
        let content = &mut self.0[heading].content;
        let colon = content.iter().position(|&byte| byte == b':')?;
        content.drain(colon + 1..without_comment(content).len());

        self.insert(heading + 1, block_items(DEFAULT_INDENT, scalars));
        Some(())
    }

    /// Removes every entry for `name` from an env's list. `file` must be what these lines parse to.
    pub(super) fn remove(&mut self, file: &File, env: Env, name: &Name) -> Option<()> {
        let section = self.find_section(file, env)?;
        let is_flow_list = self.is_flow_list(&section);

        // Work upwards, so that a removal does not move the entries that are still to come.
        for key in file.keys.iter().rev() {
            if key.section != env || key.name != *name {
                continue;
            }

            let index = key.line.checked_sub(1)?;
            if !section.contains(&index) || index >= self.0.len() {
                return None;
            }

            if is_flow_list {
                remove_flow_item(&mut self.0[index].content, name)?;
            } else {
                self.remove_block_item(section.start, index)?;
            }
        }
        Some(())
    }

    /// Removes the item that the line at `index` is part of, and keeps its comments.
    fn remove_block_item(&mut self, heading: usize, index: usize) -> Option<()> {
        let start =
            (heading + 1..=index).rfind(|&at| item_indentation(self.content(at)).is_some())?;
        let indent = indentation(self.content(start));
        let end = self.end_of_block(start, |content| indentation(content) > indent);

        for index in (start..end).rev() {
            let content = self.content(index);
            if is_blank_or_comment(content) {
                continue;
            }

            let comment = content[without_comment(content).len()..].trim_ascii_start();
            if comment.is_empty() {
                self.0.remove(index);
            } else {
                self.0[index].content = [&vec![b' '; indent], comment].concat();
            }
        }
        Some(())
    }

    /// The indices of a section's heading and of the lines under it.
    fn find_section(&self, file: &File, env: Env) -> Option<Range<usize>> {
        let section = file.sections.iter().find(|section| section.env == env)?;
        let heading = section.line.checked_sub(1)?;
        let depth = indentation(&self.0.get(heading)?.content);

        // The dashes of a block list, and the end of a flow list, need not be indented.
        let end = self.end_of_block(heading, |content| {
            indentation(content) > depth
                || item_indentation(content).is_some()
                || content.starts_with(b"]")
        });
        Some(heading..end)
    }

    /// The first line after `start` that is not blank, a comment, or one that `continues` it.
    fn end_of_block(&self, start: usize, continues: impl Fn(&[u8]) -> bool) -> usize {
        for index in start + 1..self.0.len() {
            let content = self.content(index);
            if !is_blank_or_comment(content) && !continues(content) {
                return index;
            }
        }
        self.0.len()
    }

    fn is_flow_list(&self, section: &Range<usize>) -> bool {
        if without_comment(self.content(section.start)).contains(&b'[') {
            return true;
        }

        let first_below = (section.start + 1..section.end)
            .map(|index| without_comment(self.content(index)).trim_ascii())
            .find(|content| !content.is_empty());
        first_below.is_some_and(|content| content.starts_with(b"["))
    }

    fn first_item_indentation(&self, mut indices: Range<usize>) -> Option<usize> {
        indices.find_map(|index| item_indentation(self.content(index)))
    }

    /// Inserts lines, which end as the file's first line does.
    fn insert(&mut self, index: usize, contents: Vec<String>) {
        let ending = match self.0.first() {
            Some(first) if !first.ending.is_empty() => first.ending.clone(),
            _ => b"\n".to_vec(),
        };

        if let Some(previous) = self.0[..index].last_mut()
            && previous.ending.is_empty()
        {
            previous.ending.clone_from(&ending);
        }

        let new_lines = contents.into_iter().map(|content| Line {
            content: content.into_bytes(),
            ending: ending.clone(),
        });
        self.0.splice(index..index, new_lines);
    }

    fn content(&self, index: usize) -> &[u8] {
        &self.0[index].content
    }
}

fn block_items(indent: usize, scalars: &[String]) -> Vec<String> {
    let indent = " ".repeat(indent);
    scalars
        .iter()
        .map(|scalar| format!("{indent}- {scalar}"))
        .collect()
}

/// Removes `name`, and one comma beside it, from a line of a flow list.
fn remove_flow_item(content: &mut Vec<u8>, name: &Name) -> Option<()> {
    let Range { start, end } = find_flow_item(without_comment(content), name)?;

    let range = if content[..start].ends_with(b",") {
        start - 1..end
    } else if content[end..].starts_with(b",") {
        // The next item takes this one's place, so the blanks after the comma go too.
        let name_start = end - content[start..end].trim_ascii_start().len();
        let next_start = end + 1 + indentation(&content[end + 1..]);
        name_start..next_start
    } else {
        start..end
    };

    content.drain(range);
    Some(())
}

/// Where `name` is in a line of a flow list, with its quotes and the blanks around it.
fn find_flow_item(line: &[u8], name: &Name) -> Option<Range<usize>> {
    let name = name.as_str().as_bytes();

    let mut start = 0;
    for part in line.split_inclusive(|byte| b"[,]".contains(byte)) {
        let item = match part {
            [item @ .., b',' | b']'] => item,
            item => item,
        };

        let scalar = item.trim_ascii();
        if scalar == name || without_quotes(scalar) == name {
            return Some(start..start + item.len());
        }
        start += part.len();
    }
    None
}

fn without_quotes(scalar: &[u8]) -> &[u8] {
    match scalar {
        [b'"', inner @ .., b'"'] | [b'\'', inner @ .., b'\''] => inner,
        bare => bare,
    }
}

const DEFAULT_INDENT: usize = 2;
