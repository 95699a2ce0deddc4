//! `keyrack doctor`: checks the store, and says how to put right what is wrong.

use clap::Args;
use console::Status;
use rack::Problem;
use serde_json::json;

use crate::app::App;
use crate::exit::{NEEDS_ACTION, Outcome};
use crate::flags::OwnerFlag;

#[derive(Args)]
pub(crate) struct Doctor {
    #[command(flatten)]
    owner: OwnerFlag,
    /// First close loose modes, and re-encrypt every secret to the current recipients
    #[arg(long)]
    fix: bool,
}

impl Doctor {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let problems = app.rack(&self.owner)?.examine(self.fix)?;

        let json = json!({ "problems": problems });
        if problems.is_empty() {
            app.report(&json, ["every secret opens, and every mode is right"]);
            Ok(Status::YES)
        } else {
            app.report(&json, problems.iter().map(describe));
            Ok(NEEDS_ACTION)
        }
    }
}

fn describe(problem: &Problem) -> String {
    format!(
        "{}: {}\n    remedy: {}",
        problem.subject, problem.problem, problem.remedy
    )
}
