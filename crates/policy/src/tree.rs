//! A compiled condition, and its evaluation. There is one kind of node for each type.

use regex::Regex;

use crate::facts::Facts;
use crate::fields::{Keywords, ReadText};

/// Why a condition has no value.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Fault<'a> {
    #[error("the intent has no label {0:?}; test for it first with `{0:?} in intent.labels`")]
    NoLabel(&'a str),
    #[error("{0:?} is not a number")]
    NotANumber(&'a str),
}

#[derive(Clone, Debug)]
pub(crate) enum Flag {
    Constant(bool),
    Field(fn(&Facts) -> bool),
    Present(fn(&Facts) -> Option<f64>),
    HasLabel(Text),
    Not(Box<Flag>),
    All(Vec<Flag>),
    Any(Vec<Flag>),
    Choose(Box<(Flag, Flag, Flag)>),
    Same(Box<(Flag, Flag)>),
    Numbers(Comparison, Number, Number),
    Texts(Comparison, Text, Text),
    Search(Search, Text, Text),
    Matches(Text, Regex),
}

#[derive(Clone, Debug)]
pub(crate) enum Number {
    Constant(f64),
    Field(fn(&Facts) -> f64),
    Optional(fn(&Facts) -> Option<f64>),
    Arithmetic(Arithmetic, Box<(Number, Number)>),
    Choose(Box<(Flag, Number, Number)>),
    Truncate(Box<Number>),
    Parse(Text),
    Length(Text),
    /// A keyword's place among its field's keywords.
    Rank(Text, &'static Keywords),
}

#[derive(Clone, Debug)]
pub(crate) enum Text {
    Constant(Box<str>),
    Field(ReadText),
    Label(Box<Text>),
    Choose(Box<(Flag, Text, Text)>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Search {
    Start,
    End,
    Anywhere,
}

impl Flag {
    pub fn eval<'a>(&'a self, facts: &Facts<'a>) -> Result<bool, Fault<'a>> {
        Ok(match self {
            Self::Constant(value) => *value,
            Self::Field(read) => read(facts),
            Self::Present(read) => read(facts).is_some(),
            Self::HasLabel(key) => facts.intent.labels.contains_key(key.eval(facts)?),
            Self::Not(flag) => !flag.eval(facts)?,
            Self::All(flags) => !any_is(false, flags, facts)?,
            Self::Any(flags) => any_is(true, flags, facts)?,
            Self::Choose(choice) => choose(choice, facts)?.eval(facts)?,
            Self::Same(pair) => pair.0.eval(facts)? == pair.1.eval(facts)?,
            Self::Numbers(how, left, right) => how.holds(left.eval(facts)?, right.eval(facts)?),
            Self::Texts(how, left, right) => how.holds(left.eval(facts)?, right.eval(facts)?),
            Self::Search(place, text, part) => {
                let (text, part) = (text.eval(facts)?, part.eval(facts)?);
                match place {
                    Search::Start => text.starts_with(part),
                    Search::End => text.ends_with(part),
                    Search::Anywhere => text.contains(part),
                }
            }
            Self::Matches(text, pattern) => pattern.is_match(text.eval(facts)?),
        })
    }
}

/// As in CEL, a term that settles the result hides a fault in any other, whatever their order.
fn any_is<'a>(wanted: bool, flags: &'a [Flag], facts: &Facts<'a>) -> Result<bool, Fault<'a>> {
    let mut otherwise = Ok(false);
    for flag in flags {
        match flag.eval(facts) {
            Ok(value) if value == wanted => return Ok(true),
            Ok(_) => {}
            Err(fault) => otherwise = otherwise.and(Err(fault)),
        }
    }
    otherwise
}

fn choose<'a, T>(choice: &'a (Flag, T, T), facts: &Facts<'a>) -> Result<&'a T, Fault<'a>> {
    let (condition, then, otherwise) = choice;
    Ok(if condition.eval(facts)? {
        then
    } else {
        otherwise
    })
}

impl Number {
    /// Most operands are leaves, which this reads without a recursive call.
    #[inline]
    fn eval<'a>(&'a self, facts: &Facts<'a>) -> Result<f64, Fault<'a>> {
        match self {
            Self::Constant(value) => Ok(*value),
            Self::Field(read) => Ok(read(facts)),
            _ => self.eval_any(facts),
        }
    }

    fn eval_any<'a>(&'a self, facts: &Facts<'a>) -> Result<f64, Fault<'a>> {
        Ok(match self {
            Self::Constant(value) => *value,
            Self::Field(read) => read(facts),
            Self::Optional(read) => read(facts).unwrap_or(f64::INFINITY),
            Self::Arithmetic(how, pair) => how.apply(pair.0.eval(facts)?, pair.1.eval(facts)?),
            Self::Choose(choice) => choose(choice, facts)?.eval(facts)?,
            Self::Truncate(number) => number.eval(facts)?.trunc(),
            Self::Parse(text) => {
                let text = text.eval(facts)?;
                // A caller must not be able to slip past a comparison by sending "NaN".
                let number = text.trim().parse().ok().filter(|n: &f64| n.is_finite());
                number.ok_or(Fault::NotANumber(text))?
            }
            Self::Length(text) => text.eval(facts)?.chars().count() as f64,
            Self::Rank(text, keywords) => {
                let word = text.eval(facts)?;
                let rank = keywords.words.iter().position(|known| *known == word);
                rank.map_or(f64::NAN, |rank| rank as f64)
            }
        })
    }
}

impl Text {
    fn eval<'a>(&'a self, facts: &Facts<'a>) -> Result<&'a str, Fault<'a>> {
        Ok(match self {
            Self::Constant(text) => text,
            Self::Field(read) => read(facts),
            Self::Label(key) => {
                let key = key.eval(facts)?;
                facts.intent.labels.get(key).ok_or(Fault::NoLabel(key))?
            }
            Self::Choose(choice) => choose(choice, facts)?.eval(facts)?,
        })
    }
}

impl Comparison {
    fn holds<T: PartialOrd>(self, left: T, right: T) -> bool {
        match self {
            Self::Equal => left == right,
            Self::NotEqual => left != right,
            Self::Less => left < right,
            Self::LessOrEqual => left <= right,
            Self::Greater => left > right,
            Self::GreaterOrEqual => left >= right,
        }
    }
}

impl Arithmetic {
    pub fn apply(self, left: f64, right: f64) -> f64 {
        match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide => left / right,
            Self::Remainder => left % right,
        }
    }
}
