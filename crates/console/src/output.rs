//! Results on stdout, and messages on stderr.

use std::fmt::Display;
use std::io::{self, BufWriter, Stdout, Write};

use crate::{Failure, Stream};

/// Buffered stdout, for a program's results.
///
/// The methods that write return no error. After the first failed write they do nothing, and
/// [`Self::finish`] reports that failure.
#[derive(Debug)]
pub struct Output {
    writer: BufWriter<Stream<Stdout>>,
    /// The result of the last write that was attempted.
    state: io::Result<()>,
}

impl Output {
    /// Creates an empty buffer in front of stdout.
    pub fn new() -> Self {
        Self {
            writer: BufWriter::with_capacity(BUFFER_SIZE, Stream(io::stdout())),
            state: Ok(()),
        }
    }

    /// Writes a line of text.
    pub fn line(&mut self, text: impl Display) {
        if self.state.is_ok() {
            self.state = writeln!(self.writer, "{text}");
        }
    }

    /// Writes a line that came from a file, and so may hold any bytes.
    ///
    /// A pipe or a file gets it unchanged. For a terminal, control characters are escaped.
    pub fn raw_line(&mut self, bytes: &[u8]) {
        let Stream(stdout) = self.writer.get_ref();
        if rustix::termios::isatty(stdout) {
            self.line(safefs::Printable(bytes));
        } else {
            self.bytes(bytes);
            self.bytes(b"\n");
        }
    }

    /// Writes bytes as they are.
    pub fn bytes(&mut self, bytes: &[u8]) {
        if self.state.is_ok() {
            self.state = self.writer.write_all(bytes);
        }
    }

    /// Writes a value as indented JSON.
    pub fn json(&mut self, value: &serde_json::Value) {
        self.line(format_args!("{value:#}"));
    }

    /// Writes a result: as `value` if the user asked for `json`, and otherwise as `lines`.
    pub fn report(
        &mut self,
        json: bool,
        value: &serde_json::Value,
        lines: impl IntoIterator<Item = impl Display>,
    ) {
        if json {
            self.json(value);
        } else {
            for line in lines {
                self.line(line);
            }
        }
    }

    /// Flushes the buffer, and reports the first write that failed.
    ///
    /// A closed pipe is not a failure: the reader, such as `head`, has all that it wants.
    pub fn finish(mut self) -> Result<(), Failure> {
        crate::progress::erase();

        match self.state.and_then(|()| self.writer.flush()) {
            Ok(()) => Ok(()),
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            Err(error) => Err(Failure::new(format_args!(
                "cannot write the output: {error}"
            ))),
        }
    }
}

impl Default for Output {
    fn default() -> Self {
        Self::new()
    }
}

/// Writes a line to stderr.
pub fn say(text: impl Display) {
    crate::progress::erase();

    // One write, so that lines from different threads do not mix.
    let line = format!("{text}\n");
    // If stderr cannot be written to, there is nowhere left to report that.
    let _ = Stream(io::stderr()).write_all(line.as_bytes());
}

/// Writes a line to stderr, after `warning: `.
pub fn warn(text: impl Display) {
    say(format_args!("warning: {text}"));
}

const BUFFER_SIZE: usize = 64 * 1024;
