//! Prints the config that is generated for a scratch devcontainer project. No container is started.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use std::fs;

use provision::{Context, lace};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let home = tempfile::tempdir()?;
    let project = home.path().join("app");
    fs::create_dir_all(project.join(".devcontainer"))?;
    fs::write(
        project.join(".devcontainer/devcontainer.json"),
        r#"{"remoteUser": "node"}"#,
    )?;

    let context = Context::new(home.path(), &project);
    let plan = lace::plan(&context, &project, lace::Options::default())?;

    print!("{}", fs::read_to_string(&plan.config)?);
    Ok(())
}
