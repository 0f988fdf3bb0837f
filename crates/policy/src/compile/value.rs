//! A compiled expression of any type.

use crate::fields::{Keywords, Read};
use crate::tree::{Flag, Number, Text};

#[derive(Clone)]
pub(super) enum Value {
    Flag(Flag),
    Number(Number),
    Text(Text),
    Keyword(Text, &'static Keywords),
    Labels,
}

impl From<Read> for Value {
    fn from(read: Read) -> Self {
        match read {
            Read::Flag(read) => Self::Flag(Flag::Field(read)),
            Read::Number(read) => Self::Number(Number::Field(read)),
            Read::Optional(read) => Self::Number(Number::Optional(read)),
            Read::Text(read) => Self::Text(Text::Field(read)),
            Read::Keyword(read, keywords) => Self::Keyword(Text::Field(read), keywords),
            Read::Labels => Self::Labels,
        }
    }
}

/// In each conversion, `role` says in an error what the value was for.
impl Value {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Flag(_) => "a boolean",
            Self::Number(_) => "a number",
            Self::Text(_) | Self::Keyword(..) => "a string",
            Self::Labels => "a map",
        }
    }

    pub fn flag(self, role: &str) -> Result<Flag, String> {
        match self {
            Self::Flag(flag) => Ok(flag),
            other => Err(other.mismatch(role, "a boolean")),
        }
    }

    pub fn number(self, role: &str) -> Result<Number, String> {
        match self {
            Self::Number(number) => Ok(number),
            other => Err(other.mismatch(role, "a number")),
        }
    }

    pub fn text(self, role: &str) -> Result<Text, String> {
        match self {
            Self::Text(text) | Self::Keyword(text, _) => Ok(text),
            other => Err(other.mismatch(role, "a string")),
        }
    }

    pub fn quoted(self, role: &str) -> Result<Box<str>, String> {
        match self {
            Self::Text(Text::Constant(text)) => Ok(text),
            _ => Err(format!("{role} must be a string in quotes")),
        }
    }

    fn mismatch(&self, role: &str, wanted: &str) -> String {
        format!("{role} must be {wanted}, not {}", self.kind())
    }
}
