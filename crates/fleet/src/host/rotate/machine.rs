//! The order of a rotation's steps, as a state machine that does no I/O.
//!
//! No login fails, because peers know each key for as long as it is in use: the new key is published
//! before the switch, and the old key is withdrawn only after it.
//!
//! The machine itself is never stored. After a crash, the stored keys say where to resume, and
//! every step from there on is safe to repeat.

use std::time::{Duration, Instant};

use super::RotationTimeouts;
use crate::host::POLL_INTERVAL;
use crate::host::keys::Stage;
use crate::host::state::KeyChange;

/// One rotation of one key.
///
/// The driver carries out [`Self::next_action`], passes the result to [`Self::handle`], and repeats.
#[derive(Debug)]
pub(super) struct Rotation {
    state: State,
    /// When the present state began.
    entered: Instant,
    /// Whether the state is polling for something, and should sleep before it asks again.
    is_pausing: bool,
    timeouts: RotationTimeouts,
}

/// The states, in the order in which a rotation passes through them.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum State {
    /// Publishing the present keys. If no hub accepts them, the rotation ends before any change.
    CheckingHub,
    /// Generating and storing the next key.
    Generating,
    /// Publishing the next key beside the current one.
    PublishingNext,
    /// Asking the hub that we are connected to which of its revisions has the next key.
    FetchingRevision,
    /// Waiting until every live peer has acknowledged that revision, or until the deadline.
    AwaitingPeers { revision: i64 },
    /// Storing the next key as the current one.
    Switching,
    /// Waiting until the new key is in use.
    Installing,
    /// Waiting for logins that began with the old key.
    Grace,
    /// Making sure that the new key is still in use, since the ingress may have exited meanwhile.
    Confirming,
    /// Publishing the keys without the old one. It is erased only afterwards, so that a crash in
    /// between leaves a rotation to resume.
    Withdrawing,
    /// Erasing the old key from the host's database.
    Erasing,
    /// Installing once more. If no host is running, this is what removes the old key's file.
    CleaningUp,
    /// The rotation is complete.
    Done,
    /// The new key was not put to use in time.
    Stuck,
}

/// What the driver must do next.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[must_use]
pub(super) enum Action {
    /// Publish all stored keys, at any hub. Report `Published`.
    Publish,
    /// Publish all stored keys but the old one, at any hub. Report `Published`.
    PublishWithoutOld,
    /// Ask one hub for the revision that has the stored keys. Report `Published` or `HubLost`.
    FetchRevision,
    /// Ask the same hub how many live hosts lack `revision`. Report `Pending` or `HubLost`.
    CountPending { revision: i64 },
    /// Change the stored keys. Report `KeysChanged`.
    ChangeKeys(KeyChange),
    /// See to it that the current key is in use. Report `Installed` or `NotInstalled`.
    Install,
    /// Let this much time pass. Report `Woke`.
    Sleep(Duration),
    /// Stop, with success.
    Finish,
    /// Stop, with an error.
    GiveUp,
}

/// The result of an [`Action`].
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Observation {
    Published { revision: i64 },
    Pending { hosts: i64 },
    HubLost,
    KeysChanged,
    Installed,
    NotInstalled,
    Woke,
}

/// Progress that the operator should hear of.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Event {
    PublishedNext,
    PeersMissedDeadline { hosts: i64 },
    Switched,
    Retired,
}

impl Rotation {
    /// Starts a rotation, or resumes the one that the stored keys show.
    pub(super) fn new(stage: Stage, timeouts: RotationTimeouts, now: Instant) -> Self {
        let state = match stage {
            Stage::Steady => State::CheckingHub,
            Stage::Begun => State::PublishingNext,
            Stage::Switched => State::Installing,
        };

        Self {
            state,
            entered: now,
            is_pausing: false,
            timeouts,
        }
    }

