//! `authorized-keys check`: says whether a key gets in, and on which terms.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use authkeys::{
    AuthorizedKeys, AuthorizedPrincipals, Certificate, Credential, Decision, DefaultFiles, Grant,
    Owner, Request, RevocationList, Timestamp, TrustFiles, UserCaKeys, Warnings, Zone,
};
use clap::Args;
use console::{Failure, Output, Status};
use keymat::ListedKey;
use qsh::server::Account;
use safefs::Printable;
use serde_json::{Value, json};

use super::files;
use crate::common::{Answer, Policy, load_revocations, read_keys, warn_of};
use crate::serve::CertificateSources;

/// Say whether a key is allowed, denied or revoked
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth authorized-keys check --key laptop.pub --from 192.0.2.7
  qsh-auth authorized-keys check --key laptop-cert.pub --trusted-user-ca-keys /etc/ssh/ca.pub")]
pub(crate) struct Check {
    /// A file of one or more keys or certificates that users present, or - for stdin
    #[arg(long, value_name = "PUB")]
    key: PathBuf,
    /// The authorized_keys file [default: the one in ~/.config/qsh, and then both in ~/.ssh]
    #[arg(short, long, value_name = "F")]
    file: Option<PathBuf>,
    /// The client's address; without it, a line with from= admits nobody
    #[arg(long, value_name = "ADDR", value_parser = crate::serve::parse_address)]
    from: Option<IpAddr>,
    /// The login name, for certificates [default: this user's]
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// A KRL or a list of keys that never get in
    #[arg(long, value_name = "F")]
    revoked_keys: Option<PathBuf>,
    #[command(flatten)]
    certificates: CertificateSources,
    /// How the files are read
    #[arg(long, default_value = "openssh")]
    policy: Policy,
    /// Print JSON: an object for one key, or an array for several
    #[arg(long)]
    json: bool,
}

/// The files that a check goes by.
struct Sources {
    /// The first file that exists, which a denial names if no line does.
    first_path: PathBuf,
    for_sshd: TrustFiles,
    /// What `serve` reads instead, if there is a file in `~/.config/qsh`.
    for_serve: Option<TrustFiles>,
    revocations: Option<RevocationList>,
}

impl Check {
    pub(super) fn run(self) -> Result<Status, Failure> {
        self.certificates.check_policy(self.policy)?;
        let keys = read_keys(&self.key)?;
        let sources = self.load_sources()?;
        let user = self
            .user
            .clone()
            .unwrap_or_else(|| Account::current("/").name);

        let mut warnings = Warnings::new();
        for files in sources.for_serve.iter().chain([&sources.for_sshd]) {
            warnings.append(files.warnings(self.policy.into()));
        }
        warn_of(&warnings);
        warn_of(warnings.summary());
        warn_of(keys.iter().filter_map(note_about_input));

        let mut output = Output::new();
        let mut objects = Vec::new();
        let mut all_allowed = true;
        for listed in &keys {
            let presented = &listed.key.credential;
            let decision = self.decide(&sources, presented, &user);
            all_allowed &= matches!(decision, Decision::Allowed(_));

            let answer = answer_for(&decision, presented, &sources.first_path);
            if self.json {
                objects.push(to_json(&answer, &decision, presented));
            } else if keys.len() > 1 {
                output.line(format_args!("{answer} ({})", presented.key().fingerprint()));
            } else {
                output.line(answer);
            }
        }

        match objects.as_slice() {
            [] => {}
            [object] => output.json(object),
            _ => output.json(&objects.into()),
        }
        output.finish()?;
        Ok(Status::of(all_allowed))
    }

    fn load_sources(&self) -> Result<Sources, Failure> {
        let mut sources = match &self.file {
            Some(path) => load_named(path)?,
            None => self.load_defaults(&console::home()?)?,
        };

        if let Some(path) = &self.revoked_keys {
            sources.revocations = Some(load_revocations(path)?);
        }
        if let Some(path) = &self.certificates.trusted_user_ca_keys {
            self.load_authorities(path, &mut sources)?;
        }
        Ok(sources)
    }

