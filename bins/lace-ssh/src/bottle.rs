use std::path::PathBuf;

use clap::{Args, Subcommand};
use console::{Failure, Status};
use manifest::bottle::Gate;
use provision::bottle::{self, Account, Backend, Plan};
use safefs::Printable;
use serde_json::json;

use crate::common::{App, Outcome, Stop};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Say whether a bottle and its parents are valid
    Check(Named),
    /// Show what apply would put in the home folder, without any key material
    #[command(after_help = "Example:\n  lace-ssh bottle plan dev --git-gate git://git-gate")]
    Plan(Planning),
    /// Stage the keys, ssh config and known_hosts. The agent can read a staged key
    #[command(
        after_help = "Examples:\n  lace-ssh bottle apply dev --docker agent-1\n  lace-ssh bottle apply ./dev.md --into build/home"
    )]
    Apply {
        #[command(flatten)]
        planning: Planning,
        #[command(flatten)]
        target: Target,
        /// The container runtime [default: docker, or else podman]
        #[arg(long, value_name = "PROGRAM")]
        docker_path: Option<PathBuf>,
    },
    /// Print a bottle of the legacy or the git-gate form in the current one
    #[command(after_help = "Example:\n  lace-ssh bottle migrate old.md > new.md")]
    Migrate {
        #[command(flatten)]
        named: Named,
        /// In a JSON file of many bottles, the one to print
        #[arg(long, value_name = "NAME")]
        bottle: Option<String>,
    },
}

#[derive(Args)]
pub(crate) struct Named {
    /// A file, or the name of a bottle in ~/.bot-bottle/bottles
    #[arg(value_name = "FILE|NAME")]
    file: PathBuf,
}

#[derive(Args)]
pub(crate) struct Planning {
    #[command(flatten)]
    named: Named,
    /// The agent's account
    #[arg(long, default_value = "node")]
    user: String,
    /// Its home folder in the bottle [default: /home/USER]
    #[arg(long, value_name = "DIR")]
    home: Option<String>,
    /// Send every spelling of each remote to URL/NAME.git
    #[arg(long, value_name = "URL")]
    git_gate: Option<Gate>,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub(crate) struct Target {
    /// A running container
    #[arg(long, value_name = "CONTAINER")]
    docker: Option<String>,
    /// A running smolvm machine
    #[arg(long, value_name = "MACHINE")]
    smolvm: Option<String>,
    /// A folder that stands for the home
    #[arg(long, value_name = "DIR")]
    into: Option<PathBuf>,
}

impl Command {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        match self {
            Self::Check(Named { file }) => {
                let found = bottle::load(&app.context, &file).map_err(|error| {
                    let status = if error.is_invalid_manifest() {
                        Status::NO
                    } else {
                        Status::TROUBLE
                    };
                    Stop::from(error).0.status(status)
                })?;
                let (remotes, hosts, lines) = (
                    found.remotes().len(),
                    found.stanzas().len(),
                    found.known_hosts().len(),
                );
                // The manifest may be for another machine, so a key that is not here is no fault of its own.
                Plan::new(&app.context, found, Account::new("node", None)?, None)
                    .err()
                    .inspect(|error| console::warn(error));
                let line = format!(
                    "valid; remotes: {remotes}, hosts: {hosts}, known_hosts lines: {lines}"
                );
                app.report(&json!({ "valid": true, "remotes": remotes, "hosts": hosts, "known_hosts": lines }), [line]);
            }
            Self::Plan(planning) => {
                let plan = planning.plan(app)?;
                let home = plan.account.home();
                let keys = plan.keys.iter().map(|key| {
                    format!(
                        "{home}/{}: mode 0600, from {}",
                        key.path,
                        Printable::path(&key.source)
                    )
                });
                let files = plan.files().into_iter().map(|(path, text)| {
                    text.lines().fold(format!("{home}/{path}:"), |all, line| {
                        format!("{all}\n    {}", Printable(line.as_bytes()))
                    })
                });
                app.report(&plan.to_json(), keys.chain(files));
            }
            Self::Apply {
                planning,
                target,
                docker_path,
            } => {
                app.context.runtime = docker_path;
                let backend = target
                    .docker
                    .map(Backend::Docker)
                    .or(target.smolvm.map(Backend::Smolvm))
                    .or(target.into.map(Backend::Folder));
                let applied = bottle::apply(
                    &app.context,
                    &planning.plan(app)?,
                    &backend.ok_or_else(|| Failure::new("no target is named"))?,
                )?;
                let changes = [("wrote", &applied.written), ("removed", &applied.removed)];
                let lines: Vec<_> = changes
                    .iter()
                    .flat_map(|(verb, paths)| {
                        paths.iter().map(move |path| format!("{verb} {path}"))
                    })
                    .collect();
                app.report(
                    &json!(applied),
                    if lines.is_empty() {
                        vec!["nothing to change".into()]
                    } else {
                        lines
                    },
                );
            }
            Self::Migrate { named, bottle } => {
                let (path, bytes) = bottle::read(&app.context, &named.file)?;
                let migration = manifest::bottle::migrate(&bytes, &path, bottle.as_deref())
                    .map_err(Failure::new)?;
                migration.notes.iter().for_each(console::warn);
                migration
                    .text
                    .lines()
                    .for_each(|line| app.output.raw_line(line.as_bytes()));
            }
        }
        Ok(Status::YES)
    }
}

impl Planning {
    fn plan(&self, app: &App) -> Result<Plan, Stop> {
        let (account, found) = (
            Account::new(&self.user, self.home.as_deref())?,
            bottle::load(&app.context, &self.named.file)?,
        );
        Ok(Plan::new(
            &app.context,
            found,
            account,
            self.git_gate.as_ref(),
        )?)
    }
}
