//! What a program that depends on this crate alone expects to write.

use std::collections::HashSet;
use std::error::Error;

use manifest::bottle::{Bottle, Gate, Upstream};
use manifest::lace::{Label, Mount, MountType, Project, Reference, Template};
use manifest::serde_json::{self, json};
use manifest::{ParseError, TextError};

#[test]
fn values_parse_with_the_question_mark() -> Result<(), Box<dyn Error + Send + Sync>> {
    assert_eq!(Label::new("user/keys")?.as_str(), "user/keys");
    assert_eq!(Reference::new("./tool")?.short_id(), "tool");
    assert_eq!(Gate::new("git://gate/")?.to_string(), "git://gate");
    assert_eq!("tmpfs".parse::<MountType>()?.to_string(), "tmpfs");

    let upstream = Upstream::new("ssh://git@[::1]:2222/a/b.git")?;
    assert_eq!(upstream.user(), "git");
    assert_eq!(upstream.host(), "::1");
    assert_eq!(upstream.port(), Some(2222));
    assert_eq!(upstream.path(), "a/b.git");
    assert!(HashSet::from([upstream.clone()]).contains(&upstream));

    let error: Box<dyn Error> = Label::new("x").unwrap_err().into();
    assert!(error.is::<ParseError>());
    Ok(())
}

#[test]
fn a_template_reads_back_as_it_is_written() {
    for text in [
        "${lace.mount(a/b)}",
        "${lace.mount(a/b).source}",
        "${lace.mount(a/b).target}",
        "${lace.port(a/b)}",
    ] {
        let template: Template = text.parse().unwrap();
        assert_eq!(template.to_string(), text);
        assert_eq!(template.label().as_str(), "a/b");
    }
    assert!("${lace.port(a/b)} ".parse::<Template>().is_err());
}

#[test]
fn an_error_gives_its_message_and_its_source() {
    let error = "extends: [Dev]".parse::<Bottle>().unwrap_err();
    assert_eq!(error.message(), "a bottle's name has only a-z, 0-9 and -");

    let half_a_character = b"\xff\xfea";
    let error = Bottle::from_bytes(half_a_character, "b.yml").unwrap_err();
    assert!(error.source().unwrap().is::<TextError>());
}

#[test]
fn a_bottle_serializes_to_its_own_manifest() {
    let stanza =
        json!({ "Host": "a", "Hostname": "h", "Port": 22, "User": "git", "IdentityFile": "/k" });

    for manifest in [
        json!({}),
        json!({ "git": { "remotes": {} }, "ssh": { "config": [], "known_hosts": [] } }),
        json!({
            "extends": ["base"],
            "git": { "user": { "name": "Ann" }, "remotes": { "r": "git@h:r" } },
            "ssh": { "config": [stanza] },
            "env": { "A": "1" },
        }),
    ] {
        let bottle: Bottle = manifest.to_string().parse().unwrap();
        assert_eq!(serde_json::to_value(&bottle).unwrap(), manifest);
    }
}

#[test]
fn a_declaration_serializes_as_it_was_declared() {
    let declared =
        json!({ "target": "/k", "sourceMustBe": "file", "type": "bind", "readonly": false });
    let file = json!({ "customizations": { "lace": { "mounts": { "keys": declared } } } });

    let project: Project = file.to_string().parse().unwrap();

    assert_eq!(json!(project.mounts), json!([["project/keys", declared]]));
}

#[test]
fn deserializing_applies_the_rules() {
    assert!(serde_json::from_str::<Label>(r#""a/b""#).is_ok());
    assert!(serde_json::from_str::<Label>(r#""a/..""#).is_err());
    assert!(serde_json::from_str::<Upstream>(r#""git@-oX:a""#).is_err());
}

#[test]
fn a_mount_object_means_the_same_in_any_order() {
    for entry in [
        json!({ "source": "/a", "src": "/x", "target": "/b", "dst": "/x" }),
        json!({ "dst": "/x", "target": "/b", "src": "/x", "source": "/a" }),
    ] {
        assert_eq!(json!(Mount::read(&entry)), "source=/a,target=/b,type=bind");
    }
}
