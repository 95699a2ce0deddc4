//! `authorized-keys remove` and `revoke`: shut keys out, and check that sshd will too.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use authkeys::{AuthorizedKeys, Obstacle, Selection, TrustFiles, Zone};
use clap::{ArgGroup, Args};
use console::{Failure, Status};
use qsh::server::Config;
use safefs::{Limit, Printable};

use super::files;
use crate::common::{as_fingerprint, describe, line_list, one_file, open_input};

/// Delete the lines that admit keys, keeping FILE.old
#[derive(Args)]
#[command(group = ArgGroup::new("what").required(true))]
#[command(after_help = "\
Examples:
  qsh-auth authorized-keys remove --key laptop.pub
  qsh-auth authorized-keys remove --file ~/.ssh/authorized_keys --line 3")]
pub(crate) struct Remove {
    /// A file of one or more keys, - for stdin, or the fingerprint of a key that is listed
    #[arg(long, value_name = "PUB|FINGERPRINT", group = "what")]
    key: Option<PathBuf>,
    /// Delete this line of --file, whatever it holds; give the flag once for each line
    #[arg(long, value_name = "N", group = "what", requires = "file")]
    line: Vec<usize>,
    /// An authorized_keys file [default: the one in ~/.config/qsh, and both in ~/.ssh]
    #[arg(short, long, value_name = "F")]
    file: Vec<PathBuf>,
}

/// Mark keys @revoked and comment out the lines that admit them, keeping FILE.old
#[derive(Args)]
#[command(after_help = "Example:\n  qsh-auth authorized-keys revoke --key stolen.pub")]
pub(crate) struct Revoke {
    /// A file of one or more keys, - for stdin, or the fingerprint of a key that is listed
    #[arg(long, value_name = "PUB|FINGERPRINT")]
    key: PathBuf,
    /// An authorized_keys file [default: the one in ~/.config/qsh, and both in ~/.ssh]
    #[arg(short, long, value_name = "F")]
    file: Vec<PathBuf>,
}

impl Remove {
    pub(super) fn run(self) -> Result<Status, Failure> {
        let paths = files_to_edit(&self.file)?;
        let Some(key) = &self.key else {
            return remove_lines(&paths, &self.line);
        };
        let selection = select(key, &paths)?;

        let removed_any = edit_each(&paths, |path| remove_in_file(path, &selection))?;
        read_as_sshd(&paths)?
            .check_removed(&selection, SystemTime::now(), &Zone::system())
            .map_err(explain)?;

        if !removed_any {
            report_absent(&selection);
        }
        Ok(Status::of(removed_any))
    }
}

impl Revoke {
    pub(super) fn run(self) -> Result<Status, Failure> {
        // A revocation is worth recording even if no file exists yet.
        let mut paths = files_to_edit(&self.file)?;
        let mut selection = select(&self.key, &paths)?;
        add_certificate_beside(&self.key, &mut selection);
        if paths.is_empty() {
            paths.push(one_file(None, Config::default_authorized_keys)?);
        }

        // The first file records the revocation. sshd's second is often not the user's to write.
        if self.file.is_empty() && paths.len() > 1 {
            paths.retain(|path| !path.ends_with("authorized_keys2") || may_list(path, &selection));
        }

        let revoked_any = edit_each(&paths, |path| revoke_in_file(path, &selection))?;

        // To revoke a key in our own file alone would leave it to sshd.
        if let Ok(home) = console::home()
            && paths.contains(&files::own_file(&home))
        {
            paths.extend(files::default_files(&home));
        }
        let files = read_as_sshd(&paths)?;
        let now = SystemTime::now();
        let zone = Zone::system();
        files
            .check_removed(&selection, now, &zone)
            .map_err(explain)?;

        if !revoked_any {
            report_absent(&selection);
        } else if let Some(location) = files.first_authority(now, &zone) {
            console::warn(format_args!(
                "{location}: if this authority has certified the key, sshd still admits the \
                 certificate; add the key to RevokedKeys too"
            ));
        }
        Ok(Status::of(revoked_any))
    }
}

/// The files that were named, which must exist, or else the defaults that do.
fn files_to_edit(named: &[PathBuf]) -> Result<Vec<PathBuf>, Failure> {
    if named.is_empty() {
        let mut paths = files::default_files(&console::home()?);

        // The edit reports a file that cannot be read, after it has dealt with the others.
        paths.retain(|path| !matches!(AuthorizedKeys::load_if_present(path), Ok(None)));
        return Ok(paths);
    }

    if let Some(missing) = named.iter().find(|path| !safefs::exists(path)) {
        let missing = Printable::path(missing);
        return Err(Failure::new(format_args!(
            "cannot read {missing}: no such file"
        )));
    }
    Ok(named.to_vec())
}

/// It is `false` only if the file can be read, and has no line to remove.
fn may_list(path: &Path, selection: &Selection) -> bool {
    match AuthorizedKeys::load_if_present(path) {
        Ok(Some(mut copy)) => !copy.remove_all(selection).is_empty(),
        Ok(None) | Err(_) => true,
    }
}

