//! Stable ports on loopback, and publishing them nowhere else.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, TcpListener};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::Record;
use crate::Error;

pub(super) const RANGE: RangeInclusive<u16> = 22425..=22499;

/// Hands out ports that no other project on this machine has.
pub(super) struct Ports {
    taken: BTreeSet<u16>,
    /// Those of projects whose folder is gone, which are taken only as a last resort.
    abandoned: BTreeMap<u16, PathBuf>,
    /// The projects whose ports were taken so.
    pub(super) evicted: Vec<PathBuf>,
}

impl Ports {
    pub(super) fn new(projects: &BTreeMap<PathBuf, Record>, own: &Path) -> Self {
        let mut ports = Self {
            taken: BTreeSet::new(),
            abandoned: BTreeMap::new(),
            evicted: Vec::new(),
        };
        for (folder, record) in projects.iter().filter(|(folder, _)| *folder != own) {
            ports
                .taken
                .extend(record.other_ports.values().chain([&record.port]));
            ports
                .abandoned
                .extend((!folder.exists()).then(|| (record.port, folder.clone())));
        }
        ports
    }

    /// Keeps `earlier` if it is free, or if `is_ours` says that the project's own container has it.
    pub(super) fn take(
        &mut self,
        earlier: Option<u16>,
        is_ours: &dyn Fn() -> bool,
    ) -> Result<u16, Error> {
        let kept = earlier.filter(|port| {
            RANGE.contains(port) && !self.taken.contains(port) && (is_free(*port) || is_ours())
        });
        let mut found = kept.or_else(|| {
            RANGE
                .into_iter()
                .find(|port| !self.taken.contains(port) && is_free(*port))
        });
        while let Some((port, folder)) = found
            .is_none()
            .then(|| self.abandoned.pop_first())
            .flatten()
        {
            found = is_free(port)
                .then(|| self.evicted.push(folder))
                .map(|()| port);
        }
        let port = found.ok_or_else(|| {
            Error::new("every port from 22425 to 22499 is in use or belongs to another project")
        })?;
        self.taken.insert(port);
        Ok(port)
    }
}

/// The port that lace itself gave the project, so that what the user has configured keeps working.
pub(super) fn from_lace(workspace: &Path) -> Option<u16> {
    let bytes =
        crate::context::read_manifest(&workspace.join(".lace/port-assignments.json")).ok()??;
    let saved: Value = serde_json::from_slice(&bytes).ok()?;
    let port = |(id, option): &(&str, &str)| {
        saved["assignments"][format!("{id}/{option}")]["port"]
            .as_u64()?
            .try_into()
            .ok()
    };
    super::metadata::FIRST_PARTY.iter().find_map(port)
}

/// The project's `appPort` with `wanted` in it, as host and container ports, all on 127.0.0.1.
///
/// The first of `wanted` is sshd's. An entry that would publish it elsewhere is dropped.
pub(super) fn publish(
    existing: Option<Value>,
    wanted: &[(u16, u16)],
    own: &BTreeSet<u16>,
    warn: &dyn Fn(&str),
) -> Value {
    let existing = match existing {
        Some(Value::Array(entries)) => entries,
        other => other.into_iter().filter(|entry| !entry.is_null()).collect(),
    };
    let (mut entries, mut published) = (Vec::new(), BTreeSet::new());
    for entry in existing {
        let text = entry
            .as_str()
            .map_or_else(|| entry.to_string(), String::from);
        let mut ports = text
            .trim_end_matches("/tcp")
            .rsplit(':')
            .map(str::parse::<u16>);
        let (inner, outer) = (
            ports.next().and_then(Result::ok),
            ports.next().and_then(Result::ok),
        );
        match (outer.or(inner).filter(|port| own.contains(port)), inner) {
            (Some(outer), Some(inner))
                if Some(outer) != wanted.first().map(|ssh| ssh.0) || outer != inner =>
            {
                entries.extend(
                    published
                        .insert(outer)
                        .then(|| format!("127.0.0.1:{outer}:{inner}").into()),
                );
            }
            (Some(_), _) => {}
            (None, _)
                if entry.is_string() && wanted.first().is_some_and(|ssh| exposes(&text, ssh.1)) =>
            {
                warn(&format!(
                    "the appPort {text} is dropped, since it would publish sshd beyond this machine"
                ));
            }
            _ => entries.push(entry),
        }
    }
    let missing = wanted
        .iter()
        .filter(|(outer, _)| !published.contains(outer));
    entries
        .into_iter()
        .chain(missing.map(|(outer, inner)| format!("127.0.0.1:{outer}:{inner}").into()))
        .collect()
}

/// Refuses `runArgs` that publish sshd's port beyond loopback, and warns of those that may.
pub(super) fn check_arguments(
    arguments: Option<&Value>,
    sshd: u16,
    warn: &dyn Fn(&str),
) -> Result<(), Error> {
    let words: Vec<_> = arguments
        .and_then(Value::as_array)
        .into_iter()
        .flatten()
        .filter_map(Value::as_str)
        .collect();
    for (index, word) in words.iter().enumerate() {
        let value = |flag: &str| match word.strip_prefix(flag)? {
            "" => words.get(index + 1).copied(),
            rest => Some(rest.trim_start_matches('=')),
        };
        if let Some(port) = value("--publish")
            .or(value("-p"))
            .filter(|port| exposes(port, sshd))
        {
            return Err(Error::new(format_args!(
                "runArgs would publish sshd beyond this machine, as {port}"
            ))
            .remedied_by("remove that; lace-ssh publishes it on 127.0.0.1"));
        } else if ["-P", "--publish-all"].contains(word)
            || value("--network").or(value("--net")) == Some("host")
        {
            warn(&format!(
                "with {word} in runArgs, other machines may be able to reach sshd"
            ));
        }
    }
    Ok(())
}

/// Whether `[[ADDRESS:]HOST:]CONTAINER[/tcp]`, whose ports may be ranges, publishes `port` beyond loopback.
fn exposes(mapping: &str, port: u16) -> bool {
    let inner = mapping
        .trim_end_matches("/tcp")
        .rsplit(':')
        .next()
        .unwrap_or_default();
    let (low, high) = inner.split_once('-').unwrap_or((inner, inner));
    let covers =
        matches!((low.parse(), high.parse()), (Ok(low), Ok(high)) if (low..=high).contains(&port));
    covers
        && !["127.", "[::1]:"]
            .iter()
            .any(|loopback| mapping.starts_with(loopback))
}

fn is_free(port: u16) -> bool {
    TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok()
}
