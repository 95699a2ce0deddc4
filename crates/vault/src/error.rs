//! The errors of sealing a file and of opening one.

use std::fmt;

use safefs::Printable;

/// Why a file could not be opened. No variant holds a secret.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The file is not an age file, or has been altered.
    #[error("it is damaged, or not an age file")]
    Damaged,
    /// The file is in a later version of the age format.
    #[error("it is in a newer age format")]
    Version,
    /// No identity opens the file. Holds a printable reason for each key that was skipped.
    #[error("no key on this machine opens it{}", Reasons(.0))]
    NoIdentity(Vec<String>),
    /// A key file that the caller named cannot be used. Holds a printable reason.
    #[error("{0}")]
    Named(String),
    /// A plugin failed. Holds a printable reason.
    #[error("the plugin failed: {0}")]
    Plugin(String),
    /// The file opened, but could not be sealed again.
    #[error(transparent)]
    Seal(#[from] SealError),
}

/// Why a secret could not be sealed.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SealError {
    /// The list of recipients is empty.
    #[error("there is no recipient to encrypt to")]
    NoRecipients,
    /// Some recipients are post-quantum and some are not, which age forbids.
    #[error(
        "post-quantum recipients cannot be mixed with others, which would undo their protection"
    )]
    Mixed,
    /// The plugin of this name is not installed.
    #[error("the program age-plugin-{0} is not in PATH")]
    MissingPlugin(String),
    /// A plugin, or age itself, failed. Holds a printable description.
    #[error("cannot encrypt: {0}")]
    Failed(String),
}

/// Displays each reason after a semicolon, so that the list continues a sentence.
struct Reasons<'a>(&'a [String]);

impl fmt::Display for Reasons<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for reason in self.0 {
            write!(f, "; {reason}")?;
        }
        Ok(())
    }
}

/// Puts one of age's errors on a single line that is safe to print.
pub(crate) fn describe_age_error(error: &dyn fmt::Display) -> String {
    let line = error
        .to_string()
        .replace(DIRECTION_MARKS, "")
        .replace('\n', " ");
    Printable(line.trim().as_bytes()).to_string()
}

/// The Unicode isolates that age's translation library puts around each value in a message.
const DIRECTION_MARKS: [char; 2] = ['\u{2068}', '\u{2069}'];
