//! Keeps callers' text from acting on a terminal or a spreadsheet.

use std::borrow::Cow;

/// Control characters, line separators, and the marks that reorder the text around them.
fn acts(character: char) -> bool {
    character.is_control()
        || matches!(
            character,
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
        )
}

fn escape<E: ToString>(text: &str, escaped: impl Fn(char) -> E) -> Cow<'_, str> {
    if !text.contains(acts) {
        return text.into();
    }
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if acts(character) {
            safe.push_str(&escaped(character).to_string());
        } else {
            safe.push(character);
        }
    }
    safe.into()
}

/// The text on one line, with whatever a terminal would obey written as an escape.
pub fn plain(text: &str) -> Cow<'_, str> {
    escape(text, char::escape_default)
}

/// Compact JSON with the same meaning. serde_json escapes only the ASCII controls.
pub(super) fn escape_json(json: &str) -> Cow<'_, str> {
    escape(json, |character| format!("\\u{:04x}", u32::from(character)))
}

/// A CSV cell that a spreadsheet will not run as a formula. Quoting is the CSV writer's job.
pub fn csv_text(text: &str) -> Cow<'_, str> {
    let text = plain(text);
    if text.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{text}").into()
    } else {
        text
    }
}

/// An error and its causes, leaving out a cause that the message already quotes. Line breaks
/// within a message are kept, since parsers use them to point at a column.
pub fn error_line(error: &anyhow::Error) -> String {
    let mut message = error.to_string();
    for cause in error.chain().skip(1).map(ToString::to_string) {
        if !message.contains(&cause) {
            message = format!("{message}: {cause}");
        }
    }
    message.lines().map(plain).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terminal_controls_are_shown_and_not_obeyed() {
        assert_eq!(plain("a\x1b[2J\n\u{202e}é"), r"a\u{1b}[2J\n\u{202e}é");
    }

    #[test]
    fn escaped_json_reads_back_the_same() {
        let text = "a\u{9b}\u{202e}\x1b";
        let json = serde_json::to_string(text).unwrap();
        let escaped = escape_json(&json);
        assert!(escaped.is_ascii());
        assert_eq!(serde_json::from_str::<String>(&escaped).unwrap(), text);
    }

    #[test]
    fn formulas_become_text() {
        assert_eq!(csv_text(" =1+1"), "' =1+1");
        assert_eq!(csv_text("a=b"), "a=b");
    }

    #[test]
    fn a_cause_is_given_once() {
        let error = anyhow::anyhow!("gone")
            .context("no file: gone")
            .context("cannot start");
        assert_eq!(error_line(&error), "cannot start: no file: gone");
    }
}