    fn load_defaults(&self, home: &Path) -> Result<Sources, Failure> {
        let owner = Owner::of_home(home);
        let own_file = files::own_file(home);
        let ca_path = self.certificates.trusted_user_ca_keys.as_ref();

        // A server can do with CAs alone.
        let paths = files::default_files(home);
        let Some(first_path) = paths.iter().find(|path| safefs::exists(path)).or(ca_path) else {
            let path = home.join(".ssh/authorized_keys");
            let path = Printable::path(&path);
            return Err(Failure::new(format_args!(
                "cannot read {path}: no such file"
            )));
        };

        let mut for_sshd = TrustFiles::load_default(&files::for_sshd(owner.clone()))?;
        for_sshd.load_revocations(&own_file)?;

        let mut for_serve = None;
        if *first_path == own_file {
            let files = for_serve.insert(TrustFiles::new());
            files.load_keys(&own_file, &owner)?;
            for path in DefaultFiles::new(home) {
                match ca_path {
                    Some(_) => files.load_denials(path)?,
                    None => files.load_revocations(path)?,
                }
            }
        } else if Some(first_path) != ca_path {
            files::warn_if_only_sshd_trusts(first_path, &owner);
        }

        Ok(Sources {
            first_path: first_path.clone(),
            for_sshd,
            for_serve,
            revocations: None,
        })
    }

    fn load_authorities(&self, path: &Path, sources: &mut Sources) -> Result<(), Failure> {
        let keys = UserCaKeys::load(path)?;

        let mut principals = None;
        let mut violation = None;
        if let Some(path) = &self.certificates.authorized_principals {
            principals = Some(AuthorizedPrincipals::load(path)?);
            violation = files::check_usable(path).err();
        }

        for files in sources.for_serve.iter_mut().chain([&mut sources.for_sshd]) {
            match &violation {
                Some(violation) => files.set_user_ca_error(violation),
                None => files.set_user_ca_keys(keys.clone(), principals.clone()),
            }
        }
        Ok(())
    }

    fn decide(&self, sources: &Sources, presented: &Credential, user: &str) -> Decision {
        let mut request = Request::new(presented, self.policy.into(), SystemTime::now()).user(user);
        if let Some(address) = self.from {
            request = request.from(address);
        }
        if let Some(list) = &sources.revocations
            && let Some(path) = &self.revoked_keys
        {
            request = request.revocations(list, path);
        }

        let by_sshd = sources.for_sshd.decide(&request);
        match &sources.for_serve {
            Some(files) => reconcile(
                files.decide(&request),
                by_sshd,
                presented,
                &sources.first_path,
            ),
            None => by_sshd,
        }
    }
}

fn load_named(path: &Path) -> Result<Sources, Failure> {
    let mut for_sshd = TrustFiles::new();
    match files::home_of(path) {
        Some(home) if path.is_file() => {
            let owner = Owner::of_home(home);
            files::warn_if_only_sshd_trusts(path, &owner);
            for_sshd.load_keys(path, &files::for_sshd(owner))?;
        }
        // A file in any other place may belong to another account, or be only a draft.
        _ => for_sshd.add_keys(AuthorizedKeys::load(path)?),
    }

    Ok(Sources {
        first_path: path.to_owned(),
        for_sshd,
        for_serve: None,
        revocations: None,
    })
}

/// Gives one answer where `serve` and sshd read different files, and warns of the other.
fn reconcile(
    by_serve: Decision,
    by_sshd: Decision,
    presented: &Credential,
    own: &Path,
) -> Decision {
    if !matches!(by_sshd, Decision::Allowed(_)) {
        return match &by_serve {
            Decision::Denied(denial) if denial.location.is_none() => by_sshd,
            _ => by_serve,
        };
    }

    if by_serve == by_sshd {
        by_serve
    } else if matches!(by_serve, Decision::Allowed(_)) {
        let answer = answer_for(&by_sshd, presented, own);
        console::warn(format_args!("sshd reads other files than serve: {answer}"));
        by_serve
    } else {
        let answer = answer_for(&by_serve, presented, own);
        console::warn(format_args!("serve reads another file than sshd: {answer}"));
        by_sshd
    }
}

/// A client presents only the key, so whatever stands before it in the input plays no part.
fn note_about_input(listed: &ListedKey) -> Option<String> {
    let has_more = listed.marker.is_some() || !listed.prefix.is_empty();
    has_more.then(|| {
        let location = &listed.location;
        format!("{location}: only the key is checked, and not what stands before it")
    })
}

