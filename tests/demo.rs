//! `forepace demo`.

use std::fs;

use crate::support::{Run, Signal, forepace, http_client};

#[test]
fn the_governor_spares_the_calls_that_the_api_would_refuse() {
    let counts = forepace()
        .args(["demo", "--duration", "6s", "--json"])
        .run()
        .json();
    let count = |side: &str, fate: &str| counts[side][fate].as_u64().unwrap();
    let (without, with) = ("without_forepace", "with_forepace");
    assert!(count(without, "refused") > 0, "{counts}");
    assert_eq!(count(with, "refused"), 0, "{counts}");
    let calls = |side| count(side, "served") + count(side, "refused") + count(side, "held_back");
    assert_eq!(calls(without), calls(with));
    assert!(
        counts[with]["agents"]["crawler"]["held_back"]
            .as_u64()
            .unwrap()
            > 0,
        "{counts}"
    );
}

#[test]
fn it_tells_its_story_whatever_the_environment_says() {
    let variables = [
        ("FOREPACE_ENDPOINT", "unix:none"),
        ("FOREPACE_CONFIG", "none"),
        ("FOREPACE_SERVER__GRPC", "?"),
    ];
    let text = forepace()
        .envs(variables)
        .args(["demo", "--duration", "6s"])
        .run()
        .success();
    for words in [
        "the forecast is red",
        "crawler is throttled",
        "With forepace, the API refused 0 calls",
    ] {
        assert!(text.contains(words), "{text}");
    }
}

#[tokio::test]
async fn its_page_is_served_and_it_leaves_nothing_behind() {
    let scratch = tempfile::tempdir().unwrap();
    let mut demo = forepace()
        .arg("demo")
        .env("TMPDIR", scratch.path())
        .current_dir(&scratch)
        .start();
    demo.wait_for("checkout starts");
    let output = demo.stdout();
    let page = output
        .split_whitespace()
        .find(|word| word.starts_with("http://"))
        .unwrap();
    assert_eq!(http_client().get(page).send().await.unwrap().status(), 200);

    demo.signal(Signal::TERM);
    demo.wait().failure(143);
    assert_eq!(fs::read_dir(&scratch).unwrap().count(), 0);
}
