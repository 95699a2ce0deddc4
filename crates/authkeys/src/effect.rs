//! Checks that an edit has had its effect on sshd, and names the line in the way if not.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::time::SystemTime;

use keymat::cert::Timestamp;
use keymat::{Certificate, Fingerprint, PublicKey};
use safefs::Location;

use crate::edit::group_by_key;
use crate::listing::Listing;
use crate::sources::{covers, excludes_everyone, overlaps};
use crate::trust::Role;
use crate::{AuthorizedKeys, Entry, NewLine, Options, Policy, Selection, TrustFiles, Zone};

/// What keeps sshd from doing what an edit was meant to achieve.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Obstacle {
    /// This line revokes the key.
    #[error("{0}: the key is revoked")]
    Revoked(Location),
    /// This line has the key, but the file's encoding hides it from sshd.
    #[error(
        "{0}: sshd cannot read this line, because of a byte-order mark (BOM) or UTF-16; \
         save the file as UTF-8 without a BOM"
    )]
    Hidden(Location),
    /// sshd would use this line in place of the new one, for all logins or for some.
    #[error("{0} already admits the key on other terms; remove it first")]
    OtherTerms(Location),
    /// The new line's `expiry-time`, given here, has passed.
    #[error("the line would admit nobody: it expired at {0}")]
    Expired(Timestamp),
    /// The new line's `from=` or `principals=` matches nobody.
    #[error("the line would admit nobody: its from= or principals= can never match")]
    NeverMatches,
    /// The new line's `from=` has a space, which sshd takes for a part of an address.
    #[error("sshd never matches an item of from= that has a space in it; leave the spaces out")]
    SpaceInSources,
    /// No line has the key with this fingerprint on the terms that were asked for.
    #[error("no line admits the key {0} on those terms")]
    Missing(Fingerprint),
    /// This line still names a key that was removed or revoked.
    #[error("{0} still admits the key")]
    StillListed(Location),
    /// This line lists the CA of a certificate for the key, and sshd ignores `@revoked`.
    #[error("{0}: sshd still admits a certificate for the key from this certificate authority")]
    Authority(Location),
}

impl TrustFiles {
    /// Checks that sshd would admit the key of each of `lines` on that line's terms.
    ///
    /// The files must be as they are after the lines were added to the one at `path`. Who owns
    /// them is not looked at.
    pub fn check_added(
        &self,
        lines: &[NewLine],
        path: impl AsRef<Path>,
        now: SystemTime,
        zone: &Zone,
    ) -> Result<(), Obstacle> {
        let clock = Clock::new(now, zone);
        for line in lines {
            check_can_match(line.options(), &clock)?;
        }

        let mut walk = AdditionWalk {
            wanted: group_by_key(lines),
            reached: HashSet::new(),
            hidden: HashMap::new(),
            is_past_file: false,
            clock,
        };
        for file in &self.files {
            let is_read_by_sshd = !matches!(file.role, Role::RevokingOnly);
            for listing in file.keys.listings() {
                if is_read_by_sshd || listing.is_revocation() {
                    walk.visit(&file.keys, &listing)?;
                }
            }
            walk.is_past_file |= file.keys.path() == path.as_ref();
        }

        lines.iter().try_for_each(|line| walk.check_reached(line))
    }

    /// Checks that no line lets sshd admit one of `keys`, or a certificate that is among them.
    pub fn check_removed(
        &self,
        keys: &Selection,
        now: SystemTime,
        zone: &Zone,
    ) -> Result<(), Obstacle> {
        let clock = Clock::new(now, zone);
        let issuers: HashSet<_> = keys
            .certificates
            .iter()
            .filter(|certificate| clock.now < certificate.validity().end)
            .map(Certificate::authority)
            .collect();

        for (file, listing) in self.seen_listings() {
            if keys.matches(&listing) {
                return Err(Obstacle::StillListed(file.location(listing.number)));
            }
            if let Some(entry) = listing.entry()
                && issuers.contains(entry.key())
                && is_live_authority(entry, &clock)
            {
                return Err(Obstacle::Authority(file.location(listing.number)));
            }
        }
        Ok(())
    }

    /// The first `cert-authority` line that sshd obeys.
    ///
    /// sshd ignores `@revoked`, so such a line admits any certificate that its CA has issued for a
    /// revoked key. The files do not show whether there is one.
    pub fn first_authority(&self, now: SystemTime, zone: &Zone) -> Option<Location> {
        let clock = Clock::new(now, zone);

        let (file, listing) = self.seen_listings().find(|(_, listing)| {
            listing
                .entry()
                .is_some_and(|entry| is_live_authority(entry, &clock))
        })?;
        Some(file.location(listing.number))
    }

    fn seen_listings(&self) -> impl Iterator<Item = (&AuthorizedKeys, Listing<'_>)> {
        self.files
            .iter()
            .filter(|file| !matches!(file.role, Role::RevokingOnly))
            .flat_map(|file| file.keys.listings().map(|listing| (&file.keys, listing)))
            .filter(|(_, listing)| listing.is_seen)
    }
}

struct Clock<'a> {
    now: Timestamp,
    zone: &'a Zone,
}

impl<'a> Clock<'a> {
    fn new(now: SystemTime, zone: &'a Zone) -> Self {
        let now = now.into();
        Self { now, zone }
    }

