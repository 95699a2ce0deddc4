//! All the files by which one account admits users, consulted in sshd's order.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use keymat::{Certificate, RevocationList};
use safefs::{Checked, ErrorKind, Input, Limit, Location, Owner, Warning, Warnings};

use crate::conditions::Attempt;
use crate::decide::{check_list, conclude};
use crate::request::NamedList;
use crate::search::{Answer, Search};
use crate::{
    AuthorizedKeys, AuthorizedPrincipals, Decision, DefaultFiles, Denial, Grant, Options, Policy,
    Reason, Request, Revoked, UserCaKeys,
};

/// The files that say who may log in to one account.
///
/// A revocation in any of them wins. Otherwise they are consulted as in sshd: the authorized_keys
/// files in their order, and then the trusted CAs. The first line that sshd would use decides.
///
/// ```no_run
/// use authkeys::{Owner, TrustFiles, UserCaKeys};
///
/// let mut files = TrustFiles::load_default(&Owner::current("/home/git"))?;
/// files.set_user_ca_keys(UserCaKeys::load("/etc/ssh/user_ca.pub")?, None);
/// # Ok::<(), authkeys::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct TrustFiles {
    pub(crate) files: Vec<KeyFile>,
    authorities: Option<Authorities>,
    revocation_list: Option<(Arc<RevocationList>, PathBuf)>,
}

#[derive(Clone, Debug)]
pub(crate) struct KeyFile {
    pub(crate) keys: AuthorizedKeys,
    pub(crate) role: Role,
}

#[derive(Clone, Debug)]
pub(crate) enum Role {
    Admitting,
    /// The file admits, but this system cannot apply `StrictModes` to it.
    Unchecked,
    /// The file fails `StrictModes`, or its account cannot read it.
    Distrusted(Reason),
    /// sshd admits by the file, and this server does not.
    DenyingOnly,
    RevokingOnly,
}

#[derive(Clone, Debug)]
enum Authorities {
    Usable {
        keys: UserCaKeys,
        principals: Option<AuthorizedPrincipals>,
    },
    /// One of the two files could not be loaded, for this reason.
    Unusable(Reason),
}

impl TrustFiles {
    /// No files, by which nobody gets in.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads those of sshd's [`DefaultFiles`] that exist in the owner's home folder.
    pub fn load_default(owner: &Owner) -> Result<Self, safefs::Error> {
        let mut files = Self::new();
        for path in DefaultFiles::new(owner.home()) {
            files.load_keys(path, owner)?;
        }
        Ok(files)
    }

    /// Adds an authorized_keys file after those that are there.
    pub fn add_keys(&mut self, keys: AuthorizedKeys) {
        let role = Role::Admitting;
        self.files.push(KeyFile { keys, role });
    }

    /// Reads an authorized_keys file if it exists, and adds it after those that are there.
    ///
    /// A file that fails sshd's `StrictModes`, or that `owner` could not read, admits nobody. Nor do
    /// later files admit a key that it lists. A file that this process cannot read is an error,
    /// since it may hold a revocation. [`AuthorizedKeys::load_if_present`] says what counts as
    /// missing. For Windows, see [`Self::has_unchecked_files`].
    pub fn load_keys(
        &mut self,
        path: impl AsRef<Path>,
        owner: &Owner,
    ) -> Result<(), safefs::Error> {
        let Some(input) = open_if_present(path.as_ref())? else {
            return Ok(());
        };

        let checked = owner
            .check_readable(input.path())
            .and_then(|()| owner.verify(&input));
        let role = match checked {
            Ok(Checked::Passed) => Role::Admitting,
            Ok(Checked::NotMade) => Role::Unchecked,
            Err(error) => Role::Distrusted(Reason::UntrustedFile(error.to_string())),
        };
        let keys = AuthorizedKeys::new(input.path(), input.read_text()?);
        self.files.push(KeyFile { keys, role });
        Ok(())
    }

    /// Reads an authorized_keys file if it exists, only to obey its `@revoked` lines.
    pub fn load_revocations(&mut self, path: impl AsRef<Path>) -> Result<(), safefs::Error> {
        self.load_as(path.as_ref(), Role::RevokingOnly)
    }

