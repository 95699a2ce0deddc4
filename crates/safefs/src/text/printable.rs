//! Escapes untrusted bytes for terminals, logs and shell commands.

use std::fmt;
use std::path::Path;

/// Shows untrusted bytes without letting them steer a terminal or forge a log line.
///
/// Control characters, direction overrides and bytes that are not UTF-8 appear
/// as octal escapes, as in OpenSSH's output. Tabs are kept.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Printable<'a>(pub &'a [u8]);

impl<'a> Printable<'a> {
    /// Shows a path.
    pub fn path(path: &'a Path) -> Self {
        Self(path.as_os_str().as_encoded_bytes())
    }

    /// At most the first 64 bytes, for quoting bad input in a message.
    pub fn excerpt(bytes: &[u8]) -> String {
        if bytes.len() > EXCERPT_LEN {
            format!("{}...", Printable(&bytes[..EXCERPT_LEN]))
        } else {
            Printable(bytes).to_string()
        }
    }

    /// A path as one word of a shell command, which no program takes for an option.
    pub fn shell_path(path: impl AsRef<Path>) -> String {
        let path = path.as_ref();
        if path.as_os_str().as_encoded_bytes().starts_with(b"-") {
            return Printable::path(&Path::new(".").join(path)).shell_word();
        }
        Printable::path(path).shell_word()
    }

    /// The text as one word of a shell command that the user may paste.
    pub fn shell_word(self) -> String {
        let text = self.to_string();
        if !text.is_empty() && text.chars().all(is_literal_in_shell) {
            return text;
        }

        // Octal escapes count only inside `$'...'`. Backslashes and quotes are given in octal too,
        // so that a shell that lacks this form still reads one harmless word.
        if text.as_bytes() != self.0 {
            let escaped: String = self.0.iter().map(|&byte| escape_in_shell(byte)).collect();
            return format!("$'{escaped}'");
        }

        // Nothing can be escaped inside single quotes, so each quote is written between two runs.
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            write_text(f, chunk.valid())?;
            write_octal(f, chunk.invalid())?;
        }
        Ok(())
    }
}

/// Writes valid UTF-8, escaping only the characters that need it.
fn write_text(f: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    let mut written = 0;
    for (start, character) in text.match_indices(needs_escape) {
        f.write_str(&text[written..start])?;
        write_octal(f, character.as_bytes())?;
        written = start + character.len();
    }

    f.write_str(&text[written..])
}

fn write_octal(f: &mut fmt::Formatter<'_>, bytes: &[u8]) -> fmt::Result {
    for byte in bytes {
        write!(f, "\\{byte:03o}")?;
    }
    Ok(())
}

fn needs_escape(character: char) -> bool {
    match character {
        '\t' => false,
        // Unicode's line and paragraph separators.
        '\u{2028}' | '\u{2029}' => true,
        // The embeddings, overrides and isolates that change the direction of text.
        '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => true,
        _ => character.is_control(),
    }
}

fn escape_in_shell(byte: u8) -> String {
    match char::from(byte) {
        character if is_literal_in_shell(character) => character.to_string(),
        _ => format!("\\{byte:03o}"),
    }
}

fn is_literal_in_shell(character: char) -> bool {
    character.is_ascii_alphanumeric() || "/._-+:@%,".contains(character)
}

const EXCERPT_LEN: usize = 64;
