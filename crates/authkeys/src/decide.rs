//! Decides who gets in.
//!
//! The conditions on a line are those of "AUTHORIZED_KEYS FILE FORMAT" in sshd(8).

use keymat::cert::{Terms, Timestamp};
use keymat::revocation::Subject;
use keymat::{Certificate, Credential};
use safefs::Location;

use crate::request::NamedList;
use crate::{
    AuthorizedKeys, Decision, Denial, Entry, Grant, Kind, Options, Reason, Request, Revoked,
};

impl AuthorizedKeys {
    /// Decides whether a request gets in.
    ///
    /// A revocation wins, whether it is in the request's list or anywhere in this file. Otherwise
    /// the first line that admits the request sets the terms, and later lines add nothing.
    pub fn decide(&self, request: &Request<'_>) -> Decision {
        if let Some(revoked) = find_in_revocation_list(request) {
            return Decision::Revoked(revoked);
        }

        let candidates = self.candidates_for(request.credential);

        // A revocation wins wherever it stands in the file.
        if let Some(revoked) = find_revocation(&candidates, request.credential) {
            return Decision::Revoked(revoked);
        }

        let mut first_denial = None;
        for candidate in &candidates {
            match candidate.evaluate(request) {
                LineOutcome::Admits(grant) => return Decision::Allowed(grant),
                // A later line may still admit the request, whatever the reason for this refusal.
                LineOutcome::Refuses(denial) => {
                    first_denial.get_or_insert(denial);
                }
                LineOutcome::Irrelevant => {}
            }
        }
        Decision::Denied(first_denial.unwrap_or_else(|| not_listed(request.credential)))
    }

    /// The lines that name the credential's key or its CA, in file order.
    fn candidates_for(&self, credential: &Credential) -> Vec<Candidate<'_>> {
        self.readable_entries()
            .filter(|(_, entry)| credential.depends_on(entry.key()))
            .map(|(line, entry)| Candidate {
                location: self.location(line),
                entry,
            })
            .collect()
    }
}

/// A line that names the presented key, or the CA of the presented certificate.
struct Candidate<'a> {
    location: Location,
    entry: Entry<'a>,
}

/// What one line says about a request.
enum LineOutcome {
    Admits(Box<Grant>),
    Refuses(Denial),
    /// The line is about the plain key, but the request has a certificate.
    Irrelevant,
}

impl Candidate<'_> {
    fn evaluate(&self, request: &Request<'_>) -> LineOutcome {
        // A certificate gets in only through its CA, never through a line for its own key.
        if let Some(certificate) = request.credential.certificate()
            && !is_authority_line_for(&self.entry, certificate)
        {
            return LineOutcome::Irrelevant;
        }

        match self.try_admit(request) {
            Ok(grant) => LineOutcome::Admits(Box::new(grant)),
            Err(reason) => LineOutcome::Refuses(Denial {
                reason,
                location: Some(self.location.clone()),
            }),
        }
    }

    fn try_admit(&self, request: &Request<'_>) -> Result<Grant, Reason> {
        let options = self.entry.usable_options(request.policy)?;

        // The key on a CA line is not the client's, so the client's needs a check of its own.
        let key = request.credential.key();
        if key.is_weak() {
            return Err(Reason::WeakKey(key.bits()));
        }

        check_expiry(&options, request)?;
        check_source(&options, request)?;

        let terms = match request.credential.certificate() {
            Some(certificate) => self.certificate_terms(certificate, &options, request)?,
            None if options.is_authority => return Err(Reason::OnlyAuthority),
            None => options.terms.clone(),
        };

        Ok(Grant {
            location: self.location.clone(),
            terms,
            options,
        })
    }

    /// Verifies a certificate against this line's CA, and combines its terms with the line's.
    fn certificate_terms(
        &self,
        certificate: &Certificate,
        options: &Options,
        request: &Request<'_>,
    ) -> Result<Terms, Reason> {
        let authority = self.entry.key();
        let principals = accepted_principals(options, request);
        let certified =
            certificate.verify_user(authority, &principals, request.source, request.now)?;

        options
            .terms
            .intersect(&certified)
            .ok_or(Reason::CommandConflict)
    }
}

fn find_in_revocation_list(request: &Request<'_>) -> Option<Revoked> {
    let NamedList { list, name } = request.revocations?;
    let revocation = list.check(request.credential)?;

    Some(Revoked {
        subject: revocation.subject,
        path: name.to_owned(),
        line: revocation.line,
    })
}

/// The first `@revoked` line among the candidates.
fn find_revocation(candidates: &[Candidate<'_>], credential: &Credential) -> Option<Revoked> {
    let Candidate { location, entry } = candidates
        .iter()
        .find(|candidate| candidate.entry.is_revocation())?;

    let subject = if entry.key() == credential.key() {
        Subject::Key
    } else {
        Subject::Authority
    };
    Some(Revoked {
        subject,
        path: location.path().to_owned(),
        line: Some(location.line()),
    })
}

/// Whether a line lists the certificate's CA as a CA.
///
/// A line with unreadable options counts too. It admits nobody, but it may have been meant as a
/// CA line, and the denial can then point at it.
fn is_authority_line_for(entry: &Entry<'_>, certificate: &Certificate) -> bool {
    entry.key() == certificate.authority()
        && (entry.kind() == Kind::Authority || entry.options().is_err())
}

fn check_expiry(options: &Options, request: &Request<'_>) -> Result<(), Reason> {
    match options.expiry(&request.zone) {
        Some(expiry) if Timestamp::from(request.now) > expiry => Err(Reason::Expired(expiry)),
        _ => Ok(()),
    }
}

fn check_source(options: &Options, request: &Request<'_>) -> Result<(), Reason> {
    let Some(sources) = &options.sources else {
        return Ok(());
    };

    let address = request.source.ok_or(Reason::UnknownSource)?;
    if !sources.admits(address) {
        return Err(Reason::WrongSource(address));
    }
    Ok(())
}

/// The names of which a certificate must list one: the line's `principals=`, or else the user's.
fn accepted_principals<'a>(options: &'a Options, request: &Request<'a>) -> Vec<&'a [u8]> {
    match (&options.principals, request.user) {
        // sshd stops reading the list at the first empty name.
        (Some(list), _) => list
            .split(|&byte| byte == b',')
            .take_while(|name| !name.is_empty())
            .collect(),
        (None, Some(user)) => vec![user.as_bytes()],
        (None, None) => Vec::new(),
    }
}

/// The denial for a credential to which no line applies.
fn not_listed(credential: &Credential) -> Denial {
    let reason = match credential {
        Credential::Key(_) => Reason::NotListed,
        Credential::Certificate(_) => Reason::UnknownAuthority,
    };
    Denial {
        reason,
        location: None,
    }
}
