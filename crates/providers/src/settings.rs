use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{Kind, Period, keyword::keyword, reading::is_name, value::LARGEST_AMOUNT};

const DEFAULT_LEARNING_CALLS: u32 = 4;
const MOST_POLLED_POOLS: usize = 64;
const MOST_PATTERNS: usize = 256;

keyword! {
    /// What a bare number in a reset header means.
    ResetFormat {
        EpochSeconds = "epoch_seconds",
        EpochMilliseconds = "epoch_milliseconds",
        DeltaSeconds = "delta_seconds",
        DeltaMilliseconds = "delta_milliseconds",
    }
}

keyword! {
    /// How capacity comes back, and so what a reset time means.
    Refill {
        /// The reset is a cliff: nothing returns before it, and everything at it.
        Fixed = "fixed",
        /// Capacity returns steadily, and the reset is when the pool is full again.
        Bucket = "bucket",
    }
}

keyword! {
    /// An urgency, as the config spells it.
    #[derive(PartialOrd, Ord)]
    Urgency {
        Background = "background",
        Normal = "normal",
        High = "high",
        Critical = "critical",
    }
}

/// One `[providers.NAME]` section. It is written to the event log, so it names environment
/// variables and never holds their values.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ProviderSettings {
    /// When absent, the provider's name if that is a kind, and otherwise generic.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<Kind>,
    /// Guessed from the number's size when absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reset_format: Option<ResetFormat>,
    /// Overrides what the dialect believes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refill: Option<Refill>,
    /// The length of a window that the replies do not state.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window: Option<Period>,
    /// The first calls that may go together on a pool whose limit is not known yet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub learning_calls: Option<u32>,
    /// Lists of patterns. The models that fit one list share their pools.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub shared_limits: Vec<Vec<String>>,
    /// The first that fits a call takes the place of what has been learned.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub estimates: Vec<EstimateSettings>,
    /// Whether described calls keep under the documented limits that no reply shows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secondary_limits: Option<bool>,
    /// Whether a call may go when the provider would take it, though output that is still to come
    /// will overdraw the pool.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub overdraft: Option<bool>,
    /// The least urgency that may go on as paid usage once a plan's gauge is full.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub overage_from: Option<Urgency>,
    /// The variable with the poller's bearer token. For GitHub, setting it turns polling on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_env: Option<String>,
    /// The root of GitHub's REST API, for Enterprise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub base_url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub poll: Option<PollSettings>,
}

/// One `[[providers.NAME.estimates]]` entry. A pattern that is left out fits everything.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EstimateSettings {
    pub model: Option<String>,
    pub identity: Option<String>,
    pub output_tokens: f64,
}

/// A `[providers.NAME.poll]` section.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PollSettings {
    /// GitHub needs none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interval: Option<Period>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout: Option<Period>,
    /// Header name to the variable that holds its value.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub headers_env: BTreeMap<String, String>,
    /// Pool name, without the provider, to where its figures are in the reply.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub pools: BTreeMap<String, PolledPool>,
}

/// JSON pointers to one pool's figures.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PolledPool {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remaining: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub used: Option<String>,
    /// For a gauge that runs from 0 to 100, in place of the three above.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub used_percent: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reset: Option<String>,
    /// The window's length itself, not a pointer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window: Option<Period>,
}

/// The providers that need no config. None of them is polled.
pub fn known() -> BTreeMap<String, ProviderSettings> {
    use Kind::{Anthropic, Azure, Claude, Codex, Gemini, Github, Groq, Openai, Openrouter};
    [
        Github, Openai, Azure, Groq, Anthropic, Claude, Codex, Gemini, Openrouter,
    ]
    .into_iter()
    .map(|kind| {
        let settings = ProviderSettings {
            kind: Some(kind),
            ..ProviderSettings::default()
        };
        (<&str>::from(kind).to_owned(), settings)
    })
    .collect()
}

impl ProviderSettings {
    /// The dialect of the provider that is called `name`.
    pub fn kind_for(&self, name: &str) -> Kind {
        self.kind
            .or_else(|| name.parse().ok())
            .unwrap_or(Kind::Generic)
    }

    /// Whether the provider that is called `name` is to be polled.
    pub fn polls(&self, name: &str) -> bool {
        match self.kind_for(name) {
            Kind::Github => self.token_env.is_some() || self.poll.is_some(),
            _ => self.poll.as_ref().is_some_and(|poll| poll.url.is_some()),
        }
    }

    /// Whether `base_url` is on this host.
    pub fn is_at(&self, host: &str) -> bool {
        let uri = (self.base_url.as_ref()).and_then(|url| url.parse::<http::Uri>().ok());
        uri.is_some_and(|uri| uri.host().is_some_and(|own| own.eq_ignore_ascii_case(host)))
    }

