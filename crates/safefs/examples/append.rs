//! Adds a line to a scratch file, under a lock and keeping a backup.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use safefs::file::{self, Backup, Editor, Limit, Missing};
use safefs::text;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("notes");
    file::create(&path, b"one", file::PRIVATE)?;

    // The file stays locked from `open` until `replace` has finished.
    let editor = Editor::open(&path, Limit::mebibytes(1), Missing::Fail)?;
    let mut edited = editor.to_text();
    edited.set(text::with_line(editor.text(), b"two"));
    editor.replace(&edited, Backup::Keep)?;

    print!("{}", std::fs::read_to_string(&path)?);
    Ok(())
}
