//! Config files that we share with the agent. Our block stands between two marker lines.

/// A config file, taken apart.
#[derive(Debug, Default, Eq, PartialEq)]
pub(super) struct MarkedFile {
    /// Our block, with its marker lines. It is empty if the file has none.
    pub(super) ours: Vec<u8>,
    /// Everything else.
    pub(super) theirs: Vec<u8>,
}

impl MarkedFile {
    /// Returns `None` if our block starts and never ends, since then its extent is unknown.
    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        // Our block goes on top, which would leave a byte order mark in the middle of the file.
        let text = text.strip_prefix(UTF8_BOM).unwrap_or(text);

        let mut file = Self::default();
        let mut is_in_block = false;
        for line in safefs::lines(text) {
            if line.content == BEGIN.as_bytes() {
                is_in_block = true;
            }

            let part = if is_in_block {
                &mut file.ours
            } else {
                &mut file.theirs
            };
            part.extend_from_slice(line.content);
            part.extend_from_slice(line.ending);

            if line.content == END.as_bytes() {
                is_in_block = false;
            }
        }

        if is_in_block { None } else { Some(file) }
    }

    /// Replaces our block with one that holds `content`, or removes it if `content` is empty.
    pub(super) fn set_block(&mut self, content: &str, syntax: Syntax) {
        if content.is_empty() {
            self.ours.clear();
            return;
        }

        // A `Host` block lasts until the next one. Without this, the lines that follow our block
        // would apply only to our last host.
        let end_of_scope = if syntax == Syntax::SshConfig && !self.theirs.is_empty() {
            "Host *\n"
        } else {
            ""
        };
        self.ours = format!("{BEGIN}\n{content}{end_of_scope}{END}\n").into_bytes();
    }

    /// The whole file. Our block comes first, because ssh takes the first value that it finds.
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        [self.ours.as_slice(), &self.theirs].concat()
    }
}

#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Syntax {
    SshConfig,
    GitConfig,
}

const BEGIN: &str = "# BEGIN lace-ssh bottle: rewritten by each apply";
const END: &str = "# END lace-ssh bottle";
const UTF8_BOM: &[u8] = b"\xef\xbb\xbf";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn our_block_moves_to_the_top_and_the_rest_keeps_its_bytes() {
        let text = format!("User me\r\n{BEGIN}\nHost old\n{END}\nPort 1");
        let mut file = MarkedFile::parse(text.as_bytes()).unwrap();

        file.set_block("Host new\n", Syntax::SshConfig);
        let expected = format!("{BEGIN}\nHost new\nHost *\n{END}\nUser me\r\nPort 1");
        assert_eq!(file.to_bytes(), expected.as_bytes());

        file.set_block("", Syntax::SshConfig);
        assert_eq!(file.to_bytes(), b"User me\r\nPort 1");
    }

    #[test]
    fn a_block_must_end() {
        assert_eq!(MarkedFile::parse(BEGIN.as_bytes()), None);
    }
}