/// Words a decision. `fallback` is the file to name if no line decided.
fn answer_for<'a>(
    decision: &'a Decision,
    presented: &Credential,
    fallback: &'a Path,
) -> Answer<'a> {
    match decision {
        Decision::Allowed(grant) => Answer {
            word: decision.name(),
            reason: describe_grant(grant, presented),
            file: Some(grant.location.path()),
            line: Some(grant.location.line()),
        },
        Decision::Denied(denial) => Answer {
            word: decision.name(),
            reason: denial.reason.to_string(),
            file: Some(
                denial
                    .location
                    .as_ref()
                    .map_or(fallback, |location| location.path()),
            ),
            line: denial.location.as_ref().map(|location| location.line()),
        },
        Decision::Revoked(revoked) => Answer {
            word: decision.name(),
            reason: format!("{} is revoked", revoked.subject),
            file: Some(&revoked.path),
            line: revoked.line,
        },
    }
}

/// Words the terms as the options that would impose them, as in `with command="date",no-pty`.
fn describe_grant(grant: &Grant, presented: &Credential) -> String {
    let mut restrictions = vec![grant.effective_options().to_string()];
    if let Some(certificate) = presented.certificate() {
        if let Some(addresses) = source_address(certificate) {
            restrictions.push(format!("source-address=\"{addresses}\""));
        }
        if let Some(end) = valid_before(certificate) {
            restrictions.push(format!("valid-before=\"{end}\""));
        }
    }

    restrictions.retain(|text| !text.is_empty());
    if restrictions.is_empty() {
        "with no restrictions".into()
    } else {
        format!("with {}", restrictions.join(","))
    }
}

fn to_json(answer: &Answer<'_>, decision: &Decision, presented: &Credential) -> Value {
    let mut object = answer.to_json(presented.key());
    object["weak"] = json!(presented.key().is_weak());

    if let Decision::Allowed(grant) = decision {
        add_terms(&mut object, grant);
        add_options(&mut object, grant);

        let certificate = presented.certificate();
        object["source-address"] = json!(certificate.and_then(source_address));
        object["valid-before"] = json!(certificate.and_then(valid_before));
    }
    object
}

fn add_terms(object: &mut Value, grant: &Grant) {
    let terms = &grant.terms;
    object["command"] = json!(terms.forced_command.as_deref().map(String::from_utf8_lossy));
    object["permissions"] = json!({
        "pty": terms.permissions.pty,
        "port-forwarding": terms.permissions.port_forwarding,
        "agent-forwarding": terms.permissions.agent_forwarding,
        "x11-forwarding": terms.permissions.x11_forwarding,
        "user-rc": terms.permissions.user_rc,
    });
    object["touch-required"] = json!(terms.presence.touch);
    object["verify-required"] = json!(terms.presence.verification);
}

fn add_options(object: &mut Value, grant: &Grant) {
    let options = &grant.options;
    object["from"] = json!(options.sources().map(ToString::to_string));
    object["expiry-time"] = json!(options.expiry(&Zone::system()).map(|time| time.to_string()));
    object["principals"] = match options.principals() {
        Some(names) => names.map(String::from_utf8_lossy).collect(),
        None => Value::Null,
    };

    object["permitopen"] = options
        .permit_open()
        .iter()
        .map(ToString::to_string)
        .collect();
    object["permitlisten"] = options
        .permit_listen()
        .iter()
        .map(ToString::to_string)
        .collect();
    object["tunnel"] = json!(options.tunnel().map(|tunnel| tunnel.to_string()));
    object["environment"] = options
        .environment()
        .map(|(name, value)| (name, String::from_utf8_lossy(value)))
        .collect();
}

fn source_address(certificate: &Certificate) -> Option<String> {
    let mut options = certificate.critical_options().iter();
    let option = options.find(|option| option.name() == b"source-address")?;
    Some(Printable(option.value()?).to_string())
}

fn valid_before(certificate: &Certificate) -> Option<String> {
    let end = certificate.validity().end;
    (end != Timestamp::FOREVER).then(|| end.to_string())
}
