//! Holds a request against the options of one line.
//!
//! The conditions are those of "AUTHORIZED_KEYS FILE FORMAT" in sshd(8).

use std::cell::OnceCell;
use std::collections::HashSet;

use keymat::Certificate;
use keymat::cert::{CertificateError, Terms, Timestamp};
use keymat::pattern::AddressMatch;

use crate::{Options, Reason, Request, Zone};

/// Why a line does not admit a request, and what that means for the lines after it.
pub(crate) enum Refusal {
    /// sshd would refuse too, and go on to the next line.
    Passes(Reason),
    /// sshd may admit the request by this line, so a later line must not.
    Stops(Reason),
}

impl Refusal {
    pub(crate) fn into_reason(self) -> Reason {
        match self {
            Self::Passes(reason) | Self::Stops(reason) => reason,
        }
    }
}

/// A request, with what is worked out only once however many lines need it.
pub(crate) struct Attempt<'a> {
    pub(crate) request: &'a Request<'a>,
    zone: OnceCell<Zone>,
    certified_terms: OnceCell<Result<Terms, CertificateError>>,
}

impl<'a> Attempt<'a> {
    pub(crate) fn new(request: &'a Request<'a>) -> Self {
        Self {
            request,
            zone: OnceCell::new(),
            certified_terms: OnceCell::new(),
        }
    }

    /// The terms on which a line with `options` admits the request.
    ///
    /// `identity` is the result of checking that the line is for this user at all.
    pub(crate) fn terms_under(
        &self,
        options: &Options,
        identity: Result<(), Refusal>,
    ) -> Result<Terms, Refusal> {
        // The key on a CA line is not the client's, so the client's needs a check of its own.
        let key = self.request.credential.key();
        if key.is_weak() {
            return Err(Refusal::Stops(Reason::WeakKey(key.bits())));
        }

        // One certain refusal sends sshd on to the next line, whatever else is in doubt.
        let mut doubt = None;
        let terms = self.combine_terms(options);
        for check in [
            self.check_expiry(options),
            self.check_source(options),
            identity,
        ] {
            match check {
                Ok(()) => {}
                Err(Refusal::Passes(reason)) => return Err(Refusal::Passes(reason)),
                Err(Refusal::Stops(reason)) => doubt = doubt.or(Some(reason)),
            }
        }

        let terms = terms.map_err(Refusal::Passes)?;
        match doubt {
            Some(reason) => Err(Refusal::Stops(reason)),
            None => Ok(terms),
        }
    }

    /// Checks that the certificate lists a name in the line's `principals=`, or else the user's.
    pub(crate) fn check_principal(
        &self,
        certificate: &Certificate,
        options: &Options,
    ) -> Result<(), Refusal> {
        let reason = match self.verify(certificate) {
            Ok(_) => Reason::from(CertificateError::WrongPrincipal),
            Err(error) => return Err(Refusal::Passes(error.clone().into())),
        };

        let Some(names) = options.principals() else {
            return match self.request.user {
                Some(user) if lists(certificate, user.as_bytes()) => Ok(()),
                Some(_) => Err(Refusal::Passes(reason)),
                None => Err(Refusal::Stops(reason)),
            };
        };

        // Some versions of OpenSSH split the certificate's names at commas, and so match more.
        let parts: HashSet<_> = certificate
            .principals()
            .flat_map(|name| name.split(|&byte| byte == b','))
            .collect();

        let matches: HashSet<_> = names.filter(|name| parts.contains(name)).collect();
        if matches.iter().any(|name| lists(certificate, name)) {
            Ok(())
        } else if matches.is_empty() {
            Err(Refusal::Passes(reason))
        } else {
            Err(Refusal::Stops(reason))
        }
    }

    /// The line's terms, narrowed by the certificate's if there is one.
    fn combine_terms(&self, options: &Options) -> Result<Terms, Reason> {
        let Some(certificate) = self.request.credential.certificate() else {
            return Ok(options.terms.clone());
        };

        let certified = self.verify(certificate).clone()?;
        options
            .terms
            .intersect(&certified)
            .ok_or(Reason::CommandConflict)
    }

    /// Verifies all that is the same for every line of the certificate's CA.
    fn verify(&self, certificate: &Certificate) -> &Result<Terms, CertificateError> {
        self.certified_terms.get_or_init(|| {
            let Request { source, now, .. } = *self.request;
            let own_names: Vec<_> = certificate.principals().collect();
            certificate.verify_user(certificate.authority(), &own_names, source, now)
        })
    }

    fn check_expiry(&self, options: &Options) -> Result<(), Refusal> {
        if !options.has_expiry() {
            return Ok(());
        }

        let zone = self
            .zone
            .get_or_init(|| self.request.zone.clone().unwrap_or_default());
        let now = Timestamp::from(self.request.now);
        let Some(expiry) = options.expiry(zone).filter(|&expiry| now > expiry) else {
            return Ok(());
        };

        if options.latest_expiry(zone) < Some(now) {
            Err(Refusal::Passes(Reason::Expired(expiry)))
        } else {
            Err(Refusal::Stops(Reason::Expired(expiry)))
        }
    }

    fn check_source(&self, options: &Options) -> Result<(), Refusal> {
        let Some(sources) = &options.sources else {
            return Ok(());
        };
        let Some(address) = self.request.source else {
            return Err(Refusal::Stops(Reason::UnknownSource));
        };

        match sources.check(address) {
            AddressMatch::Included => Ok(()),
            AddressMatch::Excluded => Err(Refusal::Passes(Reason::WrongSource(address))),
            AddressMatch::Uncertain => Err(Refusal::Stops(Reason::UncertainSource(address))),
        }
    }
}

fn lists(certificate: &Certificate, name: &[u8]) -> bool {
    certificate.principals().any(|principal| principal == name)
}
