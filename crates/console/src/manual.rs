//! The `completions` and `man` subcommands, which every program has.

use std::path::{Path, PathBuf};

use clap::{Command, CommandFactory, Subcommand};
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
    /// Runs the subcommand. `A` is the type that defines the program's arguments.
    pub fn run<A: CommandFactory>(self) -> Result<Status, Failure> {
        let command = A::command();
        match self {
            Self::Completions { shell } => print_completions(command, shell)?,
            Self::Man { dir: None } => print_page(command)?,
            Self::Man { dir: Some(folder) } => write_pages(command, &folder)?,
        }
        Ok(Status::YES)
    }
}

fn print_completions(mut command: Command, shell: Shell) -> Result<(), Failure> {
    let name = command.get_name().to_owned();
    // clap_complete panics if a write fails, so it must not write to stdout itself.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, name, &mut script);
    print(&script)
}

fn print_page(command: Command) -> Result<(), Failure> {
    let mut page = Vec::new();
    clap_mangen::Man::new(command).render(&mut page)?;
    print(&page)
}

fn write_pages(command: Command, folder: &Path) -> Result<(), safefs::Error> {
    std::fs::create_dir_all(folder).map_err(safefs::Error::writing(folder))?;
    clap_mangen::generate_to(command, folder).map_err(safefs::Error::writing(folder))
}

fn print(text: &[u8]) -> Result<(), Failure> {
    let mut output = Output::new();
    output.bytes(text);
    output.finish()
}
