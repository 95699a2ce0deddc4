//! Decides whether a signature counts, and finds the names of its signer.

use keymat::cert::CertificateError;
use keymat::sshsig::SshSig;
use keymat::{Certificate, Credential, Presence, PublicKey};
use safefs::Printable;

use crate::line::Entry;
use crate::options::Options;
use crate::patterns::PatternList;
use crate::request::Readings;
use crate::{AllowedSigners, Decision, Denial, Grant, Reason, Request, Revoked, VerifyTime};

impl AllowedSigners {
    /// Decides whether a signature counts, as `ssh-keygen -Y verify` does.
    ///
    /// A revocation wins. Otherwise the first line whose conditions all hold allows the signer.
    pub fn decide(&self, request: &Request<'_>) -> Decision {
        if let Some(revoked) = find_revocation(request) {
            return Decision::Revoked(revoked);
        }

        let credential = request.signed_by.credential();
        let check = |entry: &Entry<'_>| self.check_request(entry, request);

        let mut result = self.search(credential, request.principal, check);
        if request.principal.is_some() && matches!(result, Err(Denial { location: None, .. })) {
            // The lines of other principals cannot allow the signer, but may say whose key it is.
            result = self.search(credential, None, check);
        }

        match result {
            Ok(grant) => Decision::Allowed(grant),
            Err(denial) => Decision::Denied(denial),
        }
    }

    /// The names under which to try a signature, as `ssh-keygen -Y find-principals` lists them.
    ///
    /// This looks only at the key that the signature names, and at `time`. It does not check the
    /// signature, its namespace, or the principals that a line excludes. [`Self::decide`] does.
    pub fn find_principals(
        &self,
        signature: &SshSig,
        time: impl Into<VerifyTime>,
    ) -> Result<Vec<Vec<u8>>, Denial> {
        let credential = signature.credential();
        let time = time.into().readings(&self.zone);

        let grant = self.search(credential, None, |entry| {
            let options = entry.options(&self.zone)?;

            let names = match certificate_to_check(entry, &options, credential)? {
                Some(certificate) => {
                    let names = names_by_pattern(certificate, entry.principals);
                    check_certificate(certificate, entry.credential.key(), &names, time)?;
                    names
                }
                None => leading_items(entry.principals).take(MAX_NAMES).collect(),
            };

            options.check_time(time)?;
            Ok(to_owned(&names))
        })?;
        Ok(grant.principals)
    }

