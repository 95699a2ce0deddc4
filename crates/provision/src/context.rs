//! The caller's surroundings: its folders, its environment, and where messages go.

use std::ffi::OsString;
use std::fmt::Display;
use std::path::{Component, Path, PathBuf};

use crate::error::printable;

/// Everything that this crate takes from its surroundings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Context {
    /// The user's home folder.
    pub home: PathBuf,
    /// The working folder, against which relative paths are resolved.
    pub folder: PathBuf,
    /// Reads an environment variable.
    pub variable: fn(&str) -> Option<OsString>,
    /// Receives each message for the user, as one line that is safe to print.
    ///
    /// A warning starts with `warning: `. Each message is also a `tracing` event, so a program
    /// that has a subscriber need not set this.
    pub tell: fn(&str),
    /// The container runtime, such as `podman`, if the user named one.
    pub runtime: Option<PathBuf>,
    is_muted: bool,
}

impl Context {
    /// A context in which no environment variable is set, and `tell` does nothing.
    pub fn new(home: &Path, folder: &Path) -> Self {
        Self {
            home: home.to_owned(),
            folder: folder.to_owned(),
            variable: |_| None,
            tell: |_| {},
            runtime: None,
            is_muted: false,
        }
    }

    /// Turns a path from a manifest into a real one: `~` is the home, and a relative path starts
    /// at `base`.
    pub(crate) fn expand_path(&self, text: &str, base: &Path) -> PathBuf {
        let path = if text == "~" {
            self.home.clone()
        } else if let Some(rest) = text.strip_prefix("~/") {
            self.home.join(rest.trim_start_matches('/'))
        } else {
            base.join(text)
        };

        path.components()
            .filter(|component| *component != Component::CurDir)
            .collect()
    }

    /// The path in an environment variable, unless that is unset or empty.
    pub(crate) fn path_variable(&self, name: &str) -> Option<PathBuf> {
        let value = (self.variable)(name)?;
        if value.is_empty() {
            return None;
        }

        Some(self.expand_path(&value.to_string_lossy(), &self.folder))
    }

    /// The folder that we share with lace. lace ignores `XDG_CONFIG_HOME`, so we must too.
    pub(crate) fn lace_folder(&self) -> PathBuf {
        self.home.join(".config/lace")
    }

    /// The folder for lace-ssh's own records.
    pub(crate) fn state_folder(&self) -> PathBuf {
        self.home.join(".config/lace-ssh")
    }

    /// The program that runs containers.
    ///
    /// It is the one that the caller named, or else the `configured` one, or else the first of
    /// `candidates` that is installed.
    pub(crate) fn find_runtime(&self, configured: Option<&str>, candidates: [&str; 2]) -> PathBuf {
        let program = if let Some(named) = &self.runtime {
            named.clone()
        } else if let Some(configured) = configured {
            self.expand_path(configured, Path::new(""))
        } else {
            // With none installed, running the first gives an error that says what to install.
            let installed = candidates.into_iter().find(|name| self.is_installed(name));
            PathBuf::from(installed.unwrap_or(candidates[0]))
        };

        // The result is stored and used again from other folders, so a path must be absolute.
        let is_path = program.components().count() > 1;
        if is_path {
            self.folder.join(program)
        } else {
            program
        }
    }

    fn is_installed(&self, program: &str) -> bool {
        let search_path = (self.variable)("PATH").unwrap_or_default();
        std::env::split_paths(&search_path).any(|folder| folder.join(program).is_file())
    }

    /// A copy that logs nothing, for repeating a step whose messages the user has already seen.
    pub(crate) fn muted(&self) -> Self {
        Self {
            is_muted: true,
            ..self.clone()
        }
    }

    pub(crate) fn info(&self, message: impl Display) {
        self.log(Level::Info, &message);
    }

    pub(crate) fn warn(&self, message: impl Display) {
        self.log(Level::Warning, &message);
    }

    fn log(&self, level: Level, message: &dyn Display) {
        if self.is_muted {
            return;
        }

        let message = printable(message);
        match level {
            Level::Info => {
                tracing::info!("{message}");
                (self.tell)(&message);
            }
            Level::Warning => {
                tracing::warn!("{message}");
                (self.tell)(&format!("warning: {message}"));
            }
        }
    }
}

#[derive(Clone, Copy)]
enum Level {
    Info,
    Warning,
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    fn context() -> Context {
        Context::new(Path::new("/home/me"), Path::new("/work"))
    }

    #[test]
    fn only_a_leading_tilde_is_the_home() {
        for (text, expected) in [
            ("~", "/home/me"),
            ("~//keys", "/home/me/keys"),
            ("~other", "/base/~other"),
            ("./a/./b", "/base/a/b"),
            ("/etc", "/etc"),
        ] {
            let path = context().expand_path(text, Path::new("/base"));
            assert_eq!(path.to_str(), Some(expected));
        }
    }

    #[test]
    fn a_named_runtime_outranks_a_configured_one() {
        let mut context = context();
        let candidates = ["podman", "docker"];
        assert_eq!(context.find_runtime(None, candidates), Path::new("podman"));
        assert_eq!(
            context.find_runtime(Some("bin/own"), candidates),
            Path::new("/work/bin/own")
        );

        context.runtime = Some("docker".into());
        assert_eq!(
            context.find_runtime(Some("bin/own"), candidates),
            Path::new("docker")
        );
    }

    #[test]
    fn the_callback_gets_each_line_unless_the_context_is_muted() {
        static LINES: Mutex<Vec<String>> = Mutex::new(Vec::new());
        let mut context = context();
        context.tell = |line| LINES.lock().unwrap().push(line.to_owned());

        context.info("one\x1b");
        context.warn("two");
        context.muted().warn("three");

        assert_eq!(*LINES.lock().unwrap(), ["one\\033", "warning: two"]);
    }
}
