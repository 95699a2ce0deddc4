use std::fmt;
use std::path::{Path, PathBuf};

use safefs::Printable;

/// Something wrong in a manifest, shown as `file:line: field: what`. Warnings take this form too.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
pub struct Error {
    path: PathBuf,
    line: usize,
    field: String,
    message: String,
}

impl Error {
    pub(crate) fn new(path: &Path, line: usize, field: &str, message: impl fmt::Display) -> Self {
        Self {
            path: path.to_owned(),
            line,
            field: field.into(),
            message: message.to_string(),
        }
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The line, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The field, such as `ssh.config[0].Port`. Empty if the trouble is with the syntax.
    pub fn field(&self) -> &str {
        &self.field
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: ", Printable::path(&self.path), self.line)?;
        if !self.field.is_empty() {
            write!(f, "{}: ", Printable(self.field.as_bytes()))?;
        }
        Printable(self.message.as_bytes()).fmt(f)
    }
}

/// `; did you mean "NAME"?` for the one of `known` that `word` is likely a typo of, or nothing.
pub fn suggestion<T: AsRef<str>>(word: &str, known: impl IntoIterator<Item = T>) -> String {
    let lower: String = word
        .chars()
        .take(100)
        .flat_map(char::to_lowercase)
        .collect();
    let distance = |name: &T| strsim::osa_distance(&lower, &name.as_ref().to_lowercase());
    let near = known.into_iter().map(|name| (distance(&name), name));
    let near =
        near.filter(|(distance, name)| *distance <= if name.as_ref().len() < 6 { 1 } else { 2 });
    near.min_by_key(|found| found.0)
        .map(|(_, name)| format!("; did you mean \"{}\"?", name.as_ref()))
        .unwrap_or_default()
}