    /// Like [`Self::load_revocations`], for a file that sshd reads after those that are there.
    ///
    /// The file admits nobody. If sshd would stop at one of its lines, the request is denied, so
    /// that the trusted CAs cannot admit it on laxer terms.
    pub fn load_denials(&mut self, path: impl AsRef<Path>) -> Result<(), safefs::Error> {
        self.load_as(path.as_ref(), Role::DenyingOnly)
    }

    /// Sets sshd's `TrustedUserCAKeys` and `AuthorizedPrincipalsFile`.
    ///
    /// Without `principals`, a certificate must list the login name.
    pub fn set_user_ca_keys(&mut self, keys: UserCaKeys, principals: Option<AuthorizedPrincipals>) {
        self.authorities = Some(Authorities::Usable { keys, principals });
    }

    /// Records that the file of CA keys or of principals could not be loaded.
    ///
    /// As in sshd, the authorized_keys files still count. Other certificates get `error` as the
    /// reason for their denial.
    pub fn set_user_ca_error(&mut self, error: &safefs::Error) {
        let reason = Reason::UnusableFile(error.to_string());
        self.authorities = Some(Authorities::Unusable(reason));
    }

    /// Sets sshd's `RevokedKeys`. A decision gives `name` as its path.
    pub fn set_revocation_list(&mut self, list: RevocationList, name: impl AsRef<Path>) {
        self.revocation_list = Some((Arc::new(list), name.as_ref().to_owned()));
    }

    /// Decides whether a request gets in.
    pub fn decide(&self, request: &Request<'_>) -> Decision {
        match self.search(request) {
            Ok(search) => conclude(search, request.credential),
            Err(revoked) => Decision::Revoked(revoked),
        }
    }

    /// A warning for each line that admits nobody under `policy`, or that sshd reads otherwise.
    ///
    /// The first few are kept, and the rest are counted.
    pub fn warnings(&self, policy: Policy) -> Warnings {
        let mut warnings = Warnings::new();
        warnings.extend(self.revocation_list_warning());

        for KeyFile { keys, role } in &self.files {
            let about_file = match role {
                Role::Admitting => None,
                Role::Unchecked => Some("it was not checked who can change the file".to_owned()),
                Role::Distrusted(reason) => Some(format!("the file admits nobody: {reason}")),
                Role::DenyingOnly | Role::RevokingOnly => continue,
            };
            warnings.extend(about_file.map(|text| Warning::new(keys.location(1), text)));
            keys.warn(policy, &mut warnings);
        }

        if let Some(Authorities::Usable { keys, principals }) = &self.authorities {
            if policy == Policy::Strict {
                let text = format!("file ignored: {}", Reason::StrictCertificate);
                warnings.push(Warning::new(Location::new(keys.path(), 1), text));
            }
            warnings.extend(keys.warnings());
            if let Some(principals) = principals {
                warnings.extend(principals.warnings());
            }
        }
        warnings
    }

    /// Whether [`Self::load_keys`] let a file admit users without the checks of `StrictModes`.
    ///
    /// That happens on Windows, which has no Unix owners and modes. Check the file's ACL there.
    pub fn has_unchecked_files(&self) -> bool {
        self.files
            .iter()
            .any(|file| matches!(file.role, Role::Unchecked))
    }

    /// A number that changes when the files behind [`Self::warnings`] do.
    ///
    /// A server that reads its files for each login can use it to warn only once. It is no
    /// cryptographic hash, and means nothing in another process.
    pub fn version(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        for file in &self.files {
            file.keys.path().hash(&mut hasher);
            file.keys.to_bytes().hash(&mut hasher);
            std::mem::discriminant(&file.role).hash(&mut hasher);
        }

        match &self.authorities {
            Some(Authorities::Usable { keys, principals }) => {
                keys.text().to_file_bytes().hash(&mut hasher);
                if let Some(principals) = principals {
                    principals.text().to_file_bytes().hash(&mut hasher);
                }
            }
            Some(Authorities::Unusable(reason)) => reason.to_string().hash(&mut hasher),
            None => {}
        }

        self.revocation_list_warning().hash(&mut hasher);
        hasher.finish()
    }

    fn revocation_list_warning(&self) -> Option<Warning> {
        let (list, name) = self.revocation_list.as_ref()?;
        list.warning(name)
    }