    /// Gives `check` each line that names the key or its CA, until it returns the signer's names.
    ///
    /// With a `principal`, the lines that do not match it are skipped before their keys are decoded.
    fn search(
        &self,
        credential: &Credential,
        principal: Option<&[u8]>,
        check: impl Fn(&Entry<'_>) -> Result<Vec<Vec<u8>>, Reason>,
    ) -> Result<Grant, Denial> {
        let mut first_denial = None;

        for (line, signer) in self.lines() {
            // A line whose key cannot be read is about nobody. `warnings` reports it.
            let Ok(signer) = signer else { continue };
            if principal.is_some_and(|name| !signer.principals().matches(name)) {
                continue;
            }
            let Ok(entry) = signer.entry() else { continue };
            if !credential.depends_on(entry.credential.key()) {
                continue;
            }

            let reason = match check(&entry) {
                Ok(principals) if principals.is_empty() => Reason::NoPrincipal,
                Ok(principals) => {
                    return Ok(Grant {
                        location: self.location(line),
                        principals,
                        warning: self.visibility_warning(line),
                    });
                }
                Err(reason) => reason,
            };
            first_denial.get_or_insert_with(|| Denial {
                reason,
                location: Some(self.location(line)),
            });
        }

        Err(first_denial.unwrap_or_else(|| not_listed(credential)))
    }

    /// Checks every condition of one line, and returns the names under which it allows the signer.
    fn check_request(
        &self,
        entry: &Entry<'_>,
        request: &Request<'_>,
    ) -> Result<Vec<Vec<u8>>, Reason> {
        let options = entry.options(&self.zone)?;
        let certificate = certificate_to_check(entry, &options, request.signed_by.credential())?;
        let time = request.time.readings(&self.zone);

        let mut names: Vec<&[u8]> = match (request.principal, certificate) {
            (Some(name), _) => vec![name],
            (None, Some(certificate)) => certificate.principals().collect(),
            (None, None) => included_patterns(entry.principals),
        };
        names.retain(|name| entry.principals.matches(name));

        if let Some(name) = request.principal
            && names.is_empty()
        {
            return Err(Reason::WrongPrincipal(Printable::excerpt(name)));
        }

        if let Some(certificate) = certificate {
            let demand = check_certificate(certificate, entry.credential.key(), &names, time)?;
            if demand.verification && !request.signed_by.presence().verification {
                return Err(Reason::NotVerified);
            }
        }

        options.check_namespace(request.signed_by.namespace())?;
        options.check_time(time)?;
        Ok(to_owned(&names))
    }
}

fn find_revocation(request: &Request<'_>) -> Option<Revoked> {
    let (list, path) = request.revocations?;
    let revocation = list.check(request.signed_by.credential())?;

    Some(Revoked {
        subject: revocation.subject,
        path: path.to_owned(),
        line: revocation.line,
    })
}

/// Works out how a line vouches for `credential`.
///
/// A CA's line gives the certificate, which remains to be checked. Any other line must hold the
/// very key or certificate that is in the signature, and gives `None`.
fn certificate_to_check<'a>(
    entry: &Entry<'_>,
    options: &Options,
    credential: &'a Credential,
) -> Result<Option<&'a Certificate>, Reason> {
    let issued = credential
        .certificate()
        .filter(|certificate| certificate.authority() == entry.credential.key());

    if options.is_authority {
        return issued.map(Some).ok_or(Reason::OnlyAuthority);
    }

    match issued {
        _ if entry.credential == *credential => Ok(None),
        Some(_) => Err(Reason::NotAuthority),
        None => Err(Reason::OtherForm),
    }
}

/// Checks that `authority` vouches for one of `names`, and returns what a security key must attest.
fn check_certificate(
    certificate: &Certificate,
    authority: &PublicKey,
    names: &[&[u8]],
    time: Readings,
) -> Result<Presence, Reason> {
    // OpenSSH 9.2 ignores critical options here. Current releases refuse all but this one.
    for option in certificate.critical_options() {
        if option.name() != b"verify-required" {
            return Err(Reason::CriticalOption(Printable::excerpt(option.name())));
        }
    }

    let [earliest, _, latest] = sorted(time);
    let end = certificate.validity().end;
    let Some(earliest) = earliest.to_system_time().filter(|_| latest < end) else {
        return Err(CertificateError::Expired(end).into());
    };

    let terms = certificate.verify_user(authority, names, None, earliest)?;
    Ok(terms.presence)
}

fn sorted(mut time: Readings) -> Readings {
    time.sort_unstable();
    time
}

/// The patterns of a list that are not exclusions.
fn included_patterns(list: PatternList<'_>) -> Vec<&[u8]> {
    list.items()
        .filter(|item| !matches!(item, [] | [b'!', ..]))
        .take(MAX_NAMES)
        .collect()
}

/// The certificate's principals in the order of the patterns that match them.
fn names_by_pattern<'a>(certificate: &'a Certificate, list: PatternList<'_>) -> Vec<&'a [u8]> {
    let mut names = Vec::new();

    for pattern in leading_items(list) {
        for name in certificate.principals() {
            if keymat::pattern::glob(pattern, name) && !names.contains(&name) {
                names.push(name);
            }
        }
    }
    names
}

/// The items that `find-principals` looks at. It stops at an empty one, and takes `!` literally.
fn leading_items(list: PatternList<'_>) -> impl Iterator<Item = &[u8]> {
    list.items().take_while(|item| !item.is_empty())
}

fn to_owned(names: &[&[u8]]) -> Vec<Vec<u8>> {
    names.iter().map(|name| name.to_vec()).collect()
}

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

/// The most names that are reported for one signer, which is as many as a certificate can hold.
const MAX_NAMES: usize = 256;
