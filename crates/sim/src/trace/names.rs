//! What a heading, or the path of a JSON field, suggests that its column holds.

use super::Format;

// Each list is in order of preference, and spelled as `key` leaves a name.
const TIMES: &[&str] = &[
    "seconds",
    "timestamp",
    "time",
    "datetime",
    "date",
    "ts",
    "at",
    "createdat",
    "timems",
    "timestampms",
    "ms",
    "milliseconds",
    "created",
    "starttime",
    "startedat",
    "start",
];
/// A name with one of these words may be a time, such as `request_time`.
const TIME_WORDS: &[&str] = &[
    "timestamp",
    "time",
    "datetime",
    "date",
    "ts",
    "at",
    "epoch",
    "unix",
    "utc",
    "day",
    "hour",
    "minute",
    "seconds",
    "sec",
    "secs",
    "t",
    "offset",
    "elapsed",
    "start",
    "started",
    "created",
];
/// A time with one of these words is not when the call was made.
const LATER_WORDS: &[&str] = &[
    "end",
    "ending",
    "ended",
    "finish",
    "finished",
    "completed",
    "completion",
    "updated",
    "modified",
    "expires",
    "expiry",
    "reset",
    "resets",
    "response",
    "ingested",
    "ingestion",
    "exported",
    "until",
    "duration",
    "latency",
    "taken",
];
const PLAIN_COSTS: &[&str] = &["cost", "amount"];
const OTHER_COSTS: &[&str] = &[
    "requests",
    "count",
    "value",
    "nummodelrequests",
    "nrequests",
    "numrequests",
    "requestcount",
    "calls",
    "totalcost",
    "costusd",
    "amountvalue",
    "spend",
    "credits",
    "units",
    "points",
    "usage",
    "total",
];
/// A number under a name with one of these words is not a cost.
const MEASURE_WORDS: &[&str] = &[
    "id",
    "index",
    "row",
    "line",
    "no",
    "seq",
    "sequence",
    "unnamed",
    "status",
    "code",
    "level",
    "pid",
    "port",
    "thread",
    "version",
    "v",
    "latency",
    "duration",
    "ms",
    "ttft",
    "attempt",
    "retries",
    "temperature",
    "max",
    "limit",
    "remaining",
    "year",
    "month",
    "second",
];
const IDENTITIES: &[&str] = &[
    "identity",
    "client",
    "user",
    "agent",
    "caller",
    "apikeyname",
    "apikeyid",
    "keyalias",
    "service",
    "app",
    "application",
    "team",
    "tenant",
    "customer",
    "project",
    "workspace",
    "account",
    "email",
];
/// Words that add nothing to the name of a count of tokens.
const TOKEN_FILLERS: &[&str] = &[
    "token", "tokens", "tok", "toks", "count", "num", "number", "n", "of", "usage", "used",
    "total", "sum", "llm",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Cost {
    /// `cost` or `amount`, with its place among those.
    Plain(usize),
    TotalTokens,
    Tokens(Part),
    /// Such as a count of requests, with its place among those.
    Other(usize),
}

/// The parts of a call's tokens, which add up to its total.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Part {
    Input,
    Output,
    /// Anthropic leaves these out of `input_tokens`. OpenAI's `cached_tokens` are within it.
    CacheWrite,
    LongCacheWrite,
    CacheRead,
}

#[derive(Clone, Debug)]
pub(super) struct Name {
    pub text: String,
    /// Of the last part of a path, in lower case.
    words: Vec<String>,
    /// A rank: the lowest is the most likely.
    pub time: Option<usize>,
    pub cost: Option<Cost>,
    pub identity: Option<usize>,
}

