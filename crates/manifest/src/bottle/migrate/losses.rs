//! Notes what the old file has outside the bottle's values, and the new text lacks.

use super::render;
use crate::Error;
use crate::bottle::document::{Document, Syntax};
use crate::tree::{self, Field};

/// A note for each other bottle or block in the retired file of many bottles.
pub(super) fn other_entries(root: &Field<'_>, chosen: &Field<'_>) -> Result<Vec<Error>, Error> {
    let mut notes = Vec::new();
    for (_, bottle) in root.fields_at(&["bottles"])? {
        if !bottle.is_same_node(chosen) {
            notes.push(bottle.error("left out: migrate it separately, with --bottle"));
        }
    }

    for (key, block) in root.fields()? {
        if key != "bottles" {
            notes.push(block.error("left out: it is not part of a bottle"));
        }
    }
    Ok(notes)
}

/// A note at the first comment that is lost when `bottle` is rewritten.
pub(super) fn comments(
    document: &Document,
    bottle: &Field<'_>,
    is_whole_file: bool,
) -> Result<Option<Error>, Error> {
    let text = &document.text;
    let index = match &document.syntax {
        Syntax::Json => tree::first_json_comment(text),
        Syntax::Yaml(range) if is_whole_file => {
            let old_blocks = render::lines_of_replaced_blocks(bottle, range.end)?;
            text.lines().enumerate().position(|(index, line)| {
                !render::keeps_line(&old_blocks, index, line) && may_have_yaml_comment(line)
            })
        }
        Syntax::Yaml(_) => text.lines().position(may_have_yaml_comment),
    };

    let note = "dropped: this comment, and any others in what is rewritten";
    Ok(index.map(|index| Error::at_line(bottle.file(), index + 1, note)))
}

/// The `#` may also be inside quotes. A needless note does less harm than a missing one.
fn may_have_yaml_comment(line: &str) -> bool {
    line.split_whitespace().any(|word| word.starts_with('#'))
}

/// A note at the first line where decoding `bytes` had to replace something.
pub(super) fn undecodable(bytes: &[u8], document: &Document, root: &Field<'_>) -> Option<Error> {
    if str::from_utf8(bytes).is_ok() {
        return None;
    }

    let mut lines = document.text.lines();
    let index = lines.position(|line| line.contains(char::REPLACEMENT_CHARACTER))?;
    let note = "characters that are not UTF-8 are replaced, here and further on";
    Some(Error::at_line(root.file(), index + 1, note))
}