    /// The last second at which sshd may obey a line with these options.
    fn end_of(&self, options: &Options) -> Timestamp {
        options
            .latest_expiry(self.zone)
            .unwrap_or(Timestamp::FOREVER)
    }

    fn has_expired(&self, options: &Options) -> bool {
        self.now > self.end_of(options)
    }
}

/// A walk over the files in sshd's order, which looks for the lines that were added.
struct AdditionWalk<'a> {
    wanted: HashMap<&'a PublicKey, HashSet<&'a Options>>,
    /// The wanted lines that sshd has come to.
    reached: HashSet<(&'a PublicKey, &'a Options)>,
    /// The wanted lines that are there, but that sshd cannot see.
    hidden: HashMap<(&'a PublicKey, &'a Options), Location>,
    /// Whether the walk has left the edited file behind.
    is_past_file: bool,
    clock: Clock<'a>,
}

impl AdditionWalk<'_> {
    fn visit(&mut self, file: &AuthorizedKeys, listing: &Listing<'_>) -> Result<(), Obstacle> {
        let Some(entry) = listing.entry() else {
            return Ok(());
        };
        let Some((&key, variants)) = self.wanted.get_key_value(entry.key()) else {
            return Ok(());
        };

        let location = file.location(listing.number);
        if entry.is_revocation() {
            return Err(Obstacle::Revoked(location));
        }

        let options = match entry.options() {
            Ok(options) if entry.usable_options(Policy::OpenSsh).is_ok() => options,
            Err(error) if error.may_be_obeyed() && listing.is_seen => {
                let is_after_all = variants
                    .iter()
                    .all(|&new| self.reached.contains(&(key, new)) && !new.is_conditional());
                if is_after_all {
                    return Ok(());
                }
                return Err(Obstacle::OtherTerms(location));
            }
            // sshd passes over the line.
            _ => return Ok(()),
        };

        for &new in variants {
            if options == *new {
                if listing.is_seen {
                    self.reached.insert((key, new));
                } else {
                    self.hidden.insert((key, new), location.clone());
                }
                continue;
            }

            let is_in_the_way = if self.reached.contains(&(key, new)) {
                // In one file, it is usual to follow a conditional line with a tighter fallback.
                let is_fallback = !self.is_past_file && !new.is_within(&options);
                voids_conditions(&options, new) && !is_fallback && !variants.contains(&options)
            } else {
                overrides(&options, new, &self.clock)
            };
            if is_in_the_way && listing.is_seen {
                return Err(Obstacle::OtherTerms(location));
            }
        }
        Ok(())
    }

    fn check_reached(&self, line: &NewLine) -> Result<(), Obstacle> {
        let wanted = (line.key(), line.options());
        if self.reached.contains(&wanted) {
            return Ok(());
        }

        Err(match self.hidden.get(&wanted) {
            Some(location) => Obstacle::Hidden(location.clone()),
            None => Obstacle::Missing(line.key().fingerprint()),
        })
    }
}

fn check_can_match(options: &Options, clock: &Clock<'_>) -> Result<(), Obstacle> {
    if clock.has_expired(options) {
        return Err(Obstacle::Expired(clock.end_of(options)));
    }

    let has_no_principal = options.principals().is_some_and(|names| names.count() == 0);
    if has_no_principal || options.sources().is_some_and(excludes_everyone) {
        return Err(Obstacle::NeverMatches);
    }

    if let Some(list) = options.sources()
        && list.as_bytes().iter().any(u8::is_ascii_whitespace)
    {
        return Err(Obstacle::SpaceInSources);
    }
    Ok(())
}

/// Whether a later line lets in whoever the conditions of the new line turn away.
fn voids_conditions(later: &Options, new: &Options) -> bool {
    new.is_conditional() && !later.is_conditional() && later.is_authority == new.is_authority
}

/// Whether an earlier line takes logins that the new line is for, and so defeats its purpose.
fn overrides(earlier: &Options, new: &Options, clock: &Clock<'_>) -> bool {
    if earlier.is_authority != new.is_authority
        || clock.has_expired(earlier)
        || !shares_principals(earlier, new)
    {
        return false;
    }

    let gives_more = !earlier.is_within(new) || clock.end_of(earlier) > clock.end_of(new);
    let gives_less = !new.is_within(earlier);
    match (earlier.sources(), new.sources()) {
        (None, None) => gives_more || gives_less,
        (None, Some(_)) => true,
        // It is usual to confine a key more tightly on one network than on the others.
        (Some(list), None) => gives_more || (gives_less && list.as_bytes() == b"*"),
        (Some(list), Some(new_list)) if covers(list, new_list) => gives_more || gives_less,
        (Some(list), Some(new_list)) => gives_more && overlaps(list, new_list),
    }
}

fn shares_principals(earlier: &Options, new: &Options) -> bool {
    match (earlier.principals(), new.principals()) {
        (None, None) => true,
        (Some(names), Some(mut new_names)) => {
            let names: HashSet<_> = names.collect();
            new_names.any(|name| names.contains(name))
        }
        // One line goes by the login name, which is not known here.
        _ => false,
    }
}

fn is_live_authority(entry: &Entry<'_>, clock: &Clock<'_>) -> bool {
    match entry.options() {
        Ok(options) => options.is_authority && !clock.has_expired(&options),
        Err(error) => {
            let text = entry.options_text().to_ascii_lowercase();
            error.may_be_obeyed() && memchr::memmem::find(&text, b"cert-authority").is_some()
        }
    }
}
