//! Decides whether a line's hosts field is about a given host.

use keymat::pattern::glob_ignoring_case;

use crate::hashed::{HashedName, PaddedName};
use crate::{Host, Record};

/// A host that is being looked up, with the two names under which it may be recorded.
#[derive(Clone, Debug)]
pub(crate) struct Query {
    /// `host`.
    bare: String,
    /// `[host]:port`.
    bracketed: String,
    /// The bare name and the bracketed one, ready for hashing.
    padded: [PaddedName; 2],
    is_default_port: bool,
}

/// The form of the name by which a line matched. A verdict consults them in this order.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) enum NameForm {
    /// The name that ssh writes: `host` on port 22, and otherwise `[host]:port`.
    Canonical,
    /// `[host]:port`, on a line that has `!host`.
    ///
    /// ssh applies that negation only to port 22. Its author hardly meant the line to vouch for the
    /// host's other ports, so here it only counts against a key.
    Negated,
    /// `[host]:22`, which ssh never looks for. It only counts against a key.
    ExplicitPort,
    /// `host`, although the port is not 22. The line may be about another server on that machine.
    Fallback,
}

/// Which of a query's two names something matches.
#[derive(Clone, Copy, Default)]
struct NamesMatched {
    bare: bool,
    bracketed: bool,
}

impl Query {
    pub(crate) fn new(host: &Host) -> Self {
        let bare = host.name().to_owned();
        let bracketed = host.bracketed();
        let padded = [&bare, &bracketed].map(|name| PaddedName::new(name.as_bytes()));

        Self {
            bare,
            bracketed,
            padded,
            is_default_port: host.port() == Host::DEFAULT_PORT,
        }
    }

    /// The form in which `record` names the host, or `None` if it is about other hosts.
    pub(crate) fn matches(&self, record: &Record<'_>) -> Option<NameForm> {
        if record.is_hashed() {
            self.matches_hash(&HashedName::parse(record.hosts)?)
        } else {
            self.matches_patterns(record)
        }
    }

    /// Like [`Self::matches`], for a hashed name that is already parsed.
    pub(crate) fn matches_hash(&self, name: &HashedName) -> Option<NameForm> {
        let [bare, bracketed] = name.matches(&self.padded);
        self.best_form(NamesMatched { bare, bracketed })
    }

    /// The bare name and the bracketed one.
    pub(crate) fn names(&self) -> [&[u8]; 2] {
        [self.bare.as_bytes(), self.bracketed.as_bytes()]
    }

    /// Whether `name` is this very host and port, written without wildcards.
    pub(crate) fn is_exact_name(&self, name: &[u8]) -> bool {
        name.eq_ignore_ascii_case(self.bracketed.as_bytes())
            || (self.is_default_port && name.eq_ignore_ascii_case(self.bare.as_bytes()))
    }

    /// A name matches if some pattern matches it, and no negated pattern does.
    fn matches_patterns(&self, record: &Record<'_>) -> Option<NameForm> {
        let mut included = NamesMatched::default();
        let mut excluded = NamesMatched::default();

        for pattern in record.patterns() {
            match pattern.strip_prefix(b"!") {
                Some(negated) => self.apply_pattern(negated, record, &mut excluded),
                None => self.apply_pattern(pattern, record, &mut included),
            }
        }

        if excluded.bare && self.is_default_port {
            return None;
        }
        if excluded.bare && included.bracketed && !excluded.bracketed && !record.is_revocation() {
            return Some(NameForm::Negated);
        }

        self.best_form(NamesMatched {
            bare: included.bare && !excluded.bare,
            bracketed: included.bracketed && !excluded.bracketed,
        })
    }

    /// Marks in `names` those that `pattern`, one of the record's patterns, matches.
    fn apply_pattern(&self, pattern: &[u8], record: &Record<'_>, names: &mut NamesMatched) {
        if glob_ignoring_case(pattern, self.bare.as_bytes()) {
            names.bare = true;
        }

        // On port 22 ssh looks only for the bare name, so it would not trust `[host]:*`. There
        // a pattern must spell out the port, unless the line is a revocation.
        if glob_ignoring_case(pattern, self.bracketed.as_bytes())
            && (!self.is_default_port || pattern.ends_with(b"]:22") || record.is_revocation())
        {
            names.bracketed = true;
        }
    }

    fn best_form(&self, matched: NamesMatched) -> Option<NameForm> {
        let NamesMatched { bare, bracketed } = matched;
        let is_canonical = if self.is_default_port {
            bare
        } else {
            bracketed
        };

        if is_canonical {
            Some(NameForm::Canonical)
        } else if bracketed {
            Some(NameForm::ExplicitPort)
        } else if bare {
            Some(NameForm::Fallback)
        } else {
            None
        }
    }
}
