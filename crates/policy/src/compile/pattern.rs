//! Regular expressions as RE2 reads them, which is what CEL specifies.
//!
//! The `regex` crate differs in its escapes. Its `\w`, `\d`, `\s` and `\b` cover all of Unicode,
//! which makes `\w{6}` enormous, and it has no `\Q…\E`.

use regex::{Regex, RegexBuilder};

const MAX_COMPILED_BYTES: usize = 4 << 20;

pub(super) fn compile(pattern: &str) -> Result<Regex, regex::Error> {
    let mut builder = RegexBuilder::new(&translate(pattern));
    builder.size_limit(MAX_COMPILED_BYTES).build()
}

fn translate(mut rest: &str) -> String {
    let mut translated = String::new();
    while let Some((before, after)) = rest.split_once('\\') {
        translated.push_str(before);
        let mut letters = after.chars();
        let letter = letters.next();
        rest = letters.as_str();
        // A class may stand inside another, so these serve within brackets too.
        translated.push_str(&match letter {
            Some('w') => "[0-9A-Za-z_]".into(),
            Some('W') => "[^0-9A-Za-z_]".into(),
            Some('d') => "[0-9]".into(),
            Some('D') => "[^0-9]".into(),
            Some('s') => r"[\t\n\f\r\x20]".into(),
            Some('S') => r"[^\t\n\f\r\x20]".into(),
            Some(edge @ ('b' | 'B')) => format!(r"(?-u:\{edge})"),
            Some(bracket @ ('<' | '>')) => bracket.into(),
            Some('Q') => {
                let literal;
                (literal, rest) = rest.split_once(r"\E").unwrap_or((rest, ""));
                regex::escape(literal)
            }
            Some(other) => format!(r"\{other}"),
            None => r"\".into(),
        });
    }
    translated + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_mean_what_they_do_in_re2() {
        for (pattern, matching, other) in [
            (r"^\w{6}$", "ci_bot", "ci_bét"),
            (r"^[\w-]{1,39}$", "octo-cat", "octo cat"),
            (r"^[\w-.]+$", "a-b.c", "a,b"),
            (r"^[^\W\d]+$", "abc", "ab1"),
            (r"^\d\s\S\D$", "1 éé", "١ éé"),
            (r"\bci\b", "éci", "aci"),
            (r"^\w{1,1000}$", "a", ""),
            (r"^[^/]{1,255}/.{1,255}$", "é/é", "/é"),
            (r"^\pL{1,39}$", "né", "n1"),
            (r"^\Qa.\w\E+$", r"a.\ww", r"ab\w"),
            (r"^\\w\<A$", r"\w<A", "a<A"),
        ] {
            let regex = compile(pattern).unwrap();
            assert!(
                regex.is_match(matching) && !regex.is_match(other),
                "{pattern}"
            );
        }
        for pattern in [r"(a)\1", r"a\", r"(\pL{1000}){1000}"] {
            assert!(compile(pattern).is_err(), "{pattern}");
        }
    }
}