impl Name {
    pub fn new(text: &str) -> Self {
        let mut parts = text.trim_end_matches('.').rsplit('.');
        let (last, parent) = (
            parts.next().unwrap_or(text),
            parts.next().unwrap_or_default(),
        );
        let mut name = Self {
            text: text.into(),
            words: words(last),
            time: None,
            cost: None,
            identity: None,
        };
        let (own, with_parent) = (key(last), key(parent) + &key(last));
        let place = |list: &[&str], key: &str| list.iter().position(|usual| *usual == key);
        // A whole sentence is a title and not a heading, and `calls_per_day` is not a time.
        let is_short = name.words.len() <= 4 && !name.has(&["per"]);
        name.time =
            place(TIMES, &own).or((is_short && name.has(TIME_WORDS)).then_some(TIMES.len()));
        name.cost = (tokens(&name.words, &words(parent)))
            .or_else(|| place(PLAIN_COSTS, &own).map(Cost::Plain))
            .or_else(|| place(OTHER_COSTS, &own).map(Cost::Other));
        name.identity = [&own, &with_parent].into_iter().find_map(|key| {
            let stems = ["", "name", "id", "email"].map(|end| key.strip_suffix(end));
            let found = (stems.into_iter().enumerate())
                .find_map(|(ending, stem)| Some((ending, place(IDENTITIES, stem?)?)));
            found.map(|(ending, place)| place * stems.len() + ending)
        });
        name
    }

    pub fn is_known(&self) -> bool {
        self.time.is_some() || self.cost.is_some() || self.identity.is_some()
    }

    pub fn is_usual_time(&self) -> bool {
        self.time.is_some_and(|place| place < TIMES.len())
    }

    pub fn is_later_time(&self) -> bool {
        self.has(LATER_WORDS)
    }

    /// Whether its numbers identify or describe a call, and are not what the call used.
    pub fn is_measure(&self) -> bool {
        self.words.is_empty() || self.time.is_some() || self.has(MEASURE_WORDS)
    }

    /// How many objects a JSON field is nested in.
    pub fn depth(&self) -> usize {
        self.text.matches('.').count()
    }

    pub fn has(&self, wanted: &[&str]) -> bool {
        self.words
            .iter()
            .any(|word| wanted.contains(&word.as_str()))
    }
}

fn tokens(words: &[String], parent: &[String]) -> Option<Cost> {
    let mentions = |words: &[String], stem| words.iter().any(|word| word.starts_with(stem));
    let rest = |words: &[String]| -> String {
        let words = words.iter().map(String::as_str);
        words.filter(|word| !TOKEN_FILLERS.contains(word)).collect()
    };
    let is_tokens = mentions(words, "tok") || mentions(parent, "tok");
    let part = |rest: &str| match rest {
        "input" | "prompt" | "in" | "inputnocache" => Some(Part::Input),
        "output" | "completion" | "out" | "generated" => Some(Part::Output),
        "context" | "request" | "sent" if is_tokens => Some(Part::Input),
        "response" | "reply" | "answer" | "candidates" | "received" if is_tokens => {
            Some(Part::Output)
        }
        "cachecreationinput" | "cachecreation" | "cachewriteinput" | "cachewrite"
        | "inputcachewrite5m" => Some(Part::CacheWrite),
        "inputcachewrite1h" => Some(Part::LongCacheWrite),
        "cachereadinput" | "cacheread" | "inputcacheread" => Some(Part::CacheRead),
        _ => None,
    };
    match rest(words).as_str() {
        // As in `input.tokens`, or else in `usage.total_tokens`.
        "" if is_tokens => Some(part(&rest(parent)).map_or(Cost::TotalTokens, Cost::Tokens)),
        // A bare `input` is a count only at the top or under `usage`, and not under `price`.
        own if is_tokens || rest(parent).is_empty() => part(own).map(Cost::Tokens),
        _ => None,
    }
}

/// Splits at punctuation and at the capitals of `camelCase`.
fn words(text: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut follows_small = false;
    for letter in text.chars() {
        if !letter.is_alphanumeric() || letter.is_uppercase() && follows_small {
            spaced.push(' ');
        }
        if letter.is_alphanumeric() {
            spaced.extend(letter.to_lowercase());
        }
        follows_small = letter.is_lowercase();
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}

/// A heading without its case, punctuation or bracketed unit.
pub(super) fn key(heading: &str) -> String {
    (heading.chars())
        .take_while(|&letter| letter != '(' && letter != '[')
        .filter(|letter| letter.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

impl Format {
    /// Every column that an option names.
    pub(super) fn named_columns(&self) -> impl Iterator<Item = &str> {
        let options = [&self.time_column, &self.cost_column, &self.identity_column];
        (options.into_iter().flatten()).flat_map(|names| names.split('+').map(str::trim))
    }
}

/// Whether an option turns its column off.
pub(super) fn is_none(option: &str) -> bool {
    option.trim().eq_ignore_ascii_case("none")
}