    pub fn learning_calls(&self) -> u32 {
        self.learning_calls.unwrap_or(DEFAULT_LEARNING_CALLS)
    }

    /// Checks what the types cannot. The message begins with the key at fault, and never repeats
    /// a value, which might be a secret pasted in the wrong place.
    pub fn check(&self, name: &str) -> Result<(), String> {
        let github = self.kind_for(name) == Kind::Github;
        if self.base_url.is_some() && !github {
            return Err("base_url: is for kind \"github\"; give poll.url instead".into());
        }
        if self.poll.is_some() && !self.polls(name) {
            return Err("poll.url: is missing".into());
        }
        if self.learning_calls == Some(0) {
            return Err("learning_calls: must be at least 1".into());
        }
        let patterns = || self.shared_limits.iter().flatten();
        if patterns().count().max(self.estimates.len()) > MOST_PATTERNS {
            return Err(format!(
                "shared_limits, estimates: at most {MOST_PATTERNS} each"
            ));
        }
        if patterns().any(String::is_empty) {
            return Err("shared_limits: a model's name is empty".into());
        }
        for (index, estimate) in self.estimates.iter().enumerate() {
            if !(0.0..=LARGEST_AMOUNT).contains(&estimate.output_tokens) {
                return Err(format!(
                    "estimates[{index}].output_tokens: must be from 0 to {LARGEST_AMOUNT:e}"
                ));
            }
        }
        if let Some(variable) = &self.token_env {
            check_variable("token_env", variable)?;
        }
        if let Some(url) = &self.base_url {
            check_url("base_url", url)?;
        }
        (self.poll.as_ref()).map_or(Ok(()), |poll| poll.check(self.window))
    }
}

impl PollSettings {
    /// `window` is the provider's own.
    fn check(&self, window: Option<Period>) -> Result<(), String> {
        if let Some(url) = &self.url {
            check_url("poll.url", url)?;
        }
        if self
            .interval
            .is_some_and(|interval| interval.duration() < Duration::from_secs(1))
        {
            return Err("poll.interval: must be at least 1s".into());
        }
        for (header, variable) in &self.headers_env {
            if header.parse::<http::HeaderName>().is_err() {
                return Err("poll.headers_env: a key is not the name of a header".into());
            }
            check_variable(&format!("poll.headers_env.{header}"), variable)?;
        }
        if self.pools.len() > MOST_POLLED_POOLS {
            return Err(format!("poll.pools: at most {MOST_POLLED_POOLS}"));
        }
        self.pools.iter().try_for_each(|(name, pool)| {
            if !name.split('/').all(is_name) {
                return Err(format!("poll.pools: {name:?} is not a pool's name"));
            }
            pool.check(window)
                .map_err(|problem| format!("poll.pools.{name}{problem}"))
        })
    }
}

impl PolledPool {
    pub(crate) fn pointers(&self) -> [(&'static str, Option<&str>); 5] {
        [
            ("limit", self.limit.as_deref()),
            ("remaining", self.remaining.as_deref()),
            ("used", self.used.as_deref()),
            ("used_percent", self.used_percent.as_deref()),
            ("reset", self.reset.as_deref()),
        ]
    }

    fn check(&self, window: Option<Period>) -> Result<(), String> {
        for (key, pointer) in self.pointers() {
            if pointer.is_some_and(|text| !text.starts_with('/')) {
                return Err(format!(
                    ".{key}: must be a JSON pointer, such as \"/quota/{key}\""
                ));
            }
        }
        let used_of_limit = self.used.is_some() && self.limit.is_some();
        if self.remaining.is_none() && !used_of_limit && self.used_percent.is_none() {
            return Err(": needs remaining, or used and limit, or used_percent".into());
        }
        // A guess would hand out quota between one poll and the next.
        if self.reset.is_none() && self.window.or(window).is_none() {
            return Err(": needs reset or window, to say when its quota returns".into());
        }
        Ok(())
    }
}

fn check_variable(key: &str, name: &str) -> Result<(), String> {
    // Tokens are long runs of mixed case. Refusing those keeps a pasted one out of the log.
    let like_a_token = name.len() > 24 && name.bytes().any(|byte| byte.is_ascii_lowercase());
    let valid = name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.len() <= 128
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if valid && !like_a_token {
        return Ok(());
    }
    Err(format!(
        "{key}: must be the name of an environment variable, such as \"ACME_TOKEN\", not its value"
    ))
}

fn check_url(key: &str, url: &str) -> Result<(), String> {
    let uri = url.parse::<http::Uri>().ok();
    let authority = uri
        .as_ref()
        .filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")))
        .and_then(http::Uri::authority)
        .ok_or_else(|| format!("{key}: must be an http or https URL"))?;
    if authority.as_str().contains('@') {
        return Err(format!(
            "{key}: must not hold a password; use token_env or poll.headers_env"
        ));
    }
    Ok(())
}
