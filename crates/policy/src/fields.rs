//! The table of fields that rules can name.

use crate::facts::{Facts, WEEKDAYS};

pub(crate) type ReadText = for<'a> fn(&Facts<'a>) -> &'a str;

/// A field's type, and how to get its value.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Read {
    Flag(fn(&Facts) -> bool),
    Number(fn(&Facts) -> f64),
    /// A number that reads as infinity while it is absent.
    Optional(fn(&Facts) -> Option<f64>),
    Text(ReadText),
    Keyword(ReadText, &'static Keywords),
    Labels,
}

/// The only values that a field takes.
#[derive(Debug, PartialEq)]
pub(crate) struct Keywords {
    pub words: &'static [&'static str],
    /// Whether `words` rise, so that `<` and `>` have a meaning.
    pub ordered: bool,
}

const fn ordered(words: &'static [&'static str]) -> Keywords {
    Keywords {
        words,
        ordered: true,
    }
}

const fn unordered(words: &'static [&'static str]) -> Keywords {
    Keywords {
        words,
        ordered: false,
    }
}

const URGENCY: Keywords = ordered(&["background", "normal", "high", "critical"]);
const STATE: Keywords = ordered(&["green", "yellow", "red"]);
const WEEKDAY: Keywords = ordered(&WEEKDAYS);
const QUALITY: Keywords = unordered(&["learning", "fresh", "stale", "degraded"]);
const KIND: Keywords = unordered(&["fixed", "rolling", "bucket", "concurrency"]);

pub(crate) type Field = (&'static str, Read);

macro_rules! outlook {
    ($name:literal, $($path:ident).+) => {
        &[
            (concat!($name, ".risk"), Read::Number(|f| f.$($path).+.risk)),
            (concat!($name, ".tte_p50"), Read::Optional(|f| f.$($path).+.tte_p50)),
            (concat!($name, ".tte_p90"), Read::Optional(|f| f.$($path).+.tte_p90)),
            (concat!($name, ".tte_p99"), Read::Optional(|f| f.$($path).+.tte_p99)),
            (concat!($name, ".safety_margin"), Read::Optional(|f| f.$($path).+.safety_margin)),
            (concat!($name, ".burn_rate"), Read::Number(|f| f.$($path).+.burn_rate)),
            (concat!($name, ".share"), Read::Number(|f| f.$($path).+.share)),
            (concat!($name, ".state"), Read::Keyword(|f| f.$($path).+.state, &STATE)),
            (concat!($name, ".quality"), Read::Keyword(|f| f.$($path).+.quality, &QUALITY)),
        ]
    };
}

#[rustfmt::skip]
static FIELDS: &[&[Field]] = &[
    &[
        ("intent.identity", Read::Text(|f| f.intent.identity)),
        ("intent.scope", Read::Text(|f| f.intent.scope)),
        ("intent.urgency", Read::Keyword(|f| f.intent.urgency, &URGENCY)),
        ("intent.cost", Read::Number(|f| f.intent.cost)),
        ("intent.labels", Read::Labels),
        ("pool.id", Read::Text(|f| f.pool.id)),
        ("pool.provider", Read::Text(|f| f.pool.provider)),
        ("pool.kind", Read::Keyword(|f| f.pool.kind, &KIND)),
        ("pool.unit", Read::Text(|f| f.pool.unit)),
        ("pool.limit", Read::Optional(|f| f.pool.limit)),
        ("pool.remaining", Read::Optional(|f| f.pool.remaining)),
        ("pool.utilization", Read::Number(|f| f.pool.utilization)),
        ("pool.reset_seconds", Read::Optional(|f| f.pool.reset_seconds)),
        ("pool.held", Read::Number(|f| f.pool.held)),
        ("pool.contended", Read::Flag(|f| f.pool.contended)),
        ("pool.backlogged", Read::Flag(|f| f.pool.backlogged)),
        ("pool.degraded", Read::Flag(|f| f.pool.degraded)),
        ("budget.utilization", Read::Number(|f| f.budget.utilization)),
        ("budget.risk", Read::Number(|f| f.budget.outlook.risk)),
        ("budget.state", Read::Keyword(|f| f.budget.outlook.state, &STATE)),
        ("time.hour", Read::Number(|f| f.time.hour.into())),
        ("time.minute", Read::Number(|f| f.time.minute.into())),
        ("time.weekday", Read::Keyword(|f| f.time.weekday, &WEEKDAY)),
    ],
    outlook!("pool", pool.outlook),
    outlook!("demand", demand),
    outlook!("identity", identity),
    outlook!("scope", scope),
];

pub(crate) fn all() -> impl Iterator<Item = &'static Field> {
    FIELDS.iter().copied().flatten()
}

/// The name of every field that a rule can read.
pub(crate) fn field_names() -> impl Iterator<Item = &'static str> {
    all().map(|(name, _)| *name)
}

impl Read {
    /// The field's value as an explanation shows it.
    pub fn show(self, facts: &Facts) -> String {
        match self {
            Self::Flag(read) => read(facts).to_string(),
            Self::Number(read) => show_number(read(facts)),
            Self::Optional(read) => read(facts).map_or_else(|| "absent".into(), show_number),
            Self::Text(read) | Self::Keyword(read, _) => format!("{:?}", read(facts)),
            Self::Labels => format!("{:?}", facts.intent.labels),
        }
    }
}

/// Six decimals are as fine as amounts get.
fn show_number(number: f64) -> String {
    let text = format!("{number:.6}");
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}
