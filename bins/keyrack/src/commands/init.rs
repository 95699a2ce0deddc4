//! `keyrack init`: makes an owner's store, and the repository's `keyrack.yml`.

use std::path::{Path, PathBuf};

use clap::Args;
use console::Status;
use rack::{InitReport, Org, Owner, Rack, repo};
use safefs::Printable;
use serde_json::{Value, json};

use crate::app::App;
use crate::exit::Outcome;
use crate::flags::{OwnerFlag, RecipientFlags};
use crate::wording::recipient_line;

#[derive(Args)]
#[command(after_help = "\
Examples:
  keyrack init --org acme
  keyrack init --owner robot --pubkey ~/.ssh/robot.pub")]
pub(crate) struct Init {
    #[command(flatten)]
    owner: OwnerFlag,
    #[command(flatten)]
    recipient: RecipientFlags,
    /// The recipient's name
    #[arg(long, default_value = "default")]
    label: String,
    /// The repository's org
    #[arg(long, value_name = "NAME")]
    org: Option<Org>,
    /// Where keyrack.yml goes, from the repository's root [default: .agent/keyrack.yml]
    #[arg(long, value_name = "PATH", requires = "org")]
    at: Option<PathBuf>,
}

impl Init {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let context = app.context(&self.owner)?;

        // Without `--pubkey`, the store is encrypted to the first `--prikey`.
        let mut choice = self.recipient.into_choice();
        if choice.key.is_none()
            && let Some(path) = context.keys.first()
        {
            choice.key = Some(path.to_string_lossy().into_owned());
        }

        let store = Rack::new(context.clone()).init(&choice, &self.label)?;
        let repo_file = match &self.org {
            Some(org) => Some(RepoFile::init(&context.folder, org, self.at.as_deref())?),
            None => None,
        };

        let mut lines = store_lines(&store);
        if let Some(repo_file) = &repo_file {
            lines.push(repo_file.line());
        }
        let json = json!({
            "host": store_json(&store, &context.owner),
            "repo": repo_file.as_ref().map(RepoFile::json),
        });
        app.report(&json, lines);
        Ok(Status::YES)
    }
}

fn store_lines(store: &InitReport) -> Vec<String> {
    let path = Printable::path(&store.path);
    let mut lines = vec![format!("{} {path}", effect(store.created))];
    lines.extend(store.holders.iter().map(recipient_line));
    lines
}

fn store_json(store: &InitReport, owner: &Owner) -> Value {
    json!({
        "effect": effect(store.created),
        "manifestPath": store.path.to_string_lossy(),
        "owner": owner,
        "recipient": store.holders.first(),
    })
}

/// The repository's `keyrack.yml`, as `init` left it.
struct RepoFile {
    path: PathBuf,
    org: Org,
    created: bool,
}

impl RepoFile {
    /// Makes the file unless it exists, and warns if it exists for another org.
    fn init(folder: &Path, wanted_org: &Org, at: Option<&Path>) -> Result<Self, rack::Error> {
        let (path, org, created) = repo::init(folder, wanted_org, at)?;
        if org != *wanted_org {
            console::warn(format_args!("keyrack.yml keeps the org that it has, {org}"));
        }
        Ok(Self { path, org, created })
    }

    fn line(&self) -> String {
        let path = Printable::path(&self.path);
        format!("{} {path} for the org {}", effect(self.created), self.org)
    }

    fn json(&self) -> Value {
        json!({
            "effect": effect(self.created),
            "manifestPath": self.path.to_string_lossy(),
            "org": self.org,
        })
    }
}

/// The word for what happened to a file, in the text and in the JSON alike.
fn effect(created: bool) -> &'static str {
    if created { "created" } else { "found" }
}