    pub(super) fn next_action(&self) -> Action {
        if self.is_pausing {
            return Action::Sleep(POLL_INTERVAL);
        }

        match self.state {
            State::CheckingHub | State::PublishingNext => Action::Publish,
            State::Generating => Action::ChangeKeys(KeyChange::GenerateNext),
            State::FetchingRevision => Action::FetchRevision,
            State::AwaitingPeers { revision } => Action::CountPending { revision },
            State::Switching => Action::ChangeKeys(KeyChange::Switch),
            State::Installing | State::Confirming | State::CleaningUp => Action::Install,
            State::Grace => Action::Sleep(self.timeouts.grace),
            State::Withdrawing => Action::PublishWithoutOld,
            State::Erasing => Action::ChangeKeys(KeyChange::EraseOld),
            State::Done => Action::Finish,
            State::Stuck => Action::GiveUp,
        }
    }

    /// Takes the result of the last action, which ended at `now`.
    ///
    /// An observation that does not answer that action changes nothing.
    pub(super) fn handle(&mut self, observation: Observation, now: Instant) -> Option<Event> {
        use Observation::{
            HubLost, Installed, KeysChanged, NotInstalled, Pending, Published, Woke,
        };

        let waited = now.duration_since(self.entered);
        match (self.state, observation) {
            (State::CheckingHub, Published { .. }) => self.enter(State::Generating, now),
            (State::Generating, KeysChanged) => self.enter(State::PublishingNext, now),
            (State::PublishingNext, Published { .. }) => {
                self.enter(State::FetchingRevision, now);
                return Some(Event::PublishedNext);
            }

            (State::FetchingRevision, Published { revision }) => {
                self.enter(State::AwaitingPeers { revision }, now);
            }
            // The wait starts over. The next hub may have been restored, so that it numbers its
            // revisions differently, and the peers were probably cut off too.
            (State::FetchingRevision | State::AwaitingPeers { .. }, HubLost) => {
                self.enter(State::FetchingRevision, now);
            }
            (State::AwaitingPeers { .. }, Pending { hosts }) => {
                if hosts <= 0 {
                    self.enter(State::Switching, now);
                } else if waited < self.timeouts.deadline {
                    self.is_pausing = true;
                } else {
                    self.enter(State::Switching, now);
                    return Some(Event::PeersMissedDeadline { hosts });
                }
            }
            (State::AwaitingPeers { .. }, Woke) => self.is_pausing = false,

            (State::Switching, KeysChanged) => self.enter(State::Installing, now),
            (State::Installing, Installed) => {
                self.enter(State::Grace, now);
                return Some(Event::Switched);
            }
            (State::Grace, Woke) => self.enter(State::Confirming, now),
            (State::Confirming, Installed) => self.enter(State::Withdrawing, now),
            (State::Withdrawing, Published { .. }) => self.enter(State::Erasing, now),
            (State::Erasing, KeysChanged) => self.enter(State::CleaningUp, now),
            (State::CleaningUp, Installed) => {
                self.enter(State::Done, now);
                return Some(Event::Retired);
            }

            // Each of the three states that install polls until the key is in use, or time is up.
            (State::Installing | State::Confirming | State::CleaningUp, NotInstalled) => {
                self.is_pausing = true;
            }
            (State::Installing | State::Confirming | State::CleaningUp, Woke) => {
                if waited < INSTALL_TIMEOUT {
                    self.is_pausing = false;
                } else {
                    self.enter(State::Stuck, now);
                }
            }

            _ => {}
        }
        None
    }

    #[cfg(test)]
    pub(super) fn state(&self) -> State {
        self.state
    }

    fn enter(&mut self, state: State, now: Instant) {
        self.state = state;
        self.entered = now;
        self.is_pausing = false;
    }
}

/// How long to wait for the new key to be in use. It must exceed the 10 seconds for which a
/// restarted ingress has to stay up before its key counts as installed.
const INSTALL_TIMEOUT: Duration = Duration::from_secs(15);
