//! The `${...}` variables of `devcontainer.json` whose values are known on the host.

use std::path::Path;

use super::folder_name;
use crate::Context;

/// What the variables' values come from.
pub(super) struct Variables<'a> {
    pub(super) context: &'a Context,
    /// The project's folder on the host.
    pub(super) local_folder: &'a Path,
    /// The project's `workspaceFolder` setting.
    pub(super) container_folder: Option<String>,
}

impl Variables<'_> {
    /// Replaces each known variable in `text`, and leaves the others as they are.
    pub(super) fn substitute(&self, text: &str) -> String {
        let mut result = String::new();
        let mut rest = text;

        while let Some((before, opened)) = rest.split_once("${")
            && let Some((variable, after)) = opened.split_once('}')
        {
            result.push_str(before);
            match self.value(variable) {
                Some(value) => result.push_str(&value),
                None => result.push_str(&format!("${{{variable}}}")),
            }
            rest = after;
        }

        result + rest
    }

    /// The value of what stands between `${` and `}`.
    fn value(&self, variable: &str) -> Option<String> {
        let parts: Vec<&str> = variable.split(':').collect();
        match parts[..] {
            ["localEnv" | "env", name] => Some(self.environment(name, "")),
            ["localEnv" | "env", name, default, ..] => Some(self.environment(name, default)),
            ["localWorkspaceFolder"] => Some(self.local_folder.to_string_lossy().into_owned()),
            ["localWorkspaceFolderBasename"] => Some(folder_name(self.local_folder)),
            ["containerWorkspaceFolder"] => Some(self.container_folder()),
            _ => None,
        }
    }

    fn environment(&self, name: &str, default: &str) -> String {
        if name == "HOME" {
            return self.context.home.to_string_lossy().into_owned();
        }

        match (self.context.variable)(name) {
            Some(value) => value.to_string_lossy().into_owned(),
            None => default.to_owned(),
        }
    }

    fn container_folder(&self) -> String {
        let basename = folder_name(self.local_folder);
        let default = format!("/workspaces/{basename}");
        let folder = self.container_folder.as_ref().unwrap_or(&default);

        folder.replace("${localWorkspaceFolderBasename}", &basename)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_variables_are_replaced_and_the_rest_stays() {
        let variables = Variables {
            context: &Context::new(Path::new("/home/me"), Path::new("/")),
            local_folder: Path::new("/src/app"),
            container_folder: None,
        };

        for (text, expected) in [
            ("${localEnv:HOME}/a", "/home/me/a"),
            ("${env:UNSET:default:more}${env:UNSET}", "default"),
            ("${localWorkspaceFolder}", "/src/app"),
            ("${containerWorkspaceFolder}", "/workspaces/app"),
            ("${containerEnv:A} ${open", "${containerEnv:A} ${open"),
        ] {
            assert_eq!(variables.substitute(text), expected);
        }
    }
}
