//! Generates the config of a scratch devcontainer project, and starts nothing.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use provision::{Context, lace};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let home = tempfile::tempdir()?;
    let project = home.path().join("app");
    std::fs::create_dir_all(project.join(".devcontainer"))?;
    std::fs::write(
        project.join(".devcontainer/devcontainer.json"),
        r#"{"remoteUser": "node"}"#,
    )?;

    let plan = lace::plan(
        &Context::new(home.path(), &project),
        &project,
        lace::Options::default(),
    )?;
    print!("{}", std::fs::read_to_string(&plan.config)?);
    Ok(())
}
