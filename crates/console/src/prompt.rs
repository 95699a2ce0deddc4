use std::fs::File;
use std::io::{self, Read, Write};

use keymat::Passphrase;
use keymat::private::{Prompt, Question};
use rustix::process::{Signal, getpid, kill_process};
use rustix::termios::{LocalModes, SpecialCodeIndex};
use safefs::Limit;
use zeroize::Zeroizing;

use crate::RawMode;

/// Asks for a key's passphrase with [`ask_secret`]. Ctrl-C raises SIGINT, as it would elsewhere.
#[derive(Clone, Copy, Debug)]
pub struct PassphrasePrompt;

impl Prompt for PassphrasePrompt {
    fn ask(&self, question: Question<'_>) -> io::Result<Passphrase> {
        let answer = ask_secret(&question.to_string());
        if answer
            .as_ref()
            .is_err_and(|error| error.kind() == io::ErrorKind::Interrupted)
        {
            kill_process(getpid(), Signal::INT)?;
        }
        answer.map(Passphrase::from)
    }
}

/// Reads a line from the controlling terminal without echo. With none, it fails at once.
///
/// Ctrl-C gives an error of the kind `Interrupted`.
pub fn ask_secret(question: &str) -> io::Result<Zeroizing<Vec<u8>>> {
    let terminal = File::options().read(true).write(true).open("/dev/tty");
    let mut terminal = terminal.map_err(|_| io::Error::other("there is no terminal to ask on"))?;
    let _quiet = crate::progress::suspend();
    // Ctrl-C arrives as a byte, so that the echo is back on before it takes effect.
    let hidden = RawMode::change(&terminal, |mode| {
        mode.local_modes -= LocalModes::ECHO | LocalModes::ICANON | LocalModes::ISIG;
        mode.special_codes[SpecialCodeIndex::VMIN] = 1;
        mode.special_codes[SpecialCodeIndex::VTIME] = 0;
    })?;
    terminal.write_all(question.as_bytes())?;
    let answer = read_line(&terminal);
    drop(hidden);
    terminal.write_all(b"\n")?;
    answer
}

fn read_line(mut terminal: impl Read) -> io::Result<Zeroizing<Vec<u8>>> {
    // Room for the longest answer, so that growing never strands a copy.
    let limit = usize::try_from(Limit::KEY_FILE.bytes()).unwrap_or(usize::MAX);
    let mut line = Zeroizing::new(Vec::with_capacity(limit));
    loop {
        let mut key = [0];
        terminal.read_exact(&mut key)?;
        match key[0] {
            b'\n' | b'\r' => return Ok(line),
            CTRL_C => return Err(io::Error::new(io::ErrorKind::Interrupted, "interrupted")),
            CTRL_D if line.is_empty() => return Err(io::Error::other("none was given")),
            CTRL_D => {}
            CTRL_U => line.clear(),
            // One character, however many bytes of UTF-8 it takes.
            BACKSPACE | DELETE => while line.pop().is_some_and(|byte| byte & 0xc0 == 0x80) {},
            _ if line.len() == limit => return Err(io::Error::other("the answer is too long")),
            byte => line.push(byte),
        }
    }
}

const CTRL_C: u8 = 0x03;
const CTRL_D: u8 = 0x04;
const BACKSPACE: u8 = 0x08;
const CTRL_U: u8 = 0x15;
const DELETE: u8 = 0x7f;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn editing_keys_work_on_characters() {
        let typed = "wrong\x15pa\u{df}\x7fss\rnext";
        assert_eq!(*read_line(typed.as_bytes()).unwrap(), b"pass");
    }

    #[test]
    fn an_unfinished_line_is_no_answer() {
        for typed in ["half", "half\x03\n", "\x04\n"] {
            assert!(read_line(typed.as_bytes()).is_err(), "{typed:?}");
        }
    }
}
