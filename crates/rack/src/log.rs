//! Who did what and when, in a private file of bounded size. It never holds a value.

use std::io::{Read, Write};
use std::path::PathBuf;
use std::time::Duration;
use std::{fmt, fs};

use safefs::{Input, Limit, Lock, Printable};
use serde::{Deserialize, Serialize};

use crate::{Error, Rack, Timestamp};

/// One owner's log: two files of about 512 KiB, of which the older is dropped.
#[derive(Clone, Debug)]
pub struct Log(PathBuf);

/// One thing that happened to one key or recipient.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// When.
    pub at: Timestamp,
    /// What.
    pub action: Action,
    /// The slug, or a recipient's label.
    pub subject: String,
    /// Who.
    #[serde(flatten)]
    pub actor: Actor,
}

/// What was done.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Action {
    /// A key went into the daemon.
    Unlock,
    /// The daemon handed it out.
    Read,
    /// It was taken out of the daemon.
    Relock,
    /// It was stored.
    Set,
    /// It was deleted.
    Delete,
    /// A recipient was added.
    AddRecipient,
    /// A recipient was removed.
    RemoveRecipient,
}

/// A process. It can choose its own name, so this informs but does not prove.
#[derive(Clone, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Actor {
    /// Its user.
    pub uid: u32,
    /// Its id.
    pub pid: i32,
    /// Its name, where the system tells.
    pub program: String,
    /// Its parent's name.
    pub parent: String,
}

/// A line of the file. Many subjects share one, so that a large unlock takes little room.
#[derive(Deserialize, Serialize)]
struct Line {
    v: u32,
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

    /// Every event that is still kept, oldest first, and how many lines could not be read.
    pub fn events(&self) -> Result<(Vec<Event>, usize), Error> {
        let (mut events, mut unreadable) = (Vec::new(), 0);
        for path in [self.older(), self.0.clone()] {
            let Some(input) = Input::open_if_present(&path, Limit::mebibytes(4))? else {
                continue;
            };
            for line in safefs::lines(input.read_text()?.as_bytes())
                .filter(|line| !line.content.trim_ascii().is_empty())
            {
                match serde_json::from_slice(line.content) {
                    Ok(Line {
                        v: VERSION,
                        at,
                        action,
                        subjects,
                        actor,
                    }) => {
                        events.extend(subjects.into_iter().map(|subject| Event {
                            at,
                            action,
                            subject,
                            actor: actor.clone(),
                        }));
                    }
                    _ => unreadable += 1,
                }
            }
        }
        Ok((events, unreadable))
    }

    /// The folder must exist, so that a daemon never brings a deleted store back.
    pub(crate) fn append(
        &self,
        action: Action,
        subjects: &[String],
        actor: &Actor,
    ) -> Result<(), Error> {
        for chunk in subjects.chunks(100) {
            let subjects = chunk
                .iter()
                .map(|subject| subject.chars().take(320).collect())
                .collect();
            let line = Line {
                v: VERSION,
                at: Timestamp::now(),
                action,
                subjects,
                actor: actor.clone(),
            };
            let mut text = serde_json::to_vec(&line).map_err(Error::system)?;
            text.push(b'\n');
            let lock = Lock::acquire_within(&self.0, Duration::from_secs(1))?;
            let append = || {
                let before = lock.file().metadata()?.len();
                // Half a line would spoil the next one too.
                lock.file()
                    .write_all(&text)
                    .inspect_err(|_| _ = lock.file().set_len(before))?;
                if before + text.len() as u64 > HALF {
                    fs::rename(&self.0, self.older())
                } else {
                    Ok(())
                }
            };
            append().map_err(safefs::Error::writing(&self.0))?;
        }
        Ok(())
    }

    fn older(&self) -> PathBuf {
        safefs::with_suffix(&self.0, ".1")
    }
}

impl Actor {
    pub(crate) fn of(uid: u32, pid: i32) -> Self {
        let describe = |pid: i32| {
            // The name and the parent are near the start, so one read is enough.
            let mut start = [0; 128];
            let length = fs::File::open(format!("/proc/{pid}/stat"))
                .ok()?
                .read(&mut start)
                .ok()?;
            let stat = String::from_utf8_lossy(&start[..length]);
            let (name, rest) = stat.split_once('(')?.1.rsplit_once(')')?;
            Some((
                name.to_owned(),
                rest.split_whitespace().nth(1)?.parse().ok()?,
            ))
        };
        let (program, parent) = describe(pid).unwrap_or_default();
        Self {
            uid,
            pid,
            program,
            parent: describe(parent).unwrap_or_default().0,
        }
    }
}

impl Rack {
    /// What was done stays done, so a failure to log it is only a warning.
    pub(crate) fn record(&self, action: Action, subjects: &[String]) {
        let actor = Actor::of(
            rustix::process::geteuid().as_raw(),
            std::process::id().cast_signed(),
        );
        if let Err(error) = self.context.log().append(action, subjects, &actor) {
            self.context.warn(error);
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Actor {
            uid,
            pid,
            program,
            parent,
        } = &self.actor;
        let [subject, program, parent] =
            [&self.subject, program, parent].map(|text| Printable(text.as_bytes()));
        let action = serde_json::to_value(self.action).unwrap_or_default();
        let action = action.as_str().unwrap_or_default();
        write!(
            f,
            "{} {action:<6} {subject} by {program} (pid {pid}, uid {uid}) under {parent}",
            self.at
        )
    }
}

const HALF: u64 = 512 << 10;
const VERSION: u32 = 1;
