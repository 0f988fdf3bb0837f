//! What the proxy does for GitHub alone.

use serde_json::json;

use super::{Stack, wait_for_pool};

const ANN: &str = "authorization: Bearer ann";
const TAG: &str = "etag: \"1\"";

#[test]
fn a_get_is_revalidated_and_a_304_costs_nothing() {
    let config = "[pools.\"github/core\"]\nlimit = 100\nwindow = \"1h\"\n";
    let mut stack = Stack::with_config(config, "github");
    let [first, _] = stack.get(
        "/user",
        &[ANN],
        (200, &[TAG, "x-note: old", "x-kept: 1"], "[1]"),
    );
    assert_eq!(first.header("if-none-match"), None);
    let [second, reply] = stack.get("/user", &[ANN], (304, &[TAG, "x-note: new"], ""));
    assert_eq!(second.header("if-none-match"), Some("\"1\""));
    assert_eq!((&*reply.line, &*reply.text()), ("HTTP/1.1 200 OK", "[1]"));
    let headers = ["x-note", "x-kept", "age"].map(|name| reply.header(name));
    assert_eq!(headers, [Some("new"), Some("1"), None]);

    let [_, changed] = stack.get("/user", &[ANN], (200, &["etag: \"2\""], "[2]"));
    assert_eq!(changed.text(), "[2]");
    let [last, revoked] = stack.get("/user", &[ANN], (404, &[], "{}"));
    assert_eq!(
        (last.header("if-none-match"), revoked.status()),
        (Some("\"2\""), 404)
    );
    assert!(stack.proxy.totals().contains("4 calls (1 unchanged)"));
    wait_for_pool(&stack.daemon, "github/core", "remaining", 97.0);
}

#[test]
fn a_stored_reply_serves_only_the_same_token_and_the_same_request() {
    let stack = Stack::start("github");
    stack.get("/user", &[ANN], (200, &[TAG], "[1]"));
    for (path, headers) in [
        ("/user", &["authorization: Bearer bob"][..]),
        ("/user", &[]),
        ("/user", &[ANN, "accept: application/vnd.github.raw"]),
        ("/user", &[ANN, "x-github-api-version: 2026-03-10"]),
        ("/user?page=2", &[ANN]),
        ("/user", &[ANN, "if-none-match: \"theirs\""]),
    ] {
        let [seen, reply] = stack.get(path, headers, (304, &[TAG], ""));
        assert_ne!(seen.header("if-none-match"), Some("\"1\""), "{headers:?}");
        assert_eq!((reply.status(), &*reply.text()), (304, ""));
    }
}

#[test]
fn a_full_last_page_is_fetched_again_since_it_may_have_gained_a_next() {
    let stack = Stack::start("github");
    for _ in 0..2 {
        let [seen, _] = stack.get("/issues?per_page=2", &[ANN], (200, &[TAG], "[1,2]"));
        assert_eq!(seen.header("if-none-match"), None);
    }
}

/// Terraform adds `/api/v3` to any host but GitHub's, and Renovate drops a link to another origin.
#[test]
fn links_and_api_urls_stay_on_the_proxy() {
    let stack = Stack::start("github");
    let theirs = stack.provider.url();
    let link = |base: &str| format!("<{base}/issues?page=2>; rel=\"next\"");
    let issue =
        |base: &str| json!({"url": format!("{base}/issues/1"), "body": format!("{theirs}/a")});
    for mount in ["", "/api/v3"] {
        let (header, body) = (
            format!("link: {}", link(&theirs)),
            issue(&theirs).to_string(),
        );
        let [seen, reply] = stack.get(&format!("{mount}/issues"), &[], (200, &[&header], &body));
        assert_eq!(seen.line, "GET /issues HTTP/1.1");
        let ours = format!("http://{}{mount}", stack.proxy.address);
        assert_eq!(reply.header("link"), Some(&*link(&ours)));
        assert_eq!(reply.json(), issue(&ours));
    }
}
