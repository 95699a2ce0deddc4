//! Runs the devcontainer CLI, and reads its replies.

use std::path::Path;
use std::process::{Command, Stdio};

use manifest::lace::Reference;
use serde_json::Value;

use crate::{Error, ErrorKind, program};

/// A call of `devcontainer up`.
pub(super) struct Up<'a> {
    pub(super) workspace: &'a Path,
    /// The generated `devcontainer.json`.
    pub(super) config: &'a Path,
    pub(super) runtime: &'a Path,
    pub(super) remove_existing_container: bool,
}

/// What a successful `devcontainer up` reports.
#[derive(Debug, Eq, PartialEq)]
pub(super) struct Started {
    pub(super) container_id: String,
    pub(super) remote_user: String,
}

impl Up<'_> {
    /// Runs the CLI. Its progress goes straight to our stderr.
    pub(super) fn run(&self) -> Result<Started, Error> {
        let output = program::output(self.command().stderr(Stdio::inherit()))?;
        parse_up_output(&output.stdout)
    }

    fn command(&self) -> Command {
        let mut command = Command::new("devcontainer");
        command.arg("up");
        command.arg("--workspace-folder").arg(self.workspace);
        command.arg("--docker-path").arg(self.runtime);
        // Unlike --config, this keeps relative paths anchored in the project's .devcontainer.
        command.arg("--override-config").arg(self.config);

        if self.remove_existing_container {
            command.arg("--remove-existing-container");
        }

        // BuildKit is Docker's builder, which Podman does not have.
        let runtime_name = self.runtime.file_name().unwrap_or_default();
        if runtime_name.to_string_lossy().contains("podman") {
            command.args(["--buildkit", "never"]);
        }
        command
    }
}

fn parse_up_output(stdout: &[u8]) -> Result<Started, Error> {
    // The result is the last line that is JSON and has an outcome. Other lines are noise.
    let result = stdout
        .rsplit(|&byte| byte == b'\n')
        .filter_map(|line| serde_json::from_slice::<Value>(line).ok())
        .find(|line| line["outcome"].is_string())
        .unwrap_or(Value::Null);

    // The id becomes an argument of the runtime, so it must not look like an option.
    if result["outcome"] == "success"
        && let Some(id) = result["containerId"].as_str()
        && id.starts_with(|c: char| c.is_ascii_alphanumeric())
    {
        return Ok(Started {
            container_id: id.to_owned(),
            remote_user: result["remoteUser"].as_str().unwrap_or("root").to_owned(),
        });
    }

    let reason = result["description"]
        .as_str()
        .or(result["message"].as_str())
        .unwrap_or("see its output above");
    let message = format!("devcontainer up failed: {reason}");
    Err(Error::new(ErrorKind::ProgramFailed, message))
}

/// Asks a feature's registry for its metadata. Returns `None` if the feature publishes none.
pub(super) fn fetch_metadata(reference: &Reference) -> Result<Option<Value>, Error> {
    let mut command = Command::new("devcontainer");
    command.args(["features", "info", "manifest", reference.as_str()]);
    command.args(["--output-format", "json"]);
    let stdout = program::stdout(&mut command)?;

    // A reply that is not JSON says no more than an empty one, and gets the same error.
    let reply: Value = serde_json::from_slice(&stdout).unwrap_or(Value::Null);
    if reply.as_object().is_none_or(|fields| fields.is_empty()) {
        let message = format!("cannot fetch the metadata of {reference}");
        return Err(Error::new(ErrorKind::Metadata, message));
    }

    // The OCI manifest is either a field of the reply or the whole of it.
    let annotation = metadata_annotation(&reply["manifest"]).or(metadata_annotation(&reply));
    let Some(text) = annotation else {
        return Ok(None);
    };

    match serde_json::from_str(text) {
        Ok(metadata) => Ok(Some(metadata)),
        Err(error) => {
            let message = format!("the metadata of {reference} is damaged: {error}");
            Err(Error::new(ErrorKind::Metadata, message).with_source(error))
        }
    }
}

fn metadata_annotation(oci_manifest: &Value) -> Option<&str> {
    oci_manifest["annotations"]["dev.containers.metadata"].as_str()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_outcome_is_the_result() {
        let stdout = br#"{"outcome":"error"}
            {"outcome":"success","containerId":"abc"}
            some noise
        "#;
        let expected = Started {
            container_id: "abc".into(),
            remote_user: "root".into(),
        };
        assert_eq!(parse_up_output(stdout), Ok(expected));
    }

    #[test]
    fn anything_but_a_success_with_an_id_is_a_failure() {
        for stdout in [
            "",
            r#"{"outcome":"error","containerId":"abc"}"#,
            r#"{"outcome":"success","containerId":"--all"}"#,
        ] {
            let error = parse_up_output(stdout.as_bytes()).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::ProgramFailed);
        }
    }
}
