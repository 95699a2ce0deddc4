use std::fmt::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Shows untrusted bytes without letting them steer a terminal or forge a log line.
///
/// Control characters, direction overrides and bytes that are not UTF-8 appear
/// as octal escapes, as in OpenSSH's output. Tabs are kept.
#[derive(Clone, Copy, Debug)]
pub struct Printable<'a>(pub &'a [u8]);

impl<'a> Printable<'a> {
    /// Shows a path.
    pub fn path(path: &'a Path) -> Self {
        Self(path.as_os_str().as_bytes())
    }

    /// At most the first 64 bytes, for quoting bad input in a message.
    pub fn excerpt(bytes: &[u8]) -> String {
        match bytes.split_at_checked(64) {
            Some((start, [_, ..])) => format!("{}...", Printable(start)),
            _ => Printable(bytes).to_string(),
        }
    }

    /// The text as one word of a shell command that the user may paste.
    pub fn shell_word(self) -> String {
        let text = self.to_string();
        let plain = |c: char| c.is_ascii_alphanumeric() || "/._-+:@%,".contains(c);
        if !text.is_empty() && text.chars().all(plain) {
            text
        } else {
            format!("'{}'", text.replace('\'', r"'\''"))
        }
    }
}

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            let mut rest = chunk.valid();
            while let Some((at, hazard)) = rest.char_indices().find(|&(_, c)| is_hazard(c)) {
                let (safe, tail) = rest.split_at(at);
                f.write_str(safe)?;
                escape(f, hazard.encode_utf8(&mut [0; 4]).as_bytes())?;
                rest = &tail[hazard.len_utf8()..];
            }
            f.write_str(rest)?;
            escape(f, chunk.invalid())?;
        }
        Ok(())
    }
}

fn is_hazard(c: char) -> bool {
    (c.is_control() && c != '\t') || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escape(out: &mut impl Write, bytes: &[u8]) -> fmt::Result {
    bytes
        .iter()
        .try_for_each(|byte| write!(out, "\\{byte:03o}"))
}
