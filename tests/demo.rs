//! `forepace demo`.

use std::fs;

use crate::support::{Run, Signal, forepace, http_client};

#[test]
fn both_sides_do_the_same_work_and_the_governor_spares_the_chat() {
    let scores = forepace()
        .args(["demo", "--duration", "15s", "--json"])
        .run()
        .json();
    let figure = |side: &str, caller: &str, name: &str| {
        scores[side]["agents"][caller][name].as_f64().unwrap()
    };
    let (without, with) = ("without_forepace", "with_forepace");
    for side in [without, with] {
        let served = ["chat", "batch"].map(|caller| figure(side, caller, "served"));
        assert_eq!(served, [45.0, 180.0], "{scores}");
        assert!(figure(side, "batch", "wall_seconds") > 0.0, "{scores}");
    }
    assert_eq!(scores[with]["refused"], 0, "{scores}");
    assert!(figure(with, "batch", "held_back") > 0.0, "{scores}");
    // Counted in calls and not in seconds, which a loaded machine would stretch.
    let delayed = [(without, "refused"), (with, "held_back")];
    let [refused, held_back] = delayed.map(|(side, name)| figure(side, "chat", name));
    assert!(held_back < refused, "{scores}");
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
        "with forepace, the batch waits",
        "longest wait",
        "With forepace, the chat waited up to",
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
    demo.wait_for("the chat starts");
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
