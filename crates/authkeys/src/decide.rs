//! The code that decides who gets in.

use keymat::cert::{Terms, Timestamp};
use keymat::revocation::Subject;

use crate::{
    AuthorizedKeys, Decision, Denial, Entry, Grant, Kind, Options, Reason, Request, Revoked,
};

impl AuthorizedKeys {
    /// Decides a request. A revocation anywhere wins; otherwise the first line that admits it does.
    pub fn decide(&self, request: &Request<'_>) -> Decision {
        let credential = request.credential;
        if let Some((list, path)) = request.revocations
            && let Some(found) = list.check(credential)
        {
            let (subject, line) = (found.subject, found.line);
            return Decision::Revoked(Revoked {
                subject,
                path: path.to_owned(),
                line,
            });
        }

        let (mut grant, mut denial) = (None, None);
        for (line, entry) in self
            .readable()
            .filter(|(_, entry)| credential.depends_on(entry.key()))
        {
            if entry.is_revocation() {
                let own = entry.key() == credential.key();
                let subject = if own {
                    Subject::Key
                } else {
                    Subject::Authority
                };
                let path = self.path().to_owned();
                return Decision::Revoked(Revoked {
                    subject,
                    path,
                    line: Some(line),
                });
            }
            // After a grant, only revocations matter.
            if grant.is_none() && concerns(&entry, request) {
                let location = self.location(line);
                match admit(&entry, request) {
                    Ok((options, terms)) => {
                        grant = Some(Grant {
                            location,
                            terms,
                            options,
                        })
                    }
                    Err(reason) => {
                        _ = denial.get_or_insert(Denial {
                            reason,
                            location: Some(location),
                        })
                    }
                }
            }
        }
        let reason = match credential.certificate() {
            Some(_) => Reason::UnknownAuthority,
            None => Reason::NotListed,
        };
        match grant {
            Some(grant) => Decision::Allowed(Box::new(grant)),
            None => Decision::Denied(denial.unwrap_or(Denial {
                reason,
                location: None,
            })),
        }
    }
}

/// A certificate is admitted only through its CA, never through a line for its own key.
fn concerns(entry: &Entry<'_>, request: &Request<'_>) -> bool {
    request.credential.certificate().is_none_or(|certificate| {
        entry.key() == certificate.authority()
            && (entry.kind() == Kind::Authority || entry.options().is_err())
    })
}

fn admit(entry: &Entry<'_>, request: &Request<'_>) -> Result<(Options, Terms), Reason> {
    let options = entry.usable_options(request.policy)?;
    let key = request.credential.key();
    if key.is_weak() {
        return Err(Reason::WeakKey(key.bits()));
    }
    if let Some(last) = options.expiry(&request.zone)
        && Timestamp::from(request.now) > last
    {
        return Err(Reason::Expired(last));
    }
    if let Some(sources) = &options.from {
        let source = request.source.ok_or(Reason::UnknownSource)?;
        if !sources.admit(source) {
            return Err(Reason::WrongSource(source));
        }
    }
    let terms = match request.credential.certificate() {
        None if options.authority => return Err(Reason::OnlyAuthority),
        None => options.terms.clone(),
        Some(certificate) => {
            let names: Vec<&[u8]> = match &options.principals {
                Some(list) => list
                    .split(|&byte| byte == b',')
                    .take_while(|n| !n.is_empty())
                    .collect(),
                None => request.user.iter().map(|name| name.as_bytes()).collect(),
            };
            let certified =
                certificate.verify_user(entry.key(), &names, request.source, request.now)?;
            options
                .terms
                .intersect(&certified)
                .ok_or(Reason::CommandConflict)?
        }
    };
    Ok((options, terms))
}
