//! One file for each way of reporting limits.

mod anthropic;
mod codex;
mod gemini;
mod generic;
pub(crate) mod github;
mod ietf;
mod openai;
mod openrouter;
mod plan;
#[cfg(test)]
mod properties;
#[cfg(test)]
pub(crate) mod table;

use crate::{
    FREE_MODELS, Kind, Measure, Observation, ProviderSettings, Reading, When,
    headers::Headers,
    refusal::{self, Error},
    value,
};

/// No provider describes more pools in one reply.
const MOST_READINGS: usize = 16;

/// A provider's reply, as a caller reported it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reply<'a> {
    /// Zero when unknown.
    pub status: u32,
    pub headers: &'a [(&'a str, &'a str)],
    pub error_type: &'a str,
    pub error_code: &'a str,
    pub error_message: &'a str,
    /// The error's details, as JSON.
    pub error_details: &'a str,
    /// The names, without the provider, of this provider's pools that the call drew on.
    pub pools: &'a [&'a str],
    /// Which model was called, when `pools` does not say.
    pub model: &'a str,
    /// The API that a described call followed.
    pub api: Option<Kind>,
    /// The headers left before the output was made.
    pub streamed: bool,
    /// See [`crate::Route::read_at_end`].
    pub read_at_end: bool,
    /// Microseconds since the epoch, for the resets that follow the calendar.
    pub now: i64,
}

impl Reply<'_> {
    /// The name of the called model's pool for a dimension such as `tokens`.
    fn model_pool(&self, dimension: &str) -> String {
        let mut groups = self.pools.iter().filter_map(|name| name.rsplit_once('/'));
        let from_pools = groups.find(|(group, _)| *group != FREE_MODELS);
        match from_pools.map_or(self.model, |(model, _)| model) {
            "" => dimension.to_owned(),
            // A caller that asks on `openai/tokens` must find its readings there.
            _ if self.pools.contains(&dimension) => dimension.to_owned(),
            model => format!("{model}/{dimension}"),
        }
    }

    /// The pool that headers with no name of their own are about.
    fn only_pool_or(&self, default: &str) -> String {
        match self.pools {
            [only] => (*only).to_owned(),
            _ => self.model_pool(default),
        }
    }
}

/// Reads a reply of the provider that is called `provider`.
pub fn read(provider: &str, settings: &ProviderSettings, reply: &Reply) -> Observation {
    let error = Error::of(reply);
    let in_body = error.details.headers();
    let is_new =
        |name: &str| !(reply.headers.iter()).any(|(own, _)| own.eq_ignore_ascii_case(name));
    let in_body = in_body.iter().filter(|(name, _)| is_new(name));
    let pairs =
        (reply.headers.iter().copied()).chain(in_body.map(|(name, value)| (*name, &**value)));
    let headers = Headers::new(&pairs.collect::<Vec<_>>(), settings.reset_format);
    if is_cached(&headers) {
        return Observation::cached();
    }
    let kind = match (settings.kind_for(provider), reply.api) {
        // The generic dialect reads every other kind's headers, but these two have none.
        (Kind::Generic, Some(api @ (Kind::Gemini | Kind::Openrouter))) => api,
        (kind, _) => kind,
    };
    let mut readings = match kind {
        Kind::Github => github::read(&headers, reply),
        Kind::Openai | Kind::Azure | Kind::Groq | Kind::Codex => {
            openai::read(&headers, reply, kind)
        }
        Kind::Anthropic | Kind::Claude => anthropic::read(&headers, reply),
        Kind::Gemini => gemini::read(&error, reply),
        Kind::Openrouter => openrouter::read(&headers, &error, reply),
        Kind::Generic => generic::read(&headers, reply),
    };
    // A plan's gauges come from the same endpoints as the API's counts, and their names are
    // unmistakable, so they are read under every kind.
    let active_limit = codex::active_limit(&headers);
    let (gauges, all_gauges) = codex::read(&headers, &active_limit);
    readings.extend(gauges);
    readings.extend(plan::read(&headers));
    // A credential that was not accepted is not the account's, and neither are its figures.
    let accepted = reply.status != 401 && !error.says(&["bad credentials"]);
    readings.retain(|_| accepted);
    let readings = finish(readings, settings);

    let own = match kind {
        Kind::Github => github::refusal(&error, &headers, &readings),
        Kind::Gemini => gemini::refusal(&error, reply),
        Kind::Generic => generic::refusal(&error, &headers),
        _ => plan::refusal(&error, &headers),
    };
    let mut refusal = own.or_else(|| refusal::classify(&error, &headers, &readings));
    if let Some(refusal) = &mut refusal {
        let in_headers = refusal::retry(&headers).filter(When::is_a_wait);
        refusal.retry = in_headers.or(refusal.retry).or_else(|| error.wait());
    }
    Observation {
        anonymous: kind == Kind::Github && readings.iter().any(github::is_anonymous),
        readings,
        refusal,
        date: headers.parse("date", value::instant),
        cached: false,
        all_gauges: all_gauges && accepted,
        active_limit,
        overage: plan::overage(&headers).or_else(|| codex::overage(&headers)),
        malformed: headers.malformed(),
    }
}

/// Keeps one reading a pool, and lets the config overrule what the dialect believes.
fn finish(all: Vec<Reading>, settings: &ProviderSettings) -> Vec<Reading> {
    let mut readings: Vec<Reading> = Vec::new();
    for mut reading in all {
        if reading.measure == Measure::Count {
            reading.refill = settings.refill.or(reading.refill);
            if reading.follows.is_none() {
                reading.window = settings.window.map(|w| w.duration()).or(reading.window);
            }
        }
        if readings.len() < MOST_READINGS && readings.iter().all(|r| r.name != reading.name) {
            readings.push(reading);
        }
    }
    readings
}

/// `X-Cache: HIT` alone is no sign: gateways set it on replies whose limit headers are their own.
fn is_cached(headers: &Headers) -> bool {
    headers.amount("age").is_some_and(|age| age > 0.0)
        || headers
            .text("x-from-cache")
            .is_some_and(|flag| flag != "0" && !flag.eq_ignore_ascii_case("false"))
}
