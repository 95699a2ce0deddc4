//! Collects the findings about the lines of one trust file, in bounded memory.

use std::fmt::Display;
use std::path::Path;

use keymat::{KeyError, PublicKey};
use safefs::{Line, Printable, Text, Visibility};

use crate::report::{REPLACE_KEY, Report, SAVE_AS_UTF8, describe_key_error, describe_weakness};
use crate::{Finding, Kind};

/// The first few findings of each kind, and a count of the rest.
///
/// Each kind has its own allowance, so that bad lines cannot crowd out a conflict.
pub(crate) struct LineReport<'a> {
    path: &'a Path,
    /// The subcommand of `qsh-auth` that edits this file.
    editor: &'static str,
    /// Each finding, and whether deleting its line is a remedy.
    findings: Vec<(Finding, Deletion)>,
    tallies: Vec<Tally>,
}

/// Whether to offer to delete a line.
#[derive(Clone, Copy, Eq, PartialEq)]
enum Deletion {
    Offer,
    /// The line is a revocation, which should be mended, or it has a better remedy.
    Avoid,
}

struct Tally {
    kind: Kind,
    count: usize,
    first_omitted: Option<usize>,
}

impl<'a> LineReport<'a> {
    pub(crate) fn new(path: &'a Path, editor: &'static str) -> Self {
        Self {
            path,
            editor,
            findings: Vec::new(),
            tallies: Vec::new(),
        }
    }

    pub(crate) fn path(&self) -> &'a Path {
        self.path
    }

    /// Reports a line, and offers to delete it as an alternative to `advice`.
    pub(crate) fn add(&mut self, line: Line<'_>, kind: Kind, problem: impl Display, advice: &str) {
        if self.count(line.number, kind) {
            let finding = Finding::new(self.path, Some(line.number), kind, problem, advice);
            self.findings.push((finding, deletion_of(line, kind)));
        }
    }

    /// Reports a line that `command` puts right without moving any other line.
    pub(crate) fn add_with_command(
        &mut self,
        line: Line<'_>,
        kind: Kind,
        problem: impl Display,
        command: &str,
    ) {
        if self.count(line.number, kind) {
            let finding = Finding::new(self.path, Some(line.number), kind, problem, command);
            self.findings
                .push((finding.with_command(command), Deletion::Avoid));
        }
    }

    /// Reports a line that OpenSSH ignores because of a mistake in it.
    pub(crate) fn add_invalid(&mut self, line: Line<'_>, problem: impl Display) {
        self.add(line, Kind::Ignored, problem, "correct it");
    }

    pub(crate) fn add_key_error(&mut self, line: Line<'_>, error: &KeyError) {
        match describe_key_error(error) {
            Some(problem) => self.add(line, Kind::Weak, problem, REPLACE_KEY),
            None => self.add_invalid(line, error),
        }
    }

    pub(crate) fn add_run_together(&mut self, line: Line<'_>) {
        let problem = "two keys have run together on this line, so OpenSSH misses one or both";
        self.add(line, Kind::Ignored, problem, "give each key its own line");
    }

    pub(crate) fn check_strength(&mut self, line: Line<'_>, key: &PublicKey) {
        if let Some(problem) = describe_weakness(key) {
            self.add(line, Kind::Weak, problem, REPLACE_KEY);
        }
    }

    /// Whether OpenSSH sees the line. If it does not, that is reported.
    pub(crate) fn check_is_seen(&mut self, line: Line<'_>, visibility: Visibility) -> bool {
        let Some(problem) = visibility.openssh_incompatibility() else {
            return true;
        };

        let is_blank = line.content.iter().all(|byte| b" \t\r\0".contains(byte));
        if !is_blank {
            self.add(line, Kind::Ignored, problem, SAVE_AS_UTF8);
        }
        false
    }

    pub(crate) fn finish(mut self, report: &mut Report) {
        self.offer_deletion();
        for (finding, _) in self.findings {
            report.push(finding);
        }

        for tally in self.tallies {
            if tally.first_omitted.is_some() {
                let omitted = tally.count - MAX_OF_A_KIND;
                let problem = format!("{omitted} more of this kind, from here on, are not shown");
                let remedy = "put the others right, and run the audit again";
                let line = tally.first_omitted;
                report.push(Finding::new(self.path, line, tally.kind, problem, remedy));
            }
        }
    }

    /// Counts a finding, and returns whether it is among the first of its kind.
    fn count(&mut self, line: usize, kind: Kind) -> bool {
        let Some(tally) = self.tallies.iter_mut().find(|tally| tally.kind == kind) else {
            self.tallies.push(Tally {
                kind,
                count: 1,
                first_omitted: None,
            });
            return true;
        };

        tally.count += 1;
        if tally.count == MAX_OF_A_KIND + 1 {
            tally.first_omitted = Some(line);
        }
        tally.count <= MAX_OF_A_KIND
    }

    /// Gives one command for all the lines that can be deleted, with the last of their findings.
    ///
    /// A deletion renumbers the lines below it. With a command for each line, someone who ran
    /// them from the top would delete innocent lines.
    fn offer_deletion(&mut self) {
        let mut offered: Vec<&mut Finding> = self
            .findings
            .iter_mut()
            .filter(|(_, deletion)| *deletion == Deletion::Offer)
            .map(|(finding, _)| finding)
            .collect();

        let mut numbers: Vec<usize> = offered.iter().filter_map(|finding| finding.line).collect();
        numbers.dedup();
        let (Some(last), Some(last_number)) = (offered.pop(), numbers.last()) else {
            return;
        };

        for finding in offered {
            finding.remedy += &format!(", or delete it with the command at line {last_number}");
        }

        let flags: Vec<String> = numbers.iter().map(|n| format!("--line {n}")).collect();
        let file = Printable::shell_path(self.path);
        let command = format!(
            "qsh-auth {} remove --file {file} {}",
            self.editor,
            flags.join(" ")
        );

        let lines = match numbers.len() {
            1 => "it".to_owned(),
            count => format!("all {count} lines at once"),
        };
        last.remedy += &format!(", or delete {lines} with: {command}");
        last.command = Some(command);
    }
}

