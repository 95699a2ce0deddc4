//! Bringing a home into line with a plan, and touching nothing else in it.
//!
//! In the two config files our part stands between marker lines. known_hosts has no
//! markers, so a state file lists the lines, and the keys, that are ours to remove.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::backend::Home;
use super::plan::{FOLDER, GIT_CONFIG, KNOWN_HOSTS, SSH_CONFIG};
use super::{Backend, Plan};
use crate::{Context, Error, short_hash};

/// What [`apply`] changed, by paths from the home. Both are empty if all was in place.
#[derive(Clone, Debug, Default, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Applied {
    /// The files written.
    pub written: Vec<String>,
    /// The files removed.
    pub removed: Vec<String>,
}

#[derive(Clone, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
struct State {
    version: u32,
    keys: BTreeSet<String>,
    known_hosts: BTreeSet<String>,
    /// Hashes of the marked parts as they were written, which show whether anyone has edited them.
    blocks: BTreeSet<String>,
}

/// Carries out a plan. If it is cut off, running it again finishes the job.
pub fn apply(context: &Context, plan: &Plan, backend: &Backend) -> Result<Applied, Error> {
    let home = Home::open(context, backend, &plan.account)?;
    let state_path = format!("{FOLDER}/state.json");
    let stored = home.read(&state_path)?;
    let old: State = if stored.is_empty() {
        State::default()
    } else {
        crate::parse_versioned(&stored, state_path.as_ref())?
    };

    let mut new = State {
        version: 1,
        keys: plan.keys.iter().map(|key| key.path.clone()).collect(),
        ..State::default()
    };
    let mut files = Vec::new();
    for (path, part) in [
        (SSH_CONFIG, &plan.ssh_config),
        (GIT_CONFIG, &plan.git_config),
    ] {
        let before = home.read(path)?;
        let (ours, theirs) = split(&before)
            .ok_or_else(|| Error::new(format_args!("{path} has our BEGIN line but no END line")))?;
        if !ours.is_empty() && !old.blocks.contains(&short_hash(&ours)) {
            let copy = format!("{path}.edited-{}", short_hash(&before));
            context.warn(format_args!(
                "our part of {path} was edited; the file as it was is now {copy}"
            ));
            files.push((copy, Vec::new(), before.clone()));
        }
        // ssh takes the first value that it finds, so ours goes on top; `Host *` gives the rest its scope back.
        let reset = if path == SSH_CONFIG && !theirs.is_empty() {
            "Host *\n"
        } else {
            ""
        };
        let block = if part.is_empty() {
            String::new()
        } else {
            format!("{BEGIN}\n{part}{reset}{END}\n")
        };
        new.blocks
            .extend((!block.is_empty()).then(|| short_hash(&block)));
        files.push((
            path.into(),
            before.clone(),
            [block.as_bytes(), &theirs].concat(),
        ));
    }
    let before = home.read(KNOWN_HOSTS)?;
    files.push((
        KNOWN_HOSTS.into(),
        before.clone(),
        known_hosts(&before, plan, &old, &mut new),
    ));

    // Until the end the state claims both the old and the new, so that nothing is ever orphaned.
    let mut both = new.clone();
    both.keys.extend(old.keys.clone());
    both.known_hosts.extend(old.known_hosts.clone());
    both.blocks.extend(old.blocks.clone());
    let encode = |state: &State| serde_json::to_vec_pretty(state).map_err(Error::new);
    home.prepare(&[".ssh", FOLDER])?;
    if both != old {
        home.write(&state_path, &encode(&both)?, 0o600)?;
    }

    let mut applied = Applied::default();
    for key in &plan.keys {
        if *zeroize::Zeroizing::new(home.read(&key.path)?) == *key.bytes {
            home.own(&key.path, 0o600)?;
        } else {
            home.write(&key.path, &key.bytes, 0o600)?;
            applied.written.push(key.path.clone());
        }
    }
    let planned = plan.files();
    for (path, before, after) in files {
        if before == after {
            planned
                .iter()
                .filter(|(own, _)| *own == path)
                .try_for_each(|_| home.own(&path, 0o600))?;
        } else if after.is_empty() {
            home.remove(&path)?;
            applied.removed.push(path);
        } else {
            home.write(&path, &after, 0o600)?;
            applied.written.push(path);
        }
    }
    // The agent can write the state file, so only a name of our own making is believed.
    let is_staged = |path: &&String| {
        path.strip_prefix(FOLDER)
            .and_then(|rest| rest.strip_prefix("/key-"))
            .is_some_and(|hash| hash.bytes().all(|b| b.is_ascii_hexdigit()))
    };
    for path in old.keys.difference(&new.keys).filter(is_staged) {
        home.remove(path)?;
        applied.removed.push(path.clone());
    }
    if both != new {
        home.write(&state_path, &encode(&new)?, 0o600)?;
    }
    Ok(applied)
}

/// The marked part and all the rest, or `None` if the part never ends.
fn split(text: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
    let (mut ours, mut theirs, mut inside) = (Vec::new(), Vec::new(), false);
    for line in safefs::lines(text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text)) {
        inside |= line.content == BEGIN.as_bytes();
        if inside { &mut ours } else { &mut theirs }.extend([line.content, line.ending].concat());
        inside &= line.content != END.as_bytes();
    }
    (!inside).then_some((ours, theirs))
}

/// A declared line that was there before us stays the user's, and is never removed.
fn known_hosts(before: &[u8], plan: &Plan, old: &State, new: &mut State) -> Vec<u8> {
    let declared: BTreeSet<_> = plan.known_hosts.iter().map(String::as_str).collect();
    let (mut text, mut present) = (Vec::new(), BTreeSet::new());
    for line in safefs::lines(before) {
        let content = String::from_utf8_lossy(line.content.trim_ascii()).into_owned();
        let is_ours = old.known_hosts.contains(&content);
        if !is_ours || (declared.contains(&*content) && new.known_hosts.insert(content.clone())) {
            text.extend([line.content, line.ending].concat());
        }
        present.insert(content);
    }
    let missing: Vec<_> = plan
        .known_hosts
        .iter()
        .filter(|line| !present.contains(*line))
        .cloned()
        .collect();
    new.known_hosts.extend(missing.clone());
    if missing.is_empty() {
        text
    } else {
        safefs::with_line(&text, missing.join("\n").as_bytes())
    }
}

const BEGIN: &str = "# BEGIN lace-ssh bottle: rewritten by each apply";
const END: &str = "# END lace-ssh bottle";
