//! Gives a new file the owner, mode, ACL and extended attributes of the one that it replaces.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

use super::PERMISSION_BITS;

/// Which of a file's attributes to copy.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(in crate::file) enum Attributes {
    All,
    /// Those that say who may read and write.
    Access,
}

/// Makes `file` like `model`. It ends up with no ACL but that of `model`.
pub(in crate::file) fn copy_attributes(
    model: &File,
    file: &File,
    which: Attributes,
) -> io::Result<()> {
    let wanted = model.metadata()?;
    let current = file.metadata()?;
    if current.uid() != wanted.uid() || current.gid() != wanted.gid() {
        fchown(file, Some(wanted.uid()), Some(wanted.gid()))?;
    }

    extended::copy(model, file, which)?;

    // Last, since a mode with group bits would switch on an ACL inherited from the folder.
    set_mode(file, wanted.mode() & PERMISSION_BITS)
}

pub(in crate::file) fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    file.set_permissions(Permissions::from_mode(mode))
}

/// On Linux, ACLs and SELinux labels are extended attributes too.
#[cfg(target_os = "linux")]
mod extended {
    use std::collections::BTreeMap;
    use std::fs::File;
    use std::io;

    use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fremovexattr, fsetxattr};
    use rustix::io::Errno;

    use super::Attributes;

    pub(super) fn copy(model: &File, file: &File, which: Attributes) -> io::Result<()> {
        let wanted = read(model, which)?;
        let current = read(file, which)?;

        for name in current.keys().filter(|name| !wanted.contains_key(*name)) {
            fremovexattr(file, name.as_slice())?;
        }
        for (name, value) in &wanted {
            if current.get(name) != Some(value) {
                fsetxattr(file, name.as_slice(), value, XattrFlags::empty())?;
            }
        }
        Ok(())
    }

    fn read(file: &File, which: Attributes) -> io::Result<BTreeMap<Vec<u8>, Vec<u8>>> {
        let mut names = vec![0; MAX_LEN];
        let names_len = match flistxattr(file, names.as_mut_slice()) {
            Ok(length) => length,
            // The file system has no extended attributes.
            Err(Errno::NOTSUP) => 0,
            Err(error) => return Err(error.into()),
        };

        let mut attributes = BTreeMap::new();
        let mut value = vec![0; MAX_LEN];
        for name in names[..names_len].split(|&byte| byte == 0) {
            if is_copied(name, which) {
                let value_len = fgetxattr(file, name, value.as_mut_slice())?;
                attributes.insert(name.to_vec(), value[..value_len].to_vec());
            }
        }
        Ok(attributes)
    }

    fn is_copied(name: &[u8], which: Attributes) -> bool {
        match name {
            // The kernel derives these two from the contents.
            b"" | b"security.ima" | b"security.evm" => false,
            _ => which == Attributes::All || name.starts_with(b"system."),
        }
    }

    /// Linux's limit for a value, and for a list of names.
    const MAX_LEN: usize = 64 * 1024;
}

#[cfg(not(target_os = "linux"))]
mod extended {
    pub(super) fn copy(
        _model: &std::fs::File,
        _file: &std::fs::File,
        _which: super::Attributes,
    ) -> std::io::Result<()> {
        Ok(())
    }
}
