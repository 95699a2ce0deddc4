//! Runs programs, to the end or in the background, and checks what they did.

use std::io::{Read, Write};
use std::process::{Command, ExitStatus, Stdio};
use std::thread;

use process_wrap::std::{ChildWrapper, CommandWrap, ProcessSession};
use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use crate::capture::Capture;
use crate::{POLL_INTERVAL, assert_has, wait_for};

/// Runs commands in a session of their own, so that none can find the developer's terminal.
///
/// Running a command uses it up, although these methods only borrow it.
pub trait Run {
    /// Runs the command to its end, with `input` on stdin.
    fn feed(&mut self, input: impl AsRef<[u8]>) -> Ran;

    /// Starts the command in the background, with its stdin held open.
    fn daemon(&mut self) -> Daemon;

    /// Runs the command to its end, with an empty stdin.
    fn run(&mut self) -> Ran {
        self.feed("")
    }
}

/// The exit status and the output of a command that has ended.
#[derive(Clone, Debug)]
pub struct Ran {
    /// The exit status, or -1 if a signal ended it.
    pub code: i32,
    /// stdout as bytes.
    pub bytes: Vec<u8>,
    /// stdout as text.
    pub stdout: String,
    /// stderr as text.
    pub stderr: String,
}

/// A background process. Dropping this stops it, together with its process group.
#[derive(Debug)]
pub struct Daemon {
    child: Box<dyn ChildWrapper>,
    log: Capture,
}

impl Run for Command {
    fn feed(&mut self, input: impl AsRef<[u8]>) -> Ran {
        let input = input.as_ref();
        let mut child = spawn(self);
        let mut stdin = child.stdin().take().unwrap();
        let stdout = child.stdout().take().unwrap();
        let stderr = child.stderr().take().unwrap();

        // Each pipe gets a thread, or the child could block on one while we wait on another.
        thread::scope(|scope| {
            // The result is ignored, since a command need not read all of its input.
            scope.spawn(move || stdin.write_all(input));
            let stderr_reader = scope.spawn(|| read_all(stderr));
            let stdout = read_all(stdout);
            let stderr = stderr_reader.join().unwrap();

            Ran {
                code: exit_code(child.wait().unwrap()),
                stdout: String::from_utf8_lossy(&stdout).into_owned(),
                stderr: String::from_utf8_lossy(&stderr).into_owned(),
                bytes: stdout,
            }
        })
    }

    fn daemon(&mut self) -> Daemon {
        let mut child = spawn(self);

        let log = Capture::default();
        log.follow(child.stdout().take().unwrap());
        log.follow(child.stderr().take().unwrap());
        Daemon { child, log }
    }
}

impl Ran {
    /// Asserts success, and returns stdout.
    #[track_caller]
    pub fn ok(self) -> String {
        self.exits(0).stdout
    }

    /// Asserts the exit status.
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(
            self.code, code,
            "stdout:\n{:.2000}\nstderr:\n{}",
            self.stdout, self.stderr
        );
        self
    }

    /// Asserts the exit status, and that stderr contains `message`.
    #[track_caller]
    pub fn fails(self, code: i32, message: impl AsRef<str>) -> Self {
        assert_has(&self.stderr, message);
        self.exits(code)
    }

    /// Parses stdout as JSON.
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error} in {self:?}"))
    }
}

impl Daemon {
    /// All of stdout and stderr so far.
    pub fn log(&self) -> String {
        self.log.text()
    }

    /// Waits for a whole line that contains `text`, and returns what follows `text` on that line.
    #[track_caller]
    pub fn expect(&self, text: &str) -> String {
        self.log.wait_for(text, |log| {
            let (_, rest) = log.split_once(text)?;
            let (rest_of_line, _) = rest.split_once('\n')?;
            Some(rest_of_line.trim_end().to_owned())
        })
    }

    /// The process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends a signal to the process, but not to its group.
    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    /// Waits for the exit status, which is -1 if a signal ended it.
    pub fn wait(&mut self) -> i32 {
        exit_code(wait_for("an exit", || self.child.try_wait().unwrap()))
    }

    /// Signals the process group, and gives the process about five seconds to exit.
    fn stop_with(&mut self, signal: Signal) {
        // Once the process has been reaped, its id may belong to another.
        if !self.is_running() {
            return;
        }
        // This fails if the process has exited just now, which is the aim anyway.
        let _ = kill_process_group(self.pid(), signal);

        for _ in 0..1000 {
            thread::sleep(POLL_INTERVAL);
            if !self.is_running() {
                return;
            }
        }
    }

    fn is_running(&mut self) -> bool {
        matches!(self.child.try_wait(), Ok(None))
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.id().cast_signed()).unwrap()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        // SIGTERM comes first, so that a server can stop what it has started in other sessions.
        self.stop_with(Signal::TERM);
        self.stop_with(Signal::KILL);
    }
}

/// The exit status as a number, which is -1 if a signal ended the process.
pub(crate) fn exit_code(status: ExitStatus) -> i32 {
    status.code().unwrap_or(-1)
}

fn spawn(command: &mut Command) -> Box<dyn ChildWrapper> {
    let name = command.get_program().to_owned();

    // `CommandWrap` must own the command. What is left in its place fails if it is run again.
    let placeholder = Command::new("/nonexistent/a-command-runs-once");
    let mut command = std::mem::replace(command, placeholder);
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());

    match CommandWrap::from(command).wrap(ProcessSession).spawn() {
        Ok(child) => child.into_inner(),
        Err(error) => panic!("cannot run {}: {error}", name.display()),
    }
}

fn read_all(mut pipe: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    pipe.read_to_end(&mut bytes).unwrap();
    bytes
}
