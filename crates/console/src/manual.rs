use std::path::PathBuf;

use clap::{CommandFactory, Subcommand};
use clap_complete::Shell;

use crate::{Failure, Output, Status};

/// The commands by which every program describes itself, from its one definition.
#[derive(Debug, Subcommand)]
pub enum Manual {
    /// Print a completion script
    Completions {
        /// For which shell
        shell: Shell,
    },
    /// Print the manual page, or write one for each command
    Man {
        /// The folder to write to, such as ~/.local/share/man/man1
        dir: Option<PathBuf>,
    },
}

impl Manual {
    /// Runs the command for the program whose arguments are `A`.
    pub fn run<A: CommandFactory>(self) -> Result<Status, Failure> {
        let (mut command, mut text, mut output) = (A::command(), Vec::new(), Output::new());
        match self {
            Self::Completions { shell } => {
                let name = command.get_name().to_owned();
                clap_complete::generate(shell, &mut command, name, &mut text);
            }
            Self::Man { dir: None } => clap_mangen::Man::new(command).render(&mut text)?,
            Self::Man { dir: Some(folder) } => {
                let written = std::fs::create_dir_all(&folder)
                    .and_then(|()| clap_mangen::generate_to(command, &folder));
                written.map_err(safefs::Error::writing(&folder))?;
            }
        }
        output.bytes(&text);
        output.finish().map(|()| Status::YES)
    }
}
