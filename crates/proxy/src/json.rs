//! Reads a few fields of a JSON document without building a tree of the rest.

use std::{collections::BTreeMap, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{IgnoredAny, MapAccess, Visitor},
};
use serde_json::{Value, value::RawValue};

/// No request or reply of a known API has more. The rest are skipped, which bounds the memory.
const MAX_FIELDS: usize = 256;
pub const CHARACTERS_PER_TOKEN: usize = 4;

/// As many ASCII characters as take the same tokens. One of Chinese, in three bytes, takes a whole one.
pub fn text_length(text: &str) -> usize {
    (3 * text.len() - text.chars().count()) / 2
}

/// An object whose fields are parsed on demand. Anything that is not an object has no fields.
#[derive(Default)]
pub struct Fields<'a>(BTreeMap<String, &'a RawValue>);

impl<'a> Fields<'a> {
    pub fn parse(json: &'a [u8]) -> Self {
        serde_json::from_slice(json).unwrap_or_default()
    }

    /// `None` if the field is missing, null or of another type.
    pub fn get<T: Deserialize<'a>>(&self, name: &str) -> Option<T> {
        serde_json::from_str(self.0.get(name)?.get()).ok().flatten()
    }

    /// The first of these fields that is there.
    pub fn any<T: Deserialize<'a>>(&self, names: &[&str]) -> Option<T> {
        names.iter().find_map(|name| self.get(name))
    }

    /// An object of those of these fields that are there.
    pub fn select(&self, names: &[&str]) -> Value {
        let field = |name: &&str| Some((name.to_string(), self.get::<Value>(name)?));
        names.iter().filter_map(field).collect()
    }

    pub fn object(&self, name: &str) -> Self {
        self.get(name).unwrap_or_default()
    }

    /// A number that can be an amount.
    pub fn amount(&self, name: &str) -> Option<f64> {
        self.get(name).filter(|number| (0.0..1e12).contains(number))
    }
}

impl<'a> Deserialize<'a> for Fields<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'a> Visitor<'a> for Fields<'a> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(name) = map.next_key()? {
            if self.0.len() < MAX_FIELDS {
                self.0.insert(name, map.next_value()?);
            } else {
                map.next_value::<IgnoredAny>()?;
            }
        }
        Ok(self)
    }
}
