//! Works out whether a bottle's file is Markdown, YAML or JSON, and parses it as that.

use std::collections::HashSet;
use std::ops::Range;
use std::path::Path;

use crate::Error;
use crate::tree::{self, Field, Node};

/// A bottle's file, parsed but not yet interpreted.
pub(super) struct Document {
    pub(super) text: String,
    pub(super) node: Node,
    pub(super) syntax: Syntax,
}

pub(super) enum Syntax {
    Json,
    /// YAML in the lines with these indices. In Markdown, they are the frontmatter.
    Yaml(Range<usize>),
}

impl Document {
    pub(super) fn parse(bytes: &[u8], file: &Path) -> Result<Self, Error> {
        let text = tree::decode(bytes, file)?;
        let lines: Vec<_> = text.lines().collect();

        let syntax = detect_syntax(&lines, file)?;
        let node = match &syntax {
            Syntax::Json => tree::parse_json(&text, file)?,
            Syntax::Yaml(range) => tree::parse_yaml(&isolate(&lines, range.clone()), file)?,
        };

        reject_private_keys(&lines, file)?;
        reject_repeated_keys(&Field::root(&node, file))?;
        Ok(Self { text, node, syntax })
    }
}

/// What a file's extension says that it is.
#[derive(PartialEq)]
enum FileType {
    Markdown,
    Yaml,
    Other,
}

impl FileType {
    fn of(file: &Path) -> Self {
        let Some(extension) = file.extension() else {
            return Self::Other;
        };

        match extension.to_ascii_lowercase().to_str() {
            Some("md" | "markdown") => Self::Markdown,
            Some("yml" | "yaml") => Self::Yaml,
            _ => Self::Other,
        }
    }
}

/// Decides by the first line that is not blank, and by the extension where that is not enough.
fn detect_syntax(lines: &[&str], file: &Path) -> Result<Syntax, Error> {
    let first_index = lines
        .iter()
        .position(|line| !line.trim().is_empty())
        .unwrap_or(0);
    let first_line = lines.get(first_index).map_or("", |line| line.trim());

    if first_line == FENCE {
        return find_fenced_yaml(lines, first_index, file).map(Syntax::Yaml);
    }
    if first_line.starts_with('{') {
        return Ok(Syntax::Json);
    }
    if FileType::of(file) == FileType::Markdown {
        // Markdown without frontmatter is a bottle with no settings.
        reject_settings_in_prose(lines, file)?;
        return Ok(Syntax::Yaml(0..0));
    }
    // Only a JSON comment starts with a slash.
    if first_line.starts_with('/') {
        return Ok(Syntax::Json);
    }
    Ok(Syntax::Yaml(0..lines.len()))
}

/// The indices of the lines between the `---` at `opening` and the one that closes it.
fn find_fenced_yaml(lines: &[&str], opening: usize, file: &Path) -> Result<Range<usize>, Error> {
    let file_type = FileType::of(file);
    let start = opening + 1;

    // A `---` with other indentation may be part of a multi-line string.
    let indent = lines[opening].find('-');
    let closing = (start..lines.len())
        .find(|&index| lines[index].trim() == FENCE && lines[index].find('-') == indent);

    let Some(closing) = closing else {
        if file_type == FileType::Markdown {
            let message = "the frontmatter has no closing ---";
            return Err(Error::at_line(file, opening + 1, message));
        }
        return Ok(start..lines.len());
    };

    if file_type == FileType::Yaml && has_content(&lines[closing + 1..]) {
        let message = "a bottle is one YAML document, and a second starts here";
        return Err(Error::at_line(file, closing + 1, message));
    }
    Ok(start..closing)
}

fn has_content(lines: &[&str]) -> bool {
    lines
        .iter()
        .any(|line| !safefs::is_blank_or_comment(line.as_bytes()))
}

/// The lines in `range`, after enough blank lines that each keeps its number.
fn isolate(lines: &[&str], range: Range<usize>) -> String {
    let padding = "\n".repeat(range.start);
    let content = lines[range].join("\n");
    format!("{padding}{content}\n")
}

/// Catches a Markdown bottle whose author forgot the `---` lines.
///
/// It would otherwise count as empty, and applying it would remove every key from the sandbox.
fn reject_settings_in_prose(lines: &[&str], file: &Path) -> Result<(), Error> {
    for (index, line) in lines.iter().enumerate() {
        if matches!(line.trim_end(), "ssh:" | "git:") {
            let message = "in Markdown, settings stand between two --- lines at the top";
            return Err(Error::at_line(file, index + 1, message));
        }
    }
    Ok(())
}

fn reject_private_keys(lines: &[&str], file: &Path) -> Result<(), Error> {
    for (index, line) in lines.iter().enumerate() {
        if line.contains("PRIVATE KEY-----") || line.contains("PuTTY-User-Key-File") {
            let message =
                "a private key does not belong in a manifest; give its path as IdentityFile";
            return Err(Error::at_line(file, index + 1, message));
        }
    }
    Ok(())
}

/// Rejects a map, at any depth, that has a key twice. The YAML parser does so too, but not JSON's.
fn reject_repeated_keys(field: &Field<'_>) -> Result<(), Error> {
    if field.is_map() {
        let mut seen = HashSet::new();
        for (key, child) in field.fields()? {
            if !seen.insert(key) {
                return Err(child.error("this field appears twice"));
            }
        }
    }

    field.children().iter().try_for_each(reject_repeated_keys)
}

/// The line that opens and closes frontmatter, and that starts a YAML document.
const FENCE: &str = "---";