/// The keys that `--key` means: those in that file, or the listed key with that fingerprint.
fn select(argument: &Path, paths: &[PathBuf]) -> Result<Selection, Failure> {
    let Some(fingerprint) = as_fingerprint(argument) else {
        // The file is read as a secret, because people often name the private key by mistake.
        let input = open_input(argument, Limit::KEY_FILE)?;
        return Ok(Selection::parse(&input.read_secret()?, input.path())?);
    };

    let mut selection = Selection::from(fingerprint);
    for path in paths {
        // The edit reports a file that cannot be read, after it has dealt with the others.
        if let Ok(keys) = AuthorizedKeys::load(path) {
            selection.complete_from(&keys);
        }
    }
    Ok(selection)
}

/// Selects the certificate that ssh would present with the key, so that its CA is noticed.
fn add_certificate_beside(key_path: &Path, selection: &mut Selection) {
    let path = safefs::with_suffix(&key_path.with_extension(""), "-cert.pub");

    // Most keys have no such file. Without it, any CA line still causes a warning.
    if let Ok(line) = keymat::read_public_key(&path)
        && selection.contains(line.credential.key())
    {
        selection.insert(line);
    }
}

/// Edits every file even if one fails, and returns whether any edit found something to do.
fn edit_each(
    paths: &[PathBuf],
    edit: impl Fn(&Path) -> Result<bool, Failure>,
) -> Result<bool, Failure> {
    let mut has_acted = false;
    let mut last_failure = None;

    for path in paths {
        match edit(path) {
            Ok(acted) => has_acted |= acted,
            Err(failure) => {
                if let Some(earlier) = last_failure.replace(failure) {
                    console::say(format_args!("error: {}", earlier.message));
                }
            }
        }
    }
    last_failure.map_or(Ok(has_acted), Err)
}

fn remove_lines(paths: &[PathBuf], numbers: &[usize]) -> Result<Status, Failure> {
    let [path] = paths else {
        return Err(Failure::new("--line needs exactly one --file"));
    };

    authkeys::edit(path, |keys| keys.remove_lines(numbers))?;
    let name = Printable::path(path);
    console::say(format_args!("{name}: removed {}", some_lines(numbers)));
    Ok(Status::YES)
}

fn remove_in_file(path: &Path, selection: &Selection) -> Result<bool, Failure> {
    // An edit needs the right to write, even if it then changes nothing.
    if !may_list(path, selection) {
        return Ok(false);
    }

    let removed = authkeys::edit(path, |keys| Ok(keys.remove_all(selection)))?;
    if removed.is_empty() {
        return Ok(false);
    }

    let name = Printable::path(path);
    console::say(format_args!("{name}: removed {}", some_lines(&removed)));
    Ok(true)
}

fn revoke_in_file(path: &Path, selection: &Selection) -> Result<bool, Failure> {
    let report = authkeys::edit(path, |keys| keys.revoke_all(selection))?;

    let name = Printable::path(path);
    let verb = if report.added {
        "revoked"
    } else {
        "already revokes"
    };
    for line in selection.keys() {
        let description = describe(line.credential.key());
        console::say(format_args!("{name}: {verb} the {description}"));
    }

    if !report.disabled.is_empty() {
        let lines = some_lines(&report.disabled);
        console::say(format_args!("{name}: commented out {lines}"));
    }
    Ok(selection.keys().next().is_some() || !report.disabled.is_empty())
}

/// Reads the files again, with those that sshd reads along with them.
fn read_as_sshd(paths: &[PathBuf]) -> Result<TrustFiles, Failure> {
    let mut all: Vec<_> = paths
        .iter()
        .flat_map(|path| files::read_together(path))
        .collect();
    all.sort();
    all.dedup();

    let mut trust = TrustFiles::new();
    for path in all {
        if let Some(keys) = AuthorizedKeys::load_if_present(path)? {
            trust.add_keys(keys);
        }
    }
    Ok(trust)
}

fn explain(obstacle: Obstacle) -> Failure {
    let hint = match obstacle {
        Obstacle::Authority(_) => "add the key to the file that sshd_config names as RevokedKeys",
        _ => "run the command again for that file",
    };
    Failure::new(obstacle).hint(hint).status(Status::NO)
}

fn report_absent(selection: &Selection) {
    for line in selection.keys() {
        let description = describe(line.credential.key());
        console::say(format_args!("no line admits the {description}"));
    }

    if selection.keys().next().is_none() {
        for fingerprint in selection.fingerprints() {
            console::say(format_args!("no line has the key {fingerprint}"));
        }
    }
}

/// Names the first few lines, and counts the rest.
fn some_lines(numbers: &[usize]) -> String {
    match numbers.split_at_checked(MAX_LINES_NAMED) {
        Some((first, rest)) if !rest.is_empty() => {
            format!("{} and {} more", line_list(first), rest.len())
        }
        _ => line_list(numbers),
    }
}

const MAX_LINES_NAMED: usize = 20;
