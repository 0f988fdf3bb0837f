//! Takes keys and prompts out of the little text that goes to the daemon.

use serde_json::Value;

const KEY_PREFIXES: [&str; 6] = ["sk-", "gsk_", "ghp_", "gho_", "github_pat_", "AIza"];
/// A run of letters and digits this long is taken for a key.
const KEY_CHARACTERS: usize = 20;
const LONGEST_LABEL_BYTES: usize = 120;

/// A name such as `rate_limit_error` or `21s`, as opposed to prose or a key.
pub fn is_label(text: &str) -> bool {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_.:/#-".contains(&byte);
    text.len() <= LONGEST_LABEL_BYTES && text.bytes().all(plain) && !holds_key(text)
}

fn holds_key(word: &str) -> bool {
    let random = |run: &str| run.len() >= KEY_CHARACTERS && run.contains(char::is_numeric);
    let prefixed = |part: &str| KEY_PREFIXES.iter().any(|prefix| part.starts_with(prefix));
    word.split(|c: char| !c.is_ascii_alphanumeric()).any(random)
        || word.split(['=', ':', '(', '[']).any(prefixed)
}

/// Replaces each quotation, and each word that could be a key.
pub fn without_secrets(message: &str) -> String {
    let (mut words, mut open_quote, mut previous) = (Vec::new(), None, "");
    for word in message.split_whitespace() {
        let mut rest = word;
        if open_quote.is_none() {
            // An apostrophe inside a word opens nothing.
            let opens = |&(at, _): &(usize, &str)| !word[..at].ends_with(char::is_alphanumeric);
            match word.match_indices(['"', '\'', '`']).find(opens) {
                Some((at, mark)) => (open_quote, rest) = (Some(mark), &word[at + 1..]),
                None if previous != "Bearer" && !holds_key(word) => {
                    words.push(word);
                    previous = word;
                    continue;
                }
                None => {}
            }
            words.push("...");
        }
        let end = rest.trim_end_matches(['.', ',', ';', ':', ')', ']', '}']);
        open_quote.take_if(|mark| end.ends_with(*mark));
        previous = word;
    }
    words.join(" ")
}

/// The same JSON, with each string emptied unless it is a label.
pub fn only_labels(value: &Value) -> Value {
    match value {
        Value::String(text) if !is_label(text) => "".into(),
        Value::Array(items) => items.iter().map(only_labels).collect(),
        Value::Object(fields) => (fields.iter())
            .map(|(name, value)| (name.clone(), only_labels(value)))
            .collect(),
        other => other.clone(),
    }
}

/// Some APIs take their key as a segment of the path. A model's name is kept whatever it looks like.
pub fn without_keys(path: &str) -> String {
    let mut previous = "";
    let segments = path.split('/').map(|segment| {
        let is_model = matches!(
            std::mem::replace(&mut previous, segment),
            "models" | "deployments"
        );
        if !is_model && holds_key(segment) {
            "-"
        } else {
            segment
        }
    });
    segments.collect::<Vec<_>>().join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_loses_its_keys_and_keeps_its_model() {
        let key = "a1".repeat(12);
        assert_eq!(without_keys(&format!("/bot7:{key}/send")), "/-/send");
        let path = format!("/v1beta/models/{key}:generateContent");
        assert_eq!(without_keys(&path), path);
    }
}
