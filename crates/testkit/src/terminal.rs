//! Runs a program in a pseudo-terminal, to test its prompts and its use of raw mode.

use std::io::{self, Read, Write};
use std::process::{Child, Command};
use std::sync::Arc;

use pty_process::Size;
use pty_process::blocking::{Pts, Pty};
use rustix::process::{Pid, Signal, kill_process};
use rustix::termios::{LocalModes, tcgetattr};

use crate::capture::Capture;
use crate::process::exit_code;
use crate::wait_for;

/// A program in a pseudo-terminal of 30 rows and 100 columns. Dropping this kills it.
#[expect(missing_debug_implementations, reason = "pty-process has none")]
pub struct Terminal {
    pty: Arc<Pty>,
    pts: Pts,
    child: Child,
    screen: Capture,
    /// The offset in the screen's text just after what was last expected.
    seen: usize,
}

impl Terminal {
    /// Starts `command` with a new pseudo-terminal as its controlling terminal.
    pub fn start(command: &Command) -> Self {
        let (pty, pts) = pty_process::blocking::open().unwrap();
        pty.resize(Size::new(30, 100)).unwrap();

        // pty-process has its own `Command`, so this one is copied into it.
        let variables = command
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?)));
        let child = pty_process::blocking::Command::new(command.get_program())
            .args(command.get_args())
            .env_clear()
            .env("TERM", "xterm-256color")
            .envs(variables)
            .current_dir(command.get_current_dir().unwrap())
            .spawn_borrowed(&pts)
            .unwrap();

        let pty = Arc::new(pty);
        let screen = Capture::default();
        screen.follow(PtyReader(Arc::clone(&pty)));

        Self {
            pty,
            pts,
            child,
            screen,
            seen: 0,
        }
    }

    /// Everything shown so far.
    pub fn screen(&self) -> String {
        self.screen.text()
    }

    /// Waits for `text` to appear after what was last expected.
    #[track_caller]
    pub fn expect(&mut self, text: &str) -> &mut Self {
        let offset = self
            .screen
            .wait_for(text, |screen| screen[self.seen..].find(text));
        self.seen += offset + text.len();
        self
    }

    /// Sends `keys` as if the user had typed them.
    pub fn type_keys(&mut self, keys: &str) -> &mut Self {
        (&*self.pty).write_all(keys.as_bytes()).unwrap();
        self
    }

    /// Resizes the window.
    pub fn resize(&self, rows: u16, columns: u16) {
        self.pty.resize(Size::new(rows, columns)).unwrap();
    }

    /// Sends a signal to the program.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Whether the terminal echoes and edits lines, as it did at the start.
    pub fn is_cooked(&self) -> bool {
        let modes = tcgetattr(&self.pts).unwrap().local_modes;
        modes.contains(LocalModes::ECHO | LocalModes::ICANON)
    }

    /// Waits for the exit status, which is -1 if a signal ended the program.
    pub fn wait(&mut self) -> i32 {
        exit_code(wait_for("an exit", || self.child.try_wait().unwrap()))
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        // A panic here would abort a test that is already failing, so errors are ignored.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Reads from a pseudo-terminal that another thread writes to.
struct PtyReader(Arc<Pty>);

impl Read for PtyReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&*self.0).read(buffer)
    }
}
