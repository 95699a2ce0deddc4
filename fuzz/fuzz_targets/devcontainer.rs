//! Project files, feature metadata and settings. No path adds an option to a mount string.

#![no_main]

use manifest::lace::{Feature, Mount, Project, Settings, UserConfig};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = "devcontainer.json".as_ref();
    _ = (Settings::parse(bytes, file), UserConfig::parse(bytes, file));
    if let Ok(project) = Project::parse(bytes, file) {
        _ = project.expand(&mut |_| Ok("/a,b".into()));
    }
    for (_, declared) in Feature::parse(bytes, file, "tool")
        .unwrap_or_default()
        .mounts
    {
        let mut mount = Mount::default();
        (mount.source, mount.target) = (
            declared.recommended_source.unwrap_or_default(),
            declared.target,
        );
        if let Ok(spec) = mount.to_spec() {
            assert_eq!(Mount::read(&spec.into()), mount);
        }
    }
});
