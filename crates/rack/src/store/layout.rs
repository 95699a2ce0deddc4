use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::Manifest;
use crate::{Context, Owner, short_hash};

/// Where one owner's files are. The original tool knows all but those in `meta`.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub(crate) root: PathBuf,
    pub(crate) manifest: PathBuf,
    /// `~/.ssh/OWNER`.
    pub(crate) owner_key: Option<PathBuf>,
    owner: Owner,
}

impl Layout {
    pub(crate) fn new(context: &Context) -> Self {
        let (root, owner) = (context.home.join(".rhachet/keyrack"), context.owner.clone());
        let mut manifest = root.join(format!("keyrack.host{}.age", owner.suffix()));
        let is_default = owner == Owner::default();
        if is_default && !safefs::exists(&manifest) && safefs::exists(&root.join(SPELLED_DEFAULT)) {
            manifest = root.join(SPELLED_DEFAULT);
        }
        let owner_key = (!is_default).then(|| context.home.join(".ssh").join(owner.to_string()));
        Self {
            root,
            manifest,
            owner_key,
            owner,
        }
    }

    /// A second manifest that shares the default owner's vaults, as the original makes for `--owner default`.
    pub(crate) fn twin(&self) -> Option<PathBuf> {
        let twin = self.root.join(SPELLED_DEFAULT);
        (self.owner == Owner::default() && twin != self.manifest && safefs::exists(&twin))
            .then_some(twin)
    }

    pub(crate) fn secure_folder(&self) -> PathBuf {
        self.owned("vault/os.secure")
    }

    pub(crate) fn secure(&self, slug: &str) -> PathBuf {
        self.secure_folder()
            .join(format!("{}.age", short_hash(slug, 16)))
    }

    /// Where the secret is now: early stores had no folder for the owner.
    pub(crate) fn secure_existing(&self, slug: &str) -> Option<PathBuf> {
        [self.secure(slug), self.secure_legacy(slug)]
            .into_iter()
            .find(|path| safefs::exists(path))
    }

    /// Whether any other owner has a store here.
    pub(crate) fn is_shared(&self) -> bool {
        let is_manifest = |path: &PathBuf| {
            path.file_name()
                .is_some_and(|name| name.as_encoded_bytes().starts_with(b"keyrack.host"))
        };
        sealed_files(&self.root)
            .filter(is_manifest)
            .any(|path| path != self.manifest)
    }

    /// The values that `manifest` has no entry for. With a twin, they may be its own.
    pub(crate) fn strays(&self, manifest: &Manifest) -> Vec<PathBuf> {
        let listed: HashSet<_> = manifest
            .entries()
            .map(|entry| self.secure(entry.slug()))
            .collect();
        let unlisted = sealed_files(&self.secure_folder()).filter(|path| !listed.contains(path));
        if self.twin().is_none() {
            unlisted.collect()
        } else {
            Vec::new()
        }
    }

    pub(crate) fn direct(&self) -> PathBuf {
        self.owned("vault/os.direct").join("keyrack.direct.json")
    }

    pub(crate) fn marker(&self, slug: &str) -> PathBuf {
        self.owned("inventory")
            .join(format!("{}.stocked", short_hash(slug, 16)))
    }

    /// The folders and files that are this owner's alone.
    pub(crate) fn own_paths(&self) -> [PathBuf; 5] {
        [
            self.manifest.clone(),
            self.secure_folder(),
            self.owned("vault/os.direct"),
            self.owned("inventory"),
            self.meta(),
        ]
    }

    pub(crate) fn meta(&self) -> PathBuf {
        self.owned("meta")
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

    /// The manifest's path as it names itself.
    pub(crate) fn uri(&self) -> String {
        format!(
            "~/.rhachet/keyrack/{}",
            self.manifest.file_name().unwrap_or_default().display()
        )
    }

    pub(crate) fn secure_legacy(&self, slug: &str) -> PathBuf {
        self.root
            .join(format!("vault/os.secure/{}.age", short_hash(slug, 16)))
    }

    fn owned(&self, folder: impl AsRef<Path>) -> PathBuf {
        self.root.join(folder).join(format!("owner={}", self.owner))
    }
}

fn sealed_files(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let paths = std::fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path());
    paths.filter(|path| path.extension() == Some("age".as_ref()))
}

const SPELLED_DEFAULT: &str = "keyrack.host.default.age";
