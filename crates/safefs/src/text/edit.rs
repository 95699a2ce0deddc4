//! Changes a [`Text`], and keeps the bytes of every line that does not change.
//!
//! No edit hides a line from OpenSSH, or uncovers one, as a side effect of changing another.

use std::collections::{HashMap, VecDeque};
use std::mem;

use super::decode::{Source, Utf16File, classify, has_only_bare_returns};
use super::encoding::UTF8_BOM;
use super::lines::bytes_to_append;
use super::utf16::{ByteOrder, Storage, StoredLine};
use super::{Encoding, Line, Text, TextError, Visibility, lines};

/// What [`Text::edit_lines`] does with one line.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum LineEdit {
    /// Leaves the line as it is.
    Keep,
    /// Deletes the line with its ending.
    Remove,
    /// Puts these bytes before the line's ending, in its encoding. They may be several lines.
    Replace(Vec<u8>),
}

impl Text {
    /// Adds a line at the end, where OpenSSH sees it. `line` has no ending.
    ///
    /// The line is plain text even in a UTF-16 file, where a blank line may have to come before
    /// it. On an error, the text is unchanged.
    pub fn push_line(&mut self, line: &[u8]) -> Result<(), TextError> {
        if line.contains(&b'\n') || line.contains(&0) {
            return Err(TextError::UnreadableLine);
        }

        let mut edited = self.clone();
        match &self.source {
            Source::Utf16(file) => {
                let mut rewrite = Rewrite::new(file.order);
                for stored in file.order.split(&file.bytes) {
                    rewrite.push(stored);
                }
                rewrite.push_plain(&[line, b"\n"].concat());
                edited = rewrite.finish();
            }
            Source::Plain | Source::Utf8Bom => {
                edited.set([self.as_bytes(), &bytes_to_append(&self.bytes, line)].concat());
            }
        }

        let is_read_back = edited
            .lines()
            .last()
            .is_some_and(|(last, visibility)| last.content == line && visibility.is_seen());
        if !is_read_back {
            return Err(TextError::UnreadableLine);
        }

        *self = edited;
        Ok(())
    }

    /// Deletes the line with this number. Returns `false` if there is no such line.
    pub fn remove_line(&mut self, number: usize) -> bool {
        let mut is_removed = false;
        self.edit_lines(|line, _| {
            if line.number != number {
                return LineEdit::Keep;
            }
            is_removed = true;
            LineEdit::Remove
        });
        is_removed
    }

