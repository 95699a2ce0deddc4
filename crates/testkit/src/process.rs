use std::io::{Read, Write};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread;

use process_wrap::std::{ChildWrapper, CommandWrap, ProcessSession};
use rustix::process::{Pid, Signal, kill_process, kill_process_group};

/// Runs commands in a session of their own, so that none can find the developer's terminal.
pub trait Run {
    /// Runs to the end on `input`.
    fn feed(&mut self, input: impl AsRef<[u8]>) -> Ran;

    /// Starts in the background, with stdin held open.
    fn daemon(&mut self) -> Daemon;

    /// Runs to the end on no input.
    fn run(&mut self) -> Ran {
        self.feed("")
    }
}

/// What a command did.
#[derive(Clone, Debug)]
pub struct Ran {
    /// The exit status, or -1 after a signal.
    pub code: i32,
    /// stdout.
    pub bytes: Vec<u8>,
    /// stdout as text.
    pub stdout: String,
    /// stderr as text.
    pub stderr: String,
}

/// A background process, stopped on drop together with its group.
#[derive(Debug)]
pub struct Daemon {
    child: Box<dyn ChildWrapper>,
    log: Arc<Mutex<Vec<u8>>>,
}

impl Run for Command {
    fn feed(&mut self, input: impl AsRef<[u8]>) -> Ran {
        let mut child = spawn(self);
        let (mut stdin, input) = (child.stdin().take().unwrap(), input.as_ref());
        let (stdout, stderr) = (
            child.stdout().take().unwrap(),
            child.stderr().take().unwrap(),
        );
        let (bytes, errors) = thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input));
            let errors = scope.spawn(|| read_all(stderr));
            (read_all(stdout), errors.join().unwrap())
        });
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let code = child.wait().unwrap().code().unwrap_or(-1);
        Ran {
            code,
            stdout: text(&bytes),
            stderr: text(&errors),
            bytes,
        }
    }

    fn daemon(&mut self) -> Daemon {
        let (mut child, log) = (spawn(self), Arc::<Mutex<Vec<u8>>>::default());
        let outputs: [Box<dyn Read + Send>; 2] = [
            Box::new(child.stdout().take().unwrap()),
            Box::new(child.stderr().take().unwrap()),
        ];
        for mut output in outputs {
            let log = log.clone();
            thread::spawn(move || {
                let mut buffer = [0; 4096];
                while let Ok(count @ 1..) = output.read(&mut buffer) {
                    log.lock().unwrap().extend(&buffer[..count]);
                }
            });
        }
        Daemon { child, log }
    }
}

impl Ran {
    /// Asserts success, and gives stdout.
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

    /// Asserts the exit status, and a part of stderr.
    #[track_caller]
    pub fn fails(self, code: i32, complaint: impl AsRef<str>) -> Self {
        crate::assert_has(&self.stderr, complaint);
        self.exits(code)
    }

    /// Parses stdout.
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error} in {self:?}"))
    }
}

impl Daemon {
    /// All of stdout and stderr so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&self.log.lock().unwrap()).into_owned()
    }

    /// Waits for a line that holds `text`, and gives the rest of that line.
    #[track_caller]
    pub fn expect(&self, text: &str) -> String {
        let started = std::time::Instant::now();
        crate::wait_for(text, || {
            let log = self.log();
            assert!(
                started.elapsed().as_secs() < 50,
                "expected {text:?} in:\n{log}"
            );
            Some(
                log.split_once(text)?
                    .1
                    .split_once('\n')?
                    .0
                    .trim_end()
                    .to_owned(),
            )
        })
    }

    /// The process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends a signal to the process alone.
    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    /// Waits for the exit status, which is -1 after a signal.
    pub fn wait(&mut self) -> i32 {
        crate::wait_for("an exit", || self.child.try_wait().unwrap())
            .code()
            .unwrap_or(-1)
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.id().cast_signed()).unwrap()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        // SIGTERM first, so that a server ends what it started in other sessions.
        for signal in [Signal::TERM, Signal::KILL] {
            for tick in 0..1000 {
                if !matches!(self.child.try_wait(), Ok(None)) {
                    return;
                }
                if tick == 0 {
                    _ = kill_process_group(self.pid(), signal);
                }
                thread::sleep(std::time::Duration::from_millis(5));
            }
        }
    }
}

fn spawn(command: &mut Command) -> Box<dyn ChildWrapper> {
    let name = command.get_program().to_owned();
    let mut command = std::mem::replace(command, Command::new("/nonexistent/a-command-runs-once"));
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let child = CommandWrap::from(command).wrap(ProcessSession).spawn();
    child
        .unwrap_or_else(|error| panic!("cannot run {}: {error}", name.display()))
        .into_inner()
}

fn read_all(mut pipe: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    pipe.read_to_end(&mut bytes).unwrap();
    bytes
}
