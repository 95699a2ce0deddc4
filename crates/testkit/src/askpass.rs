//! A stand-in for the program in `SSH_ASKPASS`.

use std::ffi::OsString;

use crate::{Home, data};

/// A program that gives prepared answers, and notes the questions.
#[derive(Debug)]
pub struct Askpass(Home);

impl Askpass {
    /// Gives `answers` in order, and then cancels.
    pub fn answering(answers: &[&str]) -> Self {
        let mut lines = String::new();
        for answer in answers {
            lines.push_str(answer);
            lines.push('\n');
        }

        let folder = Home::new();
        folder.write("answers", lines);
        folder.write("questions", "");
        Self(folder)
    }

    /// The environment variables that name the program, without saying when to use it.
    pub fn offered(&self) -> Vec<(&'static str, OsString)> {
        vec![
            ("SSH_ASKPASS", data("bin/askpass").into()),
            ("ASKPASS_FOLDER", self.0.path().into()),
        ]
    }

    /// The environment variables that send every question to the program.
    pub fn forced(&self) -> Vec<(&'static str, OsString)> {
        let mut variables = self.offered();
        variables.push(("SSH_ASKPASS_REQUIRE", "force".into()));
        variables
    }

    /// The questions so far.
    pub fn questions(&self) -> Vec<String> {
        self.0.read("questions").lines().map(Into::into).collect()
    }
}