    /// Asks `decide` about each line in turn, and keeps, deletes or replaces it.
    ///
    /// OpenSSH sees a kept line afterwards if it saw it before, and only then. A blank line may
    /// be added to see to that. A byte-order mark goes when the last line that it covers does,
    /// and a UTF-8 mark also when the first line is replaced.
    pub fn edit_lines(&mut self, mut decide: impl FnMut(Line<'_>, Visibility) -> LineEdit) {
        let Source::Utf16(file) = &self.source else {
            return self.edit_plain_lines(decide);
        };

        let mut rewrite = Rewrite::new(file.order);
        let mut is_changed = false;
        for ((line, visibility), stored) in self.lines().zip(file.order.split(&file.bytes)) {
            let edit = decide(line, visibility);
            is_changed |= edit != LineEdit::Keep;

            match edit {
                LineEdit::Keep => rewrite.push(stored),
                LineEdit::Remove => {}
                LineEdit::Replace(content) => {
                    rewrite.push_as(stored.storage, &[&content, line.ending].concat());
                }
            }
        }

        if is_changed {
            *self = rewrite.finish();
        }
    }

    /// Replaces the text, so that its file reads back as the same lines.
    ///
    /// The encoding stays, so OpenSSH does not see what this adds to a UTF-16 file. There are two
    /// exceptions. A UTF-8 byte-order mark is dropped when the first line changes. In a file that
    /// has both UTF-16 and plain lines, new and changed lines are plain.
    ///
    /// For a file that OpenSSH reads, prefer [`Self::push_line`] and [`Self::edit_lines`].
    pub fn set(&mut self, mut text: Vec<u8>) {
        if text == self.bytes {
            return;
        }
        if let Source::Utf16(file) = &self.source
            && file.is_mixed()
        {
            *self = self.with_mixed_text(file, &text);
            return;
        }

        if self.encoding() == Encoding::Utf8Bom && first_line(&self.bytes) != first_line(&text) {
            self.source = Source::Plain;
        }

        // An edit can leave a text that `decode` would refuse or take for another encoding.
        // A blank first line prevents both. It takes two if the text starts with a NUL.
        while classify(&text) != Ok(Encoding::Plain) || has_only_bare_returns(&text) {
            // The mark stays with the line that it hides.
            if self.encoding() == Encoding::Utf8Bom {
                text.splice(..0, UTF8_BOM.iter().copied());
                self.source = Source::Plain;
            }
            text.insert(0, b'\n');
        }

        match &self.source {
            Source::Utf16(file) => {
                let bytes = file.order.encoding().encode(&text).into_owned();
                *self = Self::from_utf16(file.order, bytes);
            }
            Source::Plain | Source::Utf8Bom => self.bytes = text,
        }
    }

    fn edit_plain_lines(&mut self, mut decide: impl FnMut(Line<'_>, Visibility) -> LineEdit) {
        let mut text = Vec::with_capacity(self.bytes.len());
        let mut is_first_line_edited = false;

        for (line, visibility) in self.lines() {
            let edit = decide(line, visibility);
            is_first_line_edited |= line.number == 1 && edit != LineEdit::Keep;

            match edit {
                LineEdit::Keep => text.extend_from_slice(line.content),
                LineEdit::Remove => continue,
                LineEdit::Replace(content) => text.extend_from_slice(&content),
            }
            text.extend_from_slice(line.ending);
        }

        // A byte-order mark that stayed would hide the line that is now the first.
        if is_first_line_edited {
            self.source = Source::Plain;
        }
        self.set(text);
    }

    /// Stores `text` as `file` does, as far as they have lines in common.
    fn with_mixed_text(&self, file: &Utf16File, text: &[u8]) -> Self {
        let mut old_lines: HashMap<&[u8], VecDeque<StoredLine<'_>>> = HashMap::new();
        for (line, stored) in lines(&self.bytes).zip(file.order.split(&file.bytes)) {
            old_lines.entry(line.content).or_default().push_back(stored);
        }

        let mut rewrite = Rewrite::new(file.order);
        for line in lines(text) {
            match old_lines
                .get_mut(line.content)
                .and_then(VecDeque::pop_front)
            {
                Some(stored) => rewrite.push(stored),
                None => rewrite.push_plain(&[line.content, line.ending].concat()),
            }
        }
        rewrite.finish()
    }
}

/// Puts a file that starts as UTF-16 together again, line by line.
struct Rewrite {
    order: ByteOrder,
    /// The file so far, after its byte-order mark.
    body: Vec<u8>,
    has_hidden_line: bool,
}

impl Rewrite {
    fn new(order: ByteOrder) -> Self {
        Self {
            order,
            body: Vec::new(),
            has_hidden_line: false,
        }
    }

    fn push_plain(&mut self, text: &[u8]) {
        self.push_as(Storage::Plain, text);
    }

    fn push_as(&mut self, storage: Storage, text: &[u8]) {
        let bytes = match storage {
            Storage::Utf16 => &self.order.encode(text),
            Storage::Plain | Storage::PlainBehindNul => text,
        };
        self.push(StoredLine { bytes, storage });
    }

    /// Adds a line, after whatever it takes to keep it seen or hidden.
    fn push(&mut self, line: StoredLine<'_>) {
        let is_at_line_start = self.body.is_empty() || self.body.ends_with(b"\n");
        let is_blank = line.bytes.trim_ascii().is_empty();

        match line.storage {
            Storage::Plain if !is_at_line_start => self.body.push(b'\n'),
            Storage::Plain => {}
            // This only ended the line of the NUL, and has no purpose without it.
            Storage::PlainBehindNul if is_at_line_start && is_blank => return,
            Storage::PlainBehindNul if is_at_line_start => self.push_as(Storage::Utf16, b"\n"),
            Storage::PlainBehindNul => {}
            Storage::Utf16 => self.start_utf16(),
        }
        self.body.extend_from_slice(line.bytes);
    }

    fn start_utf16(&mut self) {
        let is_first = !mem::replace(&mut self.has_hidden_line, true);

        // The byte-order mark must stay for this line, and would hide a plain first line.
        if is_first && !self.body.is_empty() {
            let mut blank_line = self.order.encode(b"\n");
            if !blank_line.ends_with(b"\n") {
                blank_line.push(b'\n');
            }
            self.body.splice(..0, blank_line);
        }
    }

    fn finish(self) -> Text {
        if !self.has_hidden_line {
            let mut text = Text::default();
            text.set(self.body);
            return text;
        }

        let mark = self.order.encoding().byte_order_mark();
        Text::from_utf16(self.order, [mark, &self.body].concat())
    }
}

fn first_line(text: &[u8]) -> Option<&[u8]> {
    lines(text).next().map(|line| line.content)
}
