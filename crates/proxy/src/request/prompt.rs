//! Measures a prompt as it is parsed, keeping none of it.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{IgnoredAny, MapAccess, SeqAccess, Visitor},
};

use crate::json::{CHARACTERS_PER_TOKEN, Fields, text_length};

/// The fields that make up a prompt, in the order in which providers cache them.
const PARTS: [&str; 11] = [
    "tools",
    "system",
    "instructions",
    "systemInstruction",
    "system_instruction",
    "prompt",
    "content",
    "requests",
    "contents",
    "input",
    "messages",
];
/// About what an image costs. Its length in base64 says nothing.
const ATTACHMENT_CHARACTERS: usize = 1500 * CHARACTERS_PER_TOKEN;

/// The whole prompt, and the part of it that is marked for the provider's cache.
pub fn tokens(request: &Fields) -> (f64, f64) {
    let parts = PARTS.iter().filter_map(|name| request.get::<Size>(name));
    let mut prompt = parts.fold(Size::default(), Size::then);
    // A mark on the request itself caches the conversation so far.
    if request.get::<IgnoredAny>("cache_control").is_some() {
        prompt.marked = prompt.marked.max(prompt.characters - prompt.last_item);
    }
    let tokens = |characters: usize| characters.div_ceil(CHARACTERS_PER_TOKEN) as f64;
    (tokens(prompt.characters), tokens(prompt.marked))
}

/// The size of a JSON value.
#[derive(Clone, Copy, Default)]
struct Size {
    characters: usize,
    /// The characters up to the end of the last object that has a `cache_control`.
    marked: usize,
    /// The characters of a list's last item.
    last_item: usize,
}

impl Size {
    fn of(characters: usize) -> Self {
        Self {
            characters,
            marked: 0,
            last_item: characters,
        }
    }

    fn then(self, next: Self) -> Self {
        Self {
            characters: self.characters + next.characters,
            marked: match next.marked {
                0 => self.marked,
                marked => self.characters + marked,
            },
            last_item: next.last_item,
        }
    }
}

fn is_attachment(text: &str) -> bool {
    let base64 = |byte: u8| byte.is_ascii_alphanumeric() || b"+/=-_".contains(&byte);
    text.len() > ATTACHMENT_CHARACTERS
        && (text.starts_with("data:") && !text.contains(' ') || text.bytes().all(base64))
}

impl<'a> Deserialize<'a> for Size {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'a> Visitor<'a> for Size {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("any value")
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_bool<E>(self, _: bool) -> Result<Self, E> {
        Ok(Self::of(CHARACTERS_PER_TOKEN))
    }

    fn visit_i64<E>(self, _: i64) -> Result<Self, E> {
        Ok(Self::of(CHARACTERS_PER_TOKEN))
    }

    fn visit_u64<E>(self, _: u64) -> Result<Self, E> {
        Ok(Self::of(CHARACTERS_PER_TOKEN))
    }

    fn visit_f64<E>(self, _: f64) -> Result<Self, E> {
        Ok(Self::of(CHARACTERS_PER_TOKEN))
    }

    fn visit_str<E>(self, text: &str) -> Result<Self, E> {
        Ok(Self::of(match is_attachment(text) {
            true => ATTACHMENT_CHARACTERS,
            false => text_length(text),
        }))
    }

    fn visit_seq<S: SeqAccess<'a>>(mut self, mut items: S) -> Result<Self, S::Error> {
        while let Some(item) = items.next_element::<Self>()? {
            self = self.then(item);
            self.last_item = item.characters;
        }
        Ok(self)
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
        let mut is_marked = false;
        while let Some((name, value)) = map.next_entry::<String, Self>()? {
            if name == "cache_control" {
                is_marked = value.characters > 0;
            } else {
                self = self.then(Self::of(name.len())).then(value);
            }
        }
        if is_marked {
            self.marked = self.characters;
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn measure(request: Value) -> (f64, f64) {
        tokens(&Fields::parse(request.to_string().as_bytes()))
    }

    #[test]
    fn everything_up_to_the_last_mark_is_cacheable() {
        let (text, mark) = ("字".repeat(99), json!({"type": "ephemeral"}));
        let (plain, marked) = (
            json!({"text": text}),
            json!({"text": text, "cache_control": mark}),
        );
        let request = json!({"tools": [plain], "messages": [marked, plain]});
        assert_eq!(measure(request), (300.0, 200.0));
        let request = json!({"cache_control": mark, "messages": [plain, plain, plain]});
        assert_eq!(measure(request), (300.0, 200.0));
        let request = json!({"messages": [{"text": text, "cache_control": null}]});
        assert_eq!(measure(request), (100.0, 0.0));
    }

    #[test]
    fn an_image_counts_the_same_at_any_size() {
        let image = format!("data:image/png;base64,{}", "QUJD".repeat(100_000));
        assert_eq!(measure(json!({"input": image})).0, 1500.0);
        assert_eq!(
            measure(json!({"input": "abc ".repeat(100_000)})).0,
            100_000.0
        );
    }
}
