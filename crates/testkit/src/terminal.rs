use std::io::{Read, Write};
use std::process::{Child, Command};
use std::sync::{Arc, Mutex};

use pty_process::Size;
use pty_process::blocking::{Pts, Pty};
use rustix::process::{Pid, Signal, kill_process};
use rustix::termios::{LocalModes, tcgetattr};

use crate::wait_for;

/// A program in a pseudo-terminal of 30 rows and 100 columns, killed on drop.
#[expect(missing_debug_implementations, reason = "pty-process has none")]
pub struct Terminal {
    pty: Arc<Pty>,
    pts: Pts,
    child: Child,
    screen: Arc<Mutex<Vec<u8>>>,
    /// How much of the screen earlier expectations have used up.
    seen: usize,
}

impl Terminal {
    /// Starts `command`, with the terminal as its controlling one.
    pub fn start(command: &Command) -> Self {
        let (pty, pts) = pty_process::blocking::open().unwrap();
        pty.resize(Size::new(30, 100)).unwrap();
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
        let (pty, screen) = (Arc::new(pty), Arc::<Mutex<Vec<u8>>>::default());
        let (reader, written) = (pty.clone(), screen.clone());
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = (&*reader).read(&mut buffer) {
                written.lock().unwrap().extend(&buffer[..count]);
            }
        });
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
        String::from_utf8_lossy(&self.screen.lock().unwrap()).into_owned()
    }

    /// Waits for `text` to appear after what was last expected.
    #[track_caller]
    pub fn expect(&mut self, text: &str) -> &mut Self {
        let started = std::time::Instant::now();
        self.seen += wait_for(text, || {
            let screen = self.screen();
            assert!(
                started.elapsed().as_secs() < 50,
                "expected {text:?} in:\n{screen}"
            );
            Some(screen[self.seen..].find(text)? + text.len())
        });
        self
    }

    /// Types keys.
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
        tcgetattr(&self.pts)
            .unwrap()
            .local_modes
            .contains(LocalModes::ECHO | LocalModes::ICANON)
    }

    /// Waits for the exit status, which is -1 after a signal.
    pub fn wait(&mut self) -> i32 {
        wait_for("an exit", || self.child.try_wait().unwrap())
            .code()
            .unwrap_or(-1)
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
