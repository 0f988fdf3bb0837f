//! GitHub's resources, and its documented secondary limits.

use std::time::Duration;

use super::{Route, SecondaryLimit};
use crate::{
    Kind,
    reading::{HOUR, MINUTE},
};

/// What the names of the pools for secondary limits begin with.
pub const SECONDARY_PREFIX: &str = "secondary_limit/";

/// GitHub counts points for each endpoint. These words each get a pool, and the rest share one,
/// which keeps the number of pools small and paths out of their names.
const ENDPOINTS: &[&str] = &[
    "actions",
    "branches",
    "check-runs",
    "comments",
    "commits",
    "compare",
    "contents",
    "forks",
    "gists",
    "git",
    "issues",
    "labels",
    "pulls",
    "releases",
    "repos",
    "search",
    "statuses",
    "tags",
    "teams",
    "users",
];

pub(super) fn route(method: &str, path: &[&str]) -> Route {
    let method = method.to_ascii_uppercase();
    let path = match path {
        ["api", "v3" | "uploads", rest @ ..] | ["api", rest @ ..] | rest => rest,
    };
    // The path without the owner's and the repository's names.
    let (root, rest) = match path {
        [root @ "repos", _, _, rest @ ..]
        | [
            root @ ("orgs" | "users" | "enterprises" | "repositories" | "organizations" | "gists"),
            _,
            rest @ ..,
        ]
        | [root, rest @ ..] => (*root, rest),
        [] => ("", path),
    };
    let is_word = |part: &&&str| !part.contains(|letter: char| letter.is_ascii_digit());
    let words: Vec<&str> = rest.iter().filter(is_word).take(2).copied().collect();
    Route {
        is_free: path == ["rate_limit"],
        template: Some(format!("{method} {root} {}", words.join(" "))),
        secondary: secondary_limits(&method, root, rest),
        ..Route::plain(Kind::Github, resource(&method, root, rest))
    }
}

/// The first guess. A reply that names another resource overrules it.
fn resource(method: &str, root: &str, rest: &[&str]) -> &'static str {
    match (root, rest) {
        ("graphql", []) => "graphql",
        ("search", ["code"]) => "code_search",
        ("search", _) => "search",
        ("scim", _) => "scim",
        ("app-manifests", _) => "integration_manifest",
        (_, ["audit-log"]) => "audit_log",
        (_, ["import", ..]) => "source_import",
        (_, ["dependency-graph", "sbom"]) => "dependency_sbom",
        (_, ["dependency-graph", "snapshots"]) => "dependency_snapshots",
        (_, ["code-scanning", "sarifs"]) if method == "POST" => "code_scanning_upload",
        (_, ["actions", "runners", "registration-token"]) => "actions_runner_registration",
        _ => "core",
    }
}

fn secondary_limits(method: &str, root: &str, rest: &[&str]) -> Vec<SecondaryLimit> {
    let limit = |name: &str, unit, limit, window: Option<Duration>, cost| SecondaryLimit {
        name: [SECONDARY_PREFIX, name].concat(),
        unit,
        limit,
        window,
        cost,
    };
    let mut limits = vec![limit("in_flight", "slots", 100.0, None, 1.0)];
    if root == "graphql" {
        // A mutation costs 5, but a description does not tell one from a query.
        limits.push(limit("graphql_points", "points", 2000.0, Some(MINUTE), 1.0));
        return limits;
    }
    let mut words = rest.first().copied().into_iter().chain([root]);
    let endpoint = words.find(|word| ENDPOINTS.contains(word));
    let name = format!("{}_points", endpoint.unwrap_or("other"));
    let writes = matches!(method, "POST" | "PUT" | "PATCH" | "DELETE");
    let points = if writes { 5.0 } else { 1.0 };
    limits.push(limit(&name, "points", 900.0, Some(MINUTE), points));
    let creates_content = match endpoint.unwrap_or_default() {
        "contents" => method == "PUT",
        "issues" | "pulls" | "comments" | "commits" | "releases" | "gists" | "forks" | "git" => {
            method == "POST"
        }
        _ => false,
    };
    if creates_content {
        limits.push(limit("content_minute", "requests", 80.0, Some(MINUTE), 1.0));
        limits.push(limit("content_hour", "requests", 500.0, Some(HOUR), 1.0));
    }
    limits
}
