//! Fuzzes project files, feature metadata and settings.
//!
//! No input causes a panic, and no path adds an option to a mount string.

#![no_main]

use std::path::Path;

use manifest::lace::{Declaration, Feature, Mount, Project, Settings, UserConfig};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = Path::new("devcontainer.json");

    // These may fail, as long as they do not panic.
    let _ = Settings::parse(bytes, file);
    let _ = UserConfig::parse(bytes, file);
    if let Ok(project) = Project::parse(bytes, file) {
        let _ = project.expand(&mut |_| Ok("/a,b".into()));
    }

    if let Ok(feature) = Feature::parse(bytes, file, "tool") {
        for (_, declaration) in feature.mounts {
            assert_mount_reads_back(declaration);
        }
    }
});

fn assert_mount_reads_back(declaration: Declaration) {
    let mut mount = Mount::default();
    mount.source = declaration.recommended_source.unwrap_or_default();
    mount.target = declaration.target;

    if let Ok(spec) = mount.to_spec() {
        assert_eq!(Mount::read(&spec.into()), mount);
    }
}
