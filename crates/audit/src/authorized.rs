use std::collections::HashMap;
use std::path::Path;

use authkeys::{AuthorizedKeys, Kind as Role, LineError, Policy, Reason};
use keymat::cert::Timestamp;

use crate::finding::word;
use crate::{Audit, Kind, Report};

impl Audit {
    pub(crate) fn authorized_keys(&self, path: &Path, report: &mut Report) {
        let keys = match AuthorizedKeys::load(path) {
            Ok(keys) => keys,
            Err(error) => return report.file(&error),
        };
        report.encoding(path, keys.encoding());
        let entries = keys
            .entries()
            .filter_map(|(line, entry)| Some((line, entry.ok()?)));
        let revocations = entries.filter(|(_, entry)| entry.kind() == Role::Revoked);
        let revoked: HashMap<_, _> = revocations
            .map(|(line, e)| (e.key().clone(), line))
            .collect();

        // Each key's first line that always decides, and each exact line's first appearance.
        let (mut decisive, mut seen) = (HashMap::new(), HashMap::new());
        for (line, entry) in keys.entries() {
            let place = (path, Some(line));
            let usable = entry
                .map_err(Reason::BadLine)
                .and_then(|entry| match entry.kind() {
                    Role::Revoked => Ok(None),
                    _ => {
                        if let Some(by) = revoked.get(entry.key()) {
                            let problem =
                                format_args!("line {by} revokes this key, but sshd admits it here");
                            let remedy = format_args!(
                                "qsh-auth authorized-keys revoke --file {} --key {}",
                                word(path),
                                entry.key().fingerprint()
                            );
                            report.add(place, Kind::Conflict, problem, remedy);
                        }
                        report.if_weak(place, entry.key());
                        entry
                            .usable_options(Policy::OpenSsh)
                            .map(|options| Some((entry, options)))
                    }
                });
            let (entry, options) = match usable {
                Ok(Some(usable)) => usable,
                Ok(None) | Err(Reason::WeakKey(_)) => continue,
                Err(Reason::BadLine(LineError::Key(error))) => {
                    report.bad_key(place, &error);
                    continue;
                }
                Err(reason) => {
                    report.add(place, Kind::Ignored, reason, "correct it, or delete it");
                    continue;
                }
            };
            if entry.is_marked() {
                let remedy = "write it as the option cert-authority, without the @";
                report.add(
                    place,
                    Kind::Ignored,
                    "sshd does not know @cert-authority here",
                    remedy,
                );
            }
            if let Some(last) = options
                .expiry(&self.zone)
                .filter(|&last| Timestamp::from(self.now) > last)
            {
                let remedy = "delete the line, or give it a later expiry-time";
                report.add(place, Kind::Expired, Reason::Expired(last), remedy);
            }
            let key = (entry.key().clone(), entry.kind());
            let same = *seen
                .entry((key.clone(), entry.options_text()))
                .or_insert(line);
            let first = decisive.get(&key).copied().unwrap_or(same);
            if first != line {
                let problem = format_args!("line {first} has this key already, and always decides");
                report.add(
                    place,
                    Kind::Duplicate,
                    problem,
                    "keep the line that you mean, and delete the other",
                );
            } else if entry.kind() == Role::Key && !options.is_conditional() {
                decisive.insert(key, line);
            }
        }
    }
}