/// How many words of `text` are the base64 of a key.
///
/// The type before a second key may be glued to the word before it, so types are not sought.
pub(crate) fn count_keys(text: &[u8]) -> usize {
    if text.len() < MIN_KEY_LEN {
        return 0;
    }

    let is_base64 = |byte: &u8| byte.is_ascii_alphanumeric() || b"+/".contains(byte);
    text.split(u8::is_ascii_whitespace)
        .filter_map(|word| word.get(..MIN_KEY_LEN))
        .filter(|start| start.starts_with(b"AAAA") && start.iter().all(is_base64))
        .count()
}

/// The lines of `text` that are meant as revocations.
pub(crate) fn revoking_lines(text: &Text) -> impl Iterator<Item = Line<'_>> {
    // Most files have no marker at all, and this finds that out far sooner than a split.
    let bytes = text.as_bytes();
    let searched = if bytes.contains(&b'@') { bytes } else { &[] };
    safefs::lines(searched).filter(|line| has_revoked_marker(line.content))
}

/// Whether a line has the marker `@revoked`, even if it is not spelled or placed as it should be.
fn has_revoked_marker(content: &[u8]) -> bool {
    const MARKER: &[u8] = b"@revoked";
    let start = safefs::skip_to_marker(content).get(..MARKER.len());
    start.is_some_and(|word| word.eq_ignore_ascii_case(MARKER))
}

/// How a finding about the file `here` names a line of the file `path`.
pub(crate) fn name_line(here: &Path, path: &Path, number: usize) -> String {
    if here == path {
        format!("line {number}")
    } else {
        format!("{}:{number}", Printable::path(path))
    }
}

fn deletion_of(line: Line<'_>, kind: Kind) -> Deletion {
    if has_revoked_marker(line.content) && kind != Kind::Duplicate {
        Deletion::Avoid
    } else {
        Deletion::Offer
    }
}

const MAX_OF_A_KIND: usize = 50;
/// The length of the shortest key in base64, which is an Ed25519 key.
const MIN_KEY_LEN: usize = 68;
