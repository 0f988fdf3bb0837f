//! Points GitHub's API URLs back at the proxy, so that a client which follows one stays governed.

use http::{
    HeaderMap, HeaderValue,
    header::{CONTENT_LOCATION, LINK, LOCATION},
};
use memchr::memmem;

use crate::{Api, Upstream};

/// URL fields that a user filled in or that lead to a web page.
const NOT_API_FIELDS: [&[u8]; 6] = [
    b"details_url",
    b"download_url",
    b"environment_url",
    b"html_url",
    b"log_url",
    b"target_url",
];

#[derive(Clone)]
pub struct Links {
    /// The base URLs that replies may use. An upstream that relays GitHub uses GitHub's.
    theirs: Vec<String>,
    ours: String,
}

impl Links {
    pub fn new(upstream: &Upstream, ours: String) -> Self {
        let mut theirs = vec![
            upstream.to_string(),
            Api::GitHub.default_upstream().to_string(),
        ];
        theirs.dedup();
        theirs.retain(|base| *base != ours);
        Self { theirs, ours }
    }

    pub fn are_unchanged(&self) -> bool {
        self.theirs.is_empty()
    }

    pub fn rewrite_headers(&self, headers: &mut HeaderMap) {
        for (name, value) in headers {
            if [LINK, LOCATION, CONTENT_LOCATION].contains(name)
                && let Some(text) = self.replace(value.as_bytes(), begins_link)
                && let Ok(rewritten) = HeaderValue::from_bytes(&text)
            {
                *value = rewritten;
            }
        }
    }

    /// Changes no other byte, and gives nothing if there is nothing to change.
    pub fn rewrite_json(&self, json: &[u8]) -> Option<Vec<u8>> {
        self.replace(json, |before| field_name(before).is_some_and(is_api_field))
    }

    /// Replaces each base URL for which `is_link` holds of the text before it.
    fn replace(&self, text: &[u8], is_link: fn(&[u8]) -> bool) -> Option<Vec<u8>> {
        let (mut rewritten, mut copied) = (Vec::new(), 0);
        for start in memmem::find_iter(text, b"http") {
            let base = self.theirs.iter().find(|base| {
                let rest = text[start..].strip_prefix(base.as_bytes());
                rest.is_some_and(|rest| rest.first().is_none_or(|next| b"/?{\">".contains(next)))
            });
            if let Some(base) = base.filter(|_| start >= copied && is_link(&text[..start])) {
                rewritten.extend_from_slice(&text[copied..start]);
                rewritten.extend_from_slice(self.ours.as_bytes());
                copied = start + base.len();
            }
        }
        (copied > 0).then(|| {
            rewritten.extend_from_slice(&text[copied..]);
            rewritten
        })
    }
}

fn begins_link(before: &[u8]) -> bool {
    before.is_empty() || before.ends_with(b"<")
}

/// The name in a JSON text that ends with `"name": "`. JSON that a user has quoted in a comment
/// does not match, because its quotation marks are escaped.
fn field_name(before: &[u8]) -> Option<&[u8]> {
    let before = before.strip_suffix(b"\"")?.trim_ascii_end();
    let before = before.strip_suffix(b":")?.trim_ascii_end();
    let before = before.strip_suffix(b"\"")?;
    Some(&before[memchr::memrchr(b'"', before)? + 1..])
}

fn is_api_field(name: &[u8]) -> bool {
    matches!(name, b"url" | b"href" | b"self" | b"git")
        || name.ends_with(b"_url") && !NOT_API_FIELDS.contains(&name)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn only_api_url_fields_are_rewritten() {
        let github = "https://api.github.com";
        let document = |base: &str| {
            json!({
                "url": format!("{base}/repos/a/b"),
                "issues_url": format!("{base}/repos/a/b/issues{{/number}}"),
                "_links": {"self": {"href": base}},
                "title": format!("{github}/repos/a/b"),
                "body": json!({"url": format!("{github}/user")}).to_string(),
                "target_url": format!("{github}/user"),
                "avatar_url": format!("{github}.example/a"),
                "hook_url": format!("https://a.example/?to={github}/user"),
            })
        };
        let links = Links::new(&github.parse().unwrap(), "http://localhost:1".into());
        let original = document(github);
        for text in [format!("{original}"), format!("{original:#}")] {
            let rewritten = links.rewrite_json(text.as_bytes()).unwrap();
            let rewritten: Value = serde_json::from_slice(&rewritten).unwrap();
            assert_eq!(rewritten, document("http://localhost:1"));
        }
        assert_eq!(
            links.rewrite_json(b"{\"url\": \"https://a.example\"}"),
            None
        );
    }
}
