//! Decides who gets in by one authorized_keys file.

use keymat::revocation::Subject;
use keymat::{Credential, PublicKey};
use safefs::Location;

use crate::conditions::{Attempt, Refusal};
use crate::listing::{Content, Listing};
use crate::request::NamedList;
use crate::search::{Search, not_listed};
use crate::{
    AuthorizedKeys, Decision, Entry, Grant, Kind, LineError, Policy, Reason, Request, Revoked,
};

impl AuthorizedKeys {
    /// Decides whether a request gets in.
    ///
    /// A revocation wins, whether it is in the request's list or anywhere in this file. Otherwise
    /// the line at which sshd would stop decides. If that line cannot be read, or the policy does
    /// not allow it, the request is denied whatever later lines say.
    ///
    /// To decide by several files, use [`TrustFiles`](crate::TrustFiles).
    pub fn decide(&self, request: &Request<'_>) -> Decision {
        let mut search = Search::default();

        let outcome = check_list(request.revocations, request.credential)
            .and_then(|()| self.search(&Attempt::new(request), None, &mut search));
        match outcome {
            Ok(()) => conclude(search, request.credential),
            Err(revoked) => Decision::Revoked(revoked),
        }
    }

    /// Offers `search` the lines that concern the attempt. Fails at a revocation, wherever it is.
    ///
    /// `distrust` is the reason, if there is one, why no line of this file may admit anyone.
    pub(crate) fn search(
        &self,
        attempt: &Attempt<'_>,
        distrust: Option<&Reason>,
        search: &mut Search,
    ) -> Result<(), Revoked> {
        let credential = attempt.request.credential;

        for listing in self.listings_about(credential) {
            self.check_revocation(&listing, credential)?;
            if search.is_over() || listing.is_revocation() || !concerns(&listing, credential) {
                continue;
            }

            let location = self.location(listing.number);
            let mut outcome = match &listing.content {
                Content::Parsed(entry) => evaluate(entry, &location, attempt),
                Content::Unparsed(line) => Err(Refusal::Stops(Reason::BadLine(line.error.clone()))),
            };

            // sshd may stop here even if the file fails `StrictModes`, since Debian's is laxer.
            if let Some(reason) = distrust
                && outcome.is_ok()
            {
                outcome = Err(Refusal::Stops(reason.clone()));
            }
            search.record(location, listing.is_seen, outcome);
        }
        Ok(())
    }

    /// Fails if this line revokes the credential's key or its CA.
    pub(crate) fn check_revocation(
        &self,
        listing: &Listing<'_>,
        credential: &Credential,
    ) -> Result<(), Revoked> {
        if !listing.is_revocation() {
            return Ok(());
        }

        let subject = if listing.names(credential.key()) {
            Subject::Key
        } else if listing.names(key_to_find(credential)) {
            Subject::Authority
        } else {
            return Ok(());
        };
        Err(Revoked {
            subject,
            path: self.path().to_owned(),
            line: Some(listing.number),
        })
    }
}

pub(crate) fn conclude(search: Search, credential: &Credential) -> Decision {
    match search.finish() {
        Some(Ok(grant)) => Decision::Allowed(grant),
        Some(Err(denial)) => Decision::Denied(denial),
        None => Decision::Denied(not_listed(credential)),
    }
}

/// Fails if there is a revocation list, and it has the credential.
pub(crate) fn check_list(
    list: Option<NamedList<'_>>,
    credential: &Credential,
) -> Result<(), Revoked> {
    if let Some(NamedList { list, name }) = list
        && let Some(revocation) = list.check(credential)
    {
        return Err(Revoked {
            subject: revocation.subject,
            path: name.to_owned(),
            line: revocation.line,
        });
    }
    Ok(())
}

/// A certificate gets in only through its CA, never through a line for its own key.
fn key_to_find(credential: &Credential) -> &PublicKey {
    match credential {
        Credential::Key(key) => key,
        Credential::Certificate(certificate) => certificate.authority(),
    }
}

/// Whether a line is about this credential, even if it then refuses it.
fn concerns(listing: &Listing<'_>, credential: &Credential) -> bool {
    if !listing.names(key_to_find(credential)) {
        return false;
    }

    match (&listing.content, credential) {
        (Content::Unparsed(line), _) => line.may_restrict(),
        (Content::Parsed(_), Credential::Key(_)) => true,
        // A line with unreadable options may have been meant as a CA line.
        (Content::Parsed(entry), Credential::Certificate(_)) => {
            entry.kind() == Kind::Authority || entry.options().is_err()
        }
    }
}

fn evaluate(
    entry: &Entry<'_>,
    location: &Location,
    attempt: &Attempt<'_>,
) -> Result<Grant, Refusal> {
    let outcome = evaluate_as_sshd(entry, location, attempt);

    // The policy can only take away. It does not change the line at which sshd stops.
    match (entry.usable_options(attempt.request.policy), outcome) {
        (Ok(_), outcome) => outcome,
        (Err(reason), Err(Refusal::Passes(_))) => Err(Refusal::Passes(reason)),
        (Err(reason), _) => Err(Refusal::Stops(reason)),
    }
}

fn evaluate_as_sshd(
    entry: &Entry<'_>,
    location: &Location,
    attempt: &Attempt<'_>,
) -> Result<Grant, Refusal> {
    let options = entry
        .usable_options(Policy::OpenSsh)
        .map_err(refusal_by_unusable_line)?;

    let identity = match attempt.request.credential.certificate() {
        Some(certificate) => attempt.check_principal(certificate, &options),
        None if options.is_authority => Err(Refusal::Passes(Reason::OnlyAuthority)),
        None => Ok(()),
    };

    Ok(Grant {
        location: location.clone(),
        terms: attempt.terms_under(&options, identity)?,
        options,
    })
}

fn refusal_by_unusable_line(reason: Reason) -> Refusal {
    match &reason {
        Reason::BadLine(LineError::Options(error)) if error.may_be_obeyed() => {
            Refusal::Stops(reason)
        }
        Reason::WeakKey(_) => Refusal::Stops(reason),
        _ => Refusal::Passes(reason),
    }
}