    fn load_as(&mut self, path: &Path, role: Role) -> Result<(), safefs::Error> {
        if let Some(keys) = AuthorizedKeys::load_if_present(path)? {
            self.files.push(KeyFile { keys, role });
        }
        Ok(())
    }

    fn search(&self, request: &Request<'_>) -> Result<Search, Revoked> {
        let credential = request.credential;
        check_list(request.revocations, credential)?;
        if let Some((list, name)) = &self.revocation_list {
            check_list(Some(NamedList { list, name }), credential)?;
        }

        let attempt = Attempt::new(request);
        let mut search = Search::default();
        for KeyFile { keys, role } in &self.files {
            match role {
                Role::Admitting | Role::Unchecked => keys.search(&attempt, None, &mut search)?,
                Role::Distrusted(reason) => keys.search(&attempt, Some(reason), &mut search)?,
                Role::DenyingOnly => {
                    keys.search(&attempt, Some(&Reason::UnusedFile), &mut search)?;
                }
                Role::RevokingOnly => {
                    for listing in keys.listings_about(credential) {
                        keys.check_revocation(&listing, credential)?;
                    }
                }
            }
        }

        if !search.is_over()
            && let Some(certificate) = credential.certificate()
            && let Some(authorities) = &self.authorities
            && let Some(answer) = authorities.decide(certificate, &attempt)
        {
            search.record_last(answer);
        }
        Ok(search)
    }
}

impl Authorities {
    /// Follows `user_cert_trusted_ca` in OpenSSH. Gives `None` if the CA is not listed.
    fn decide(&self, certificate: &Certificate, attempt: &Attempt<'_>) -> Option<Answer> {
        let (keys, principals) = match self {
            Self::Usable { keys, principals } => (keys, principals),
            Self::Unusable(reason) => {
                return Some(Err(Denial {
                    reason: reason.clone(),
                    location: None,
                }));
            }
        };

        let location = match keys.find(certificate) {
            Ok(location) => location?,
            Err(denial) => return Some(Err(denial)),
        };
        if let Err(reason) = check_authority(certificate, attempt.request.policy) {
            let location = Some(location);
            return Some(Err(Denial { reason, location }));
        }

        Some(match principals {
            Some(principals) => principals.decide(certificate, attempt),
            None => decide_by_login_name(certificate, location, attempt),
        })
    }
}

fn check_authority(certificate: &Certificate, policy: Policy) -> Result<(), Reason> {
    if policy == Policy::Strict {
        return Err(Reason::StrictCertificate);
    }

    let authority = certificate.authority();
    if authority.is_weak() {
        return Err(Reason::WeakKey(authority.bits()));
    }
    Ok(())
}

fn decide_by_login_name(
    certificate: &Certificate,
    location: Location,
    attempt: &Attempt<'_>,
) -> Answer {
    let options = Options::default();
    let identity = attempt.check_principal(certificate, &options);

    match attempt.terms_under(&options, identity) {
        Ok(terms) => Ok(Box::new(Grant {
            location,
            terms,
            options,
        })),
        Err(refusal) => Err(Denial {
            reason: refusal.into_reason(),
            location: Some(location),
        }),
    }
}

/// Opens a regular file. A pipe that was read before would pass for an empty file.
pub(crate) fn open_regular(path: &Path) -> Result<Input, safefs::Error> {
    let input = Input::open(path, Limit::TRUST_FILE)?;
    if input.size().is_none() {
        return Err(safefs::Error::new(path, ErrorKind::NotRegular));
    }
    Ok(input)
}

/// Opens a file, unless it is certain that nothing at `path` holds a line.
pub(crate) fn open_if_present(path: &Path) -> Result<Option<Input>, safefs::Error> {
    let metadata = match fs::metadata(path).map_err(safefs::Error::reading(path)) {
        Ok(metadata) => metadata,
        Err(error) if error.is_not_found() => return Ok(None),
        Err(error) => return Err(error),
    };

    // To keep a file from being used, administrators link it to /dev/null, put a folder in its
    // place, or leave it empty and closed to everyone.
    if !metadata.is_file() {
        return Ok(None);
    }
    match open_regular(path) {
        Err(_) if metadata.len() == 0 => Ok(None),
        opened => opened.map(Some),
    }
}
