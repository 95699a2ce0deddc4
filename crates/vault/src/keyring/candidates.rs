//! The queue of places where a keyring has yet to look for keys.
//!
//! The places are key files, ssh-agent and enrolments. An [`Enrolment`] derives an age identity
//! from a signature, so that a key in the agent can open files.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use keymat::agent::{Agent, AgentKey};

use super::skipped::Skipped;
use crate::{EnrolError, Enrolment, Identity, Search};

/// The places that have not been looked at, in the order in which they will be.
pub(super) struct Candidates(VecDeque<Candidate>);

impl Candidates {
    /// Queues the agent, and then the key files in [`Search::paths`].
    pub(super) fn new(search: &Search) -> Self {
        let mut queue = VecDeque::with_capacity(1 + search.paths.len());
        queue.push_back(Candidate::Agent);
        queue.extend(search.paths.iter().cloned().map(Candidate::File));
        Self(queue)
    }

    pub(super) fn pop(&mut self) -> Option<Candidate> {
        self.0.pop_front()
    }

    /// Lists the agent's keys, and queues the enrolments and key files that they lead to.
    ///
    /// Returns a reason for each enrolment whose key is not in the agent. If the agent fails,
    /// nothing is queued, and that failure is the only reason.
    pub(super) fn add_from_agent(&mut self, search: &Search) -> Vec<Skipped> {
        let agent_keys = match search.agent.as_ref().map(Agent::keys) {
            Some(Ok(keys)) => keys,
            Some(Err(error)) => return vec![Skipped::AgentFailed(error)],
            None => Vec::new(),
        };

        // Enrolments go to the front of the queue. Pushing them in reverse keeps their order.
        let mut skipped = Vec::new();
        for enrolment in search.enrolments.iter().rev() {
            match EnrolledKey::find(enrolment, &agent_keys) {
                Some(enrolled) => self.0.push_front(Candidate::Enrolled(Box::new(enrolled))),
                None => skipped.push(Skipped::NotInAgent(enrolment.key().fingerprint())),
            }
        }

        // If a key has no comment, ssh-add uses the path of its file as the comment. That file is
        // worth trying, because the agent can only sign, and cannot decrypt.
        for key in &agent_keys {
            let path = Path::new(OsStr::from_bytes(key.comment().as_bytes()));
            if path.is_absolute() {
                self.0.push_back(Candidate::File(path.to_owned()));
            }
        }

        skipped
    }
}

/// A place where there may be keys.
pub(super) enum Candidate {
    /// The agent's list of keys, which leads to more candidates.
    Agent,
    /// An enrolment. Loading it asks the agent for a signature.
    Enrolled(Box<EnrolledKey>),
    /// An SSH key or an age identity file, which need not exist.
    File(PathBuf),
}

/// An enrolment, with the key in the agent that signs for it.
pub(super) struct EnrolledKey {
    enrolment: Enrolment,
    agent_key: AgentKey,
}

impl EnrolledKey {
    fn find(enrolment: &Enrolment, agent_keys: &[AgentKey]) -> Option<Self> {
        let agent_key = agent_keys
            .iter()
            .find(|key| key.credential().is_key(enrolment.key()))?;

        Some(Self {
            enrolment: enrolment.clone(),
            agent_key: agent_key.clone(),
        })
    }

    /// Asks the agent for a signature, and derives the identity from it.
    pub(super) fn identity(&self) -> Result<Identity, EnrolError> {
        self.enrolment.identity(&self.agent_key)
    }
}
