//! The record of who did what with which key, and when. It never holds a value.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::time::Duration;
use std::{fmt, process};

use safefs::{Input, Limit, Lock, Printable};
use serde::{Deserialize, Serialize};

use crate::{Error, ErrorKind, Timestamp};

/// One owner's log.
///
/// It is kept in two private files of about 512 KiB. When the newer is full, it replaces the older.
#[derive(Clone, Debug)]
pub struct Log(PathBuf);

/// A line of the file. Many subjects share one, so that a large unlock takes little room.
#[derive(Deserialize, Serialize)]
struct Line {
    #[serde(rename = "v")]
    version: u32,
    at: Timestamp,
    action: Action,
    subjects: Vec<String>,
    #[serde(flatten)]
    actor: Actor,
}

impl Log {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self(path)
    }

    /// Returns every event that is still kept, oldest first, and the number of unreadable lines.
    pub fn events(&self) -> Result<(Vec<Event>, usize), Error> {
        let mut events = Vec::new();
        let mut unreadable = 0;

        for path in [&self.older_file(), &self.0] {
            let Some(input) = Input::open_if_present(path, Limit::mebibytes(4))? else {
                continue;
            };

            for line in safefs::lines(input.read_text()?.as_bytes()) {
                if line.content.trim_ascii().is_empty() {
                    continue;
                }
                match serde_json::from_slice::<Line>(line.content) {
                    Ok(line) if line.version == VERSION => events.extend(line.into_events()),
                    _ => unreadable += 1,
                }
            }
        }
        Ok((events, unreadable))
    }

    /// Adds an event for each subject.
    ///
    /// It does not create the log's folder, so that a daemon never brings a deleted store back.
    pub(crate) fn append(
        &self,
        action: Action,
        subjects: &[String],
        actor: &Actor,
    ) -> Result<(), Error> {
        for subjects in subjects.chunks(MAX_SUBJECTS_PER_LINE) {
            let line = Line::new(action, subjects, actor);
            let mut bytes =
                serde_json::to_vec(&line).map_err(|error| Error::wrap(ErrorKind::Io, error))?;
            bytes.push(b'\n');

            let lock = Lock::acquire_within(&self.0, Duration::from_secs(1))?;
            self.write_line(lock.file(), &bytes)
                .map_err(safefs::Error::writing(&self.0))?;
        }
        Ok(())
    }

    fn write_line(&self, mut file: &File, line: &[u8]) -> io::Result<()> {
        let old_size = file.metadata()?.len();
        if let Err(error) = file.write_all(line) {
            // Half a line would spoil the next one too. If it cannot be cut off, the failed write
            // is still the error to report.
            let _ = file.set_len(old_size);
            return Err(error);
        }

        if old_size + line.len() as u64 > MAX_FILE_SIZE {
            fs::rename(&self.0, self.older_file())?;
        }
        Ok(())
    }

    fn older_file(&self) -> PathBuf {
        safefs::with_suffix(&self.0, ".1")
    }
}

impl Line {
    fn new(action: Action, subjects: &[String], actor: &Actor) -> Self {
        // A client of the daemon chooses its slugs, and must not be able to write a huge line.
        let subjects = subjects
            .iter()
            .map(|subject| subject.chars().take(MAX_SUBJECT_LENGTH).collect())
            .collect();

        Self {
            version: VERSION,
            at: Timestamp::now(),
            action,
            subjects,
            actor: actor.clone(),
        }
    }

    fn into_events(self) -> impl Iterator<Item = Event> {
        self.subjects.into_iter().map(move |subject| Event {
            at: self.at,
            action: self.action,
            subject,
            actor: self.actor.clone(),
        })
    }
}

/// One thing that happened to one key or recipient.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// When it happened.
    pub at: Timestamp,
    /// What was done.
    pub action: Action,
    /// The key's slug, or the recipient's label.
    pub subject: String,
    /// The process that did it.
    #[serde(flatten)]
    pub actor: Actor,
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{at} {action:<6} {subject} by {program} (pid {pid}, uid {uid}) under {parent}",
            at = self.at,
            action = self.action.name(),
            subject = Printable(self.subject.as_bytes()),
            program = Printable(self.actor.program.as_bytes()),
            pid = self.actor.pid,
            uid = self.actor.uid,
            parent = Printable(self.actor.parent.as_bytes()),
        )
    }
}

/// What was done.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Action {
    /// A key was handed to the daemon.
    Unlock,
    /// The daemon handed a key out.
    Read,
    /// A key was taken out of the daemon.
    Relock,
    /// A key was stored.
    Set,
    /// A key was deleted.
    Delete,
    /// A recipient was added.
    AddRecipient,
    /// A recipient was removed.
    RemoveRecipient,
}

impl Action {
    fn name(self) -> &'static str {
        match self {
            Self::Unlock => "unlock",
            Self::Read => "read",
            Self::Relock => "relock",
            Self::Set => "set",
            Self::Delete => "delete",
            Self::AddRecipient => "add-recipient",
            Self::RemoveRecipient => "remove-recipient",
        }
    }
}

/// A process. It can choose its own name, so the names are a clue and not a proof.
#[derive(Clone, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Actor {
    /// The id of its user.
    pub uid: u32,
    /// Its process id.
    pub pid: i32,
    /// Its name. Empty if the system does not say.
    pub program: String,
    /// Its parent's name. Empty if the system does not say.
    pub parent: String,
}

impl Actor {
    pub(crate) fn this_process() -> Self {
        let uid = rustix::process::geteuid().as_raw();
        Self::of(uid, process::id().cast_signed())
    }

    pub(crate) fn of(uid: u32, pid: i32) -> Self {
        let mut actor = Self {
            uid,
            pid,
            ..Self::default()
        };

        if let Some(process) = ProcessStat::read(pid) {
            actor.program = process.name;
            if let Some(parent) = ProcessStat::read(process.parent_pid) {
                actor.parent = parent.name;
            }
        }
        actor
    }
}

/// The start of `/proc/PID/stat`, which reads `PID (NAME) STATE PPID`. See proc_pid_stat(5).
struct ProcessStat {
    name: String,
    parent_pid: i32,
}

impl ProcessStat {
    /// Returns `None` if the process has gone, or if the system has no `/proc`.
    fn read(pid: i32) -> Option<Self> {
        let mut file = File::open(format!("/proc/{pid}/stat")).ok()?;
        let mut buffer = [0; 128];
        let length = file.read(&mut buffer).ok()?;
        let stat = String::from_utf8_lossy(&buffer[..length]);

        // The name may hold parentheses itself, so it ends at the last one.
        let (_pid, rest) = stat.split_once('(')?;
        let (name, fields) = rest.rsplit_once(')')?;
        Some(Self {
            name: name.to_owned(),
            parent_pid: fields.split_whitespace().nth(1)?.parse().ok()?,
        })
    }
}

const VERSION: u32 = 1;
const MAX_FILE_SIZE: u64 = 512 * 1024;
const MAX_SUBJECTS_PER_LINE: usize = 100;
const MAX_SUBJECT_LENGTH: usize = 320;
