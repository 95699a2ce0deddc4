//! The entries of `validate.fileExists`, which name files that a project needs on the host.

use serde::Serialize;

use crate::Error;
use crate::keyword::Keyword;
use crate::tree::Field;

/// A file that must exist on the host.
#[derive(Clone, Debug, Eq, Hash, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FileCheck {
    /// The file's path. A leading `~` stands for the home folder, and nothing else is expanded.
    pub path: String,
    /// What happens if the file is missing.
    pub severity: Severity,
    /// Advice to show if the file is missing. Even if it is a command, it is never run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hint: Option<String>,
}

impl FileCheck {
    /// Reads an entry, which is either a path or a map that has one.
    pub(super) fn read(item: &Field<'_>, warnings: &mut Vec<Error>) -> Result<Self, Error> {
        if item.scalar().is_some() {
            return Ok(Self {
                path: item.single_line_string()?.into(),
                severity: Severity::Error,
                hint: None,
            });
        }

        item.reject_typos_warn_unknown(&["path", "severity", "hint"], warnings)?;
        let path = item.require("path")?.single_line_string()?;
        let severity = item.optional("severity", Field::keyword)?;
        let hint = item.optional("hint", Field::string)?;

        Ok(Self {
            path: path.into(),
            severity: severity.unwrap_or(Severity::Error),
            hint: hint.map(String::from),
        })
    }
}

/// What happens when a [`FileCheck`] fails.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Severity {
    /// The command stops with an error.
    Error,
    /// The command prints a warning and goes on.
    Warn,
}

impl Keyword for Severity {
    const ALL: &'static [Self] = &[Self::Error, Self::Warn];

    fn as_str(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warn => "warn",
        }
    }
}
