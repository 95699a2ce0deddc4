//! The paths of the files in a store.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use statefile::short_hash;

use super::{Manifest, list_folder};
use crate::{Context, Owner};

/// Where one owner's files are. The original tool knows all but those in [`Self::meta`].
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    /// `~/.rhachet/keyrack`, which all owners share.
    pub(crate) root: PathBuf,
    pub(crate) manifest: PathBuf,
    /// `~/.ssh/OWNER`, where a named owner's private key may be.
    pub(crate) owner_key: Option<PathBuf>,
    owner: Owner,
}

impl Layout {
    /// The store's folder, from the home folder.
    pub(crate) const ROOT: &str = ".rhachet/keyrack";
    /// A manifest's file name is this, then the owner's suffix, then `.age`.
    pub(crate) const MANIFEST_STEM: &str = "keyrack.host";

    pub(crate) fn new(context: &Context) -> Self {
        let owner = context.owner.clone();
        let root = context.home.join(Self::ROOT);

        let mut manifest = root.join(format!("{}{}.age", Self::MANIFEST_STEM, owner.suffix()));
        if owner.is_default() && !safefs::exists(&manifest) {
            let alternative = root.join(EXPLICIT_DEFAULT_MANIFEST);
            if safefs::exists(&alternative) {
                manifest = alternative;
            }
        }

        let owner_key = if owner.is_default() {
            None
        } else {
            Some(context.home.join(".ssh").join(owner.to_string()))
        };

        Self {
            root,
            manifest,
            owner_key,
            owner,
        }
    }

    /// Where a value of the `os.secure` vault is written.
    pub(crate) fn secure_value(&self, slug: &str) -> PathBuf {
        self.owner_folder(SECURE).join(hashed_name(slug, "age"))
    }

    /// Where the original tool's early versions wrote it, with no folder for each owner.
    pub(crate) fn legacy_secure_value(&self, slug: &str) -> PathBuf {
        self.root.join(SECURE).join(hashed_name(slug, "age"))
    }

    /// Whichever of those two exists.
    pub(crate) fn find_secure_value(&self, slug: &str) -> Option<PathBuf> {
        [self.secure_value(slug), self.legacy_secure_value(slug)]
            .into_iter()
            .find(|path| safefs::exists(path))
    }

    /// The one file of the `os.direct` vault.
    pub(crate) fn direct_values(&self) -> PathBuf {
        self.owner_folder(DIRECT).join("keyrack.direct.json")
    }

    /// An empty file, which shows that the key is stored without anything being decrypted.
    pub(crate) fn marker(&self, slug: &str) -> PathBuf {
        self.owner_folder(INVENTORY)
            .join(hashed_name(slug, "stocked"))
    }

    /// The folder for the files that the original tool does not have.
    pub(crate) fn meta(&self) -> PathBuf {
        self.owner_folder("meta")
    }

    pub(crate) fn sidecar(&self) -> PathBuf {
        self.meta().join("recipients.json")
    }

    pub(crate) fn plugin_identities(&self) -> PathBuf {
        self.meta().join("identities.txt")
    }

    pub(crate) fn lock(&self) -> PathBuf {
        self.meta().join("lock")
    }

    pub(crate) fn log(&self) -> PathBuf {
        self.meta().join("log.jsonl")
    }

    /// The files and folders that belong to this owner alone.
    pub(crate) fn own_paths(&self) -> [PathBuf; 5] {
        [
            self.manifest.clone(),
            self.owner_folder(SECURE),
            self.owner_folder(DIRECT),
            self.owner_folder(INVENTORY),
            self.meta(),
        ]
    }

    /// A second manifest of the default owner, which shares its vaults but is not read.
    pub(crate) fn ignored_manifest(&self) -> Option<PathBuf> {
        let path = self.root.join(EXPLICIT_DEFAULT_MANIFEST);
        if self.owner.is_default() && path != self.manifest && safefs::exists(&path) {
            Some(path)
        } else {
            None
        }
    }

    /// Whether any other owner has a store in this home.
    pub(crate) fn has_other_owners(&self) -> bool {
        age_files(&self.root).any(|path| has_manifest_name(&path) && path != self.manifest)
    }

    /// The files of the `os.secure` vault that `manifest` has no entry for.
    pub(crate) fn orphaned_values(&self, manifest: &Manifest) -> Vec<PathBuf> {
        // They may belong to the second manifest.
        if self.ignored_manifest().is_some() {
            return Vec::new();
        }

        let listed: HashSet<_> = manifest
            .entries()
            .map(|entry| self.secure_value(entry.slug()))
            .collect();
        age_files(&self.owner_folder(SECURE))
            .filter(|path| !listed.contains(path))
            .collect()
    }

    fn owner_folder(&self, parent: &str) -> PathBuf {
        self.root.join(parent).join(format!("owner={}", self.owner))
    }
}

fn hashed_name(slug: &str, extension: &str) -> String {
    format!("{}.{extension}", short_hash(slug, 16))
}

fn age_files(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    list_folder(folder)
        .into_iter()
        .filter(|path| path.extension() == Some("age".as_ref()))
}

fn has_manifest_name(path: &Path) -> bool {
    let stem = Layout::MANIFEST_STEM.as_bytes();
    path.file_name()
        .is_some_and(|name| name.as_encoded_bytes().starts_with(stem))
}

const SECURE: &str = "vault/os.secure";
const DIRECT: &str = "vault/os.direct";
const INVENTORY: &str = "inventory";

/// The original tool makes this manifest when it is given `--owner default`.
const EXPLICIT_DEFAULT_MANIFEST: &str = "keyrack.host.default.age";
