//! Asks the user for secrets and for consent, on the terminal or through `SSH_ASKPASS`.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};

use keymat::Passphrase;
use keymat::private::{Prompt, Question};
use rustix::fs::{fstat, stat};
use rustix::process::{Signal, getpid, kill_process};
use rustix::termios::{LocalModes, SpecialCodeIndex, Termios};
use safefs::Limit;
use zeroize::Zeroizing;

use crate::RawMode;
use crate::askpass::Askpass;

/// Asks for a key's passphrase with [`ask_secret`].
///
/// Ctrl-C at the prompt raises SIGINT, as it does at any other time.
#[derive(Clone, Copy, Debug)]
pub struct PassphrasePrompt;

impl Prompt for PassphrasePrompt {
    fn ask(&self, question: Question<'_>) -> io::Result<Passphrase> {
        let answer = ask_secret(&question.to_string());
        if let Err(error) = &answer
            && error.kind() == io::ErrorKind::Interrupted
        {
            kill_process(getpid(), Signal::INT)?;
        }
        answer.map(Passphrase::from)
    }
}

/// Asks for one line that must not be seen, as OpenSSH asks for a passphrase.
///
/// The question goes to the controlling terminal, with echo off. The program in `SSH_ASKPASS` is
/// run instead if there is a display and no terminal, or if `SSH_ASKPASS_REQUIRE` says so. With
/// neither, this fails at once. Ctrl-C at the terminal gives an error of the kind `Interrupted`.
pub fn ask_secret(question: &str) -> io::Result<Zeroizing<Vec<u8>>> {
    let terminal = File::options().read(true).write(true).open("/dev/tty");

    match (Askpass::from_environment(), terminal) {
        (Some(askpass), _) if askpass.is_preferred => askpass.ask(question),
        (_, Ok(terminal)) => ask_on_terminal(terminal, question),
        (Some(askpass), Err(_)) => askpass.ask(question),
        (None, Err(_)) => Err(io::Error::other("there is no terminal to ask on")),
    }
}

/// Asks a question whose answer is yes or no, on the terminal that stdin is.
///
/// `SSH_ASKPASS` stands in for the terminal as it does in [`ask_secret`].
pub fn confirm(question: &str) -> io::Result<bool> {
    let has_terminal = io::stdin().is_terminal();
    if let Some(askpass) = Askpass::from_environment()
        && (askpass.is_preferred || !has_terminal)
    {
        return askpass.confirm(question);
    }
    if !has_terminal {
        return Err(io::Error::other("there is no terminal to confirm on"));
    }

    let _progress_suspended = crate::progress::suspend();
    write!(io::stderr(), "{question} [y/N] ")?;

    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    Ok(matches!(&*answer.trim().to_lowercase(), "y" | "yes"))
}

/// Whether a secret that could be piped in should be asked for with [`ask_secret`] instead.
///
/// It should if stdin is a terminal. It also should if stdin is `/dev/null`, as under a desktop's
/// launcher, and `SSH_ASKPASS` can be used. A pipe or a file is always the caller's answer.
pub fn should_ask() -> bool {
    io::stdin().is_terminal() || (stdin_is_null() && Askpass::from_environment().is_some())
}

fn stdin_is_null() -> bool {
    match (fstat(io::stdin()), stat("/dev/null")) {
        (Ok(stdin), Ok(null)) => stdin.st_mode == null.st_mode && stdin.st_rdev == null.st_rdev,
        // Reading stdin will report what is wrong with it.
        _ => false,
    }
}

fn ask_on_terminal(mut terminal: File, question: &str) -> io::Result<Zeroizing<Vec<u8>>> {
    let _progress_suspended = crate::progress::suspend();

    let echo_off = RawMode::change(&terminal, hide_input)?;
    terminal.write_all(question.as_bytes())?;
    let answer = read_line(&terminal);
    drop(echo_off);

    // The user's Enter was not echoed.
    terminal.write_all(b"\n")?;
    answer
}

/// Turns off echo, and has each byte delivered as soon as it is typed.
fn hide_input(mode: &mut Termios) {
    // Without `ISIG`, Ctrl-C arrives as a byte. As a signal, it would end the program with echo off.
    mode.local_modes -= LocalModes::ECHO | LocalModes::ICANON | LocalModes::ISIG;
    mode.special_codes[SpecialCodeIndex::VMIN] = 1;
    mode.special_codes[SpecialCodeIndex::VTIME] = 0;
}

/// Reads up to Enter, and does the line editing that the terminal has been told not to do.
fn read_line(mut terminal: impl Read) -> io::Result<Zeroizing<Vec<u8>>> {
    // Reserve room for the longest answer, because growing would leave an unwiped copy behind.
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
            BACKSPACE | DELETE => pop_character(&mut line),
            _ if line.len() == limit => return Err(io::Error::other("the answer is too long")),
            byte => line.push(byte),
        }
    }
}

/// Removes the last character, however many bytes of UTF-8 it takes.
fn pop_character(line: &mut Vec<u8>) {
    while let Some(byte) = line.pop() {
        let is_continuation = byte & 0b1100_0000 == 0b1000_0000;
        if !is_continuation {
            break;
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
