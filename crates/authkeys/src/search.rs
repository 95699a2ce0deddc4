//! Picks the line that decides, from lines that are offered in sshd's order.

use keymat::Credential;
use safefs::Location;

use crate::conditions::Refusal;
use crate::{Denial, Grant, Reason};

/// The state of a walk over the lines that concern one request.
#[derive(Default)]
pub(crate) struct Search {
    /// The answer of the line at which sshd stops.
    seen: Option<Answer>,
    /// The answer of an earlier line that sshd does not see, as behind a byte-order mark.
    unseen: Option<Answer>,
    first_passed: Option<Denial>,
}

pub(crate) type Answer = Result<Box<Grant>, Denial>;

impl Search {
    /// Whether no later line can change the answer.
    pub(crate) fn is_over(&self) -> bool {
        self.seen.is_some()
    }

    /// Takes in what the line at `location` says.
    pub(crate) fn record(
        &mut self,
        location: Location,
        is_seen: bool,
        outcome: Result<Grant, Refusal>,
    ) {
        let location = Some(location);
        let answer = match outcome {
            Ok(grant) => Ok(Box::new(grant)),
            Err(Refusal::Stops(reason)) => Err(Denial { reason, location }),
            Err(Refusal::Passes(reason)) => {
                self.first_passed.get_or_insert(Denial { reason, location });
                return;
            }
        };

        if is_seen {
            self.seen.get_or_insert(answer);
        } else {
            self.unseen.get_or_insert(answer);
        }
    }

    /// Takes in the answer of sshd's last source, after which no line follows.
    pub(crate) fn record_last(&mut self, answer: Answer) {
        self.seen.get_or_insert(answer);
    }

    /// The answer, or `None` if no line concerned the request.
    pub(crate) fn finish(self) -> Option<Answer> {
        match (self.unseen, self.seen) {
            // A line that sshd does not see may narrow what sshd grants, but never widen it.
            (Some(Ok(unseen)), Some(Ok(seen))) => {
                let is_narrower = unseen
                    .effective_options()
                    .is_within(&seen.effective_options());
                Some(Ok(if is_narrower { unseen } else { seen }))
            }
            (_, Some(Err(denial))) | (Some(Err(denial)), _) => Some(Err(denial)),
            (Some(answer), None) | (None, Some(answer)) => Some(answer),
            (None, None) => self.first_passed.map(Err),
        }
    }
}

/// The denial for a credential to which no line applies.
pub(crate) fn not_listed(credential: &Credential) -> Denial {
    let key = credential.key();
    let reason = match credential {
        // Listing the key would not help, so that is the more useful thing to say.
        _ if key.is_weak() => Reason::WeakKey(key.bits()),
        Credential::Key(_) => Reason::NotListed,
        Credential::Certificate(_) => Reason::UnknownAuthority,
    };
    Denial {
        reason,
        location: None,
    }
}
