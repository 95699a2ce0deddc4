use std::fmt::Display;
use std::io::{self, BufWriter, Stdout, Write};

use crate::{Failure, Stream};

/// Buffered stdout. Once a write fails the rest are dropped, and [`Self::finish`] reports it.
///
/// A closed pipe is no failure, and leaves the exit status as the answer makes it.
#[derive(Debug)]
pub struct Output {
    writer: BufWriter<Stream<Stdout>>,
    state: io::Result<()>,
}

impl Output {
    /// Starts on stdout.
    pub fn new() -> Self {
        Self {
            writer: BufWriter::with_capacity(64 << 10, Stream(io::stdout())),
            state: Ok(()),
        }
    }

    /// Writes a line of text.
    pub fn line(&mut self, text: impl Display) {
        if self.state.is_ok() {
            self.state = writeln!(self.writer, "{text}");
        }
    }

    /// Writes a line from a file: as it is to a pipe or a file, made harmless for a terminal.
    pub fn raw_line(&mut self, bytes: &[u8]) {
        if rustix::termios::isatty(&self.writer.get_ref().0) {
            return self.line(safefs::Printable(bytes));
        }
        self.bytes(bytes);
        self.bytes(b"\n");
    }

    /// Writes bytes as they are.
    pub fn bytes(&mut self, bytes: &[u8]) {
        if self.state.is_ok() {
            self.state = self.writer.write_all(bytes);
        }
    }

    /// Writes a JSON document.
    pub fn json(&mut self, value: &serde_json::Value) {
        self.line(format_args!("{value:#}"));
    }

    /// Writes `value` if `json` is set, and otherwise `lines`.
    pub fn report(
        &mut self,
        json: bool,
        value: &serde_json::Value,
        lines: impl IntoIterator<Item = impl Display>,
    ) {
        if json {
            self.json(value)
        } else {
            lines.into_iter().for_each(|line| self.line(line))
        }
    }

    /// Flushes, and reports a failed write.
    pub fn finish(mut self) -> Result<(), Failure> {
        crate::progress::erase();
        match self.state.and_then(|()| self.writer.flush()) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::new(
                format_args!("cannot write the output: {error}"),
            )),
            _ => Ok(()),
        }
    }
}

impl Default for Output {
    fn default() -> Self {
        Self::new()
    }
}

/// Writes a line to stderr in one piece. If that fails there is nowhere left to say so.
pub fn say(text: impl Display) {
    crate::progress::erase();
    _ = Stream(io::stderr()).write_all(format!("{text}\n").as_bytes());
}

/// Writes a warning to stderr.
pub fn warn(text: impl Display) {
    say(format_args!("warning: {text}"));
}
