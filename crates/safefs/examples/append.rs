//! Adds a line to a scratch file, under a lock and keeping a copy.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use safefs::{Backup, Editor, Limit, Missing};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("notes");
    safefs::create(&path, b"one", safefs::PRIVATE)?;
    let editor = Editor::open(&path, Limit::mebibytes(1), Missing::Fail)?;
    let mut edited = editor.to_text();
    edited.set(safefs::with_line(editor.text(), b"two"));
    editor.replace(&edited, Backup::Keep)?;
    print!("{}", std::fs::read_to_string(&path)?);
    Ok(())
}
