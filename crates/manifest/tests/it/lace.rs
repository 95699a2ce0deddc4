//! lace's files: projects, settings, feature metadata and mount strings.

use manifest::lace::{Feature, Mount, Project, Settings, SourceKind, Template};
use proptest::prelude::*;
use serde_json::json;
use testkit::{assert_has, savings};

const PROJECT: &str = r#"{
  // A note.
  "customizations": { "lace": {
    "mounts": {
      "keys": { "target": "/keys", "fileMount": true, "readonly": true },
    },
    "validate": { "fileExists": ["~/a", { "path": "b", "severity": "warn" }] },
  } },
  "features": { "registry.example/a/tool:1": {} },
  "appPort": ["${lace.port(tool/web)}", "${lace.port(tool/web)}:80"],
}
"#;

/// Parses a project, and returns its `appPort` with the templates expanded.
fn expand(text: &[u8]) -> Result<serde_json::Value, manifest::Error> {
    let project = Project::parse(text, "d.json".as_ref())?;
    assert_eq!(project.mounts[0].1.source_must_be, Some(SourceKind::File));

    let resolve = &mut |template: &Template| match template {
        Template::Port(_) => Ok(22425.into()),
        _ => Err("no such mount".into()),
    };
    project.expand(resolve).map(|json| json["appPort"].clone())
}

#[test]
fn a_whole_template_keeps_its_type_however_the_file_was_saved() {
    for (how, bytes) in savings(PROJECT) {
        assert_eq!(expand(&bytes).unwrap(), json!([22425, "22425:80"]), "{how}");
    }
}

#[test]
fn a_fault_is_named_with_its_line_and_field() {
    for (from, to, message) in [
        (
            "readonly",
            "readOnly",
            "d.json:5: customizations.lace.mounts.keys.readOnly: unknown field; did you mean \"readonly\"?",
        ),
        (
            "\"fileMount\": true",
            "\"sourceMustBe\": \"fiel\"",
            "did you mean \"file\"?",
        ),
        (
            "\"readonly\": true",
            "\"sourceMustBe\": \"directory\"",
            "contradicts",
        ),
        ("\"/keys\"", "\"keys\"", "absolute path"),
        ("\"target\": \"/keys\",", "", "target is missing"),
        ("\"keys\"", "\"Keys\"", "a mount's name"),
        (
            "\"warn\"",
            "\"info\"",
            "d.json:7: customizations.lace.validate.fileExists[1].severity: expected one of error, warn",
        ),
        ("fileExists", "fileExist", "did you mean \"fileExists\"?"),
        (
            "lace.port",
            "lace.prot",
            "d.json:10: appPort[0]: unknown template ${lace.prot(tool/web)}; did you mean \"port\"?",
        ),
        (
            "lace.port",
            "lace.mount",
            "d.json:10: appPort[0]: no such mount",
        ),
        (":1\": {}", ":1\": {}, \"./tool\": {}", "short id tool too"),
        ("\"features\":", "\"features\"", "d.json:9: invalid JSON"),
    ] {
        assert_has(
            expand(PROJECT.replacen(from, to, 1).as_bytes()).unwrap_err(),
            message,
        );
    }
}

fn parse_settings(text: impl AsRef<[u8]>) -> Result<Settings, manifest::Error> {
    Settings::parse(text.as_ref(), "s.json".as_ref())
}

#[test]
fn settings_refuse_a_typo_that_would_lose_an_override() {
    let settings =
        parse_settings(r#"{"mounts": {"a/b": {"source": "~/x"}}, "colour": 1}"#).unwrap();
    assert_eq!(settings.mounts[&"a/b".parse().unwrap()].source, "~/x");
    assert_eq!(settings.warnings.len(), 1);

    assert_has(
        parse_settings(r#"{"mount": {}}"#).unwrap_err(),
        "did you mean \"mounts\"?",
    );
    assert_has(
        parse_settings(r#"{"mounts": {"ab": {"source": "x"}}}"#).unwrap_err(),
        "NAMESPACE/NAME",
    );

    let latin = b"// caf\xe9\n{\"overridePodmanCommand\": \"caf\xe9\"}";
    assert_has(
        parse_settings(latin).unwrap_err(),
        "s.json:2: this text is not UTF-8",
    );
}

#[test]
fn a_feature_s_slips_are_only_warnings() {
    let metadata = json!({ "customizations": { "lace": { "mounts": { "a": { "targte": "/a" }, "b": { "target": "/b" } } } } });
    let feature =
        Feature::parse(metadata.to_string().as_bytes(), "f.json".as_ref(), "tool").unwrap();

    assert_eq!(feature.mounts.len(), 1);
    assert_eq!(feature.mounts[0].0.as_ref(), "tool/b");
    assert_eq!(feature.warnings.len(), 2);
}

proptest! {
    #![proptest_config(testkit::seeded(500))]

    #[test]
    fn a_mount_string_reads_back_as_it_was(source in "/(a|,|\"| |=|,readonly|,src=/){0,6}", target in "/[a\" =]{0,4}") {
        let mut mount = Mount::default();
        mount.source = source;
        mount.target = target;
        prop_assert_eq!(Mount::read(&mount.to_spec().unwrap().into()), mount);
    }
}
