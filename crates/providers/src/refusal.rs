//! What kind of "no" a reply is. The status alone cannot tell: a 200 can refuse, and a 429 can mean
//! that the account has no money.

use std::time::Duration;

use crate::{
    Reading, Reply, ResetFormat, When,
    body::{self, Details, LONGEST_TEXT},
    headers::Headers,
    value,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// A limit that the provider announces has run out.
    QuotaSpent,
    /// A limit that no header shows.
    HiddenLimit,
    /// The provider is short of capacity, or failing.
    Overload,
    /// The provider says that the account has no money.
    OutOfMoney,
    /// It looks so, but may be about this request alone.
    MaybeOutOfMoney,
    /// This request is larger than the whole limit, or than the account can afford.
    TooLarge,
    /// It looks like a refusal but is about something else, such as permissions.
    NotALimit,
}

/// Whose calls a refusal is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// The pools that the reply has readings of, or else the call's.
    Read,
    /// The pools that the call drew on.
    Call,
    /// Every pool of the provider.
    Provider,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub class: Class,
    pub reach: Reach,
    /// The provider's own advice. It may be zero or in the past.
    pub retry: Option<When>,
    /// The first pause to make when there is no advice.
    pub first_pause: Duration,
}

impl Refusal {
    pub(crate) fn new(class: Class) -> Self {
        Self {
            class,
            reach: Reach::Call,
            retry: None,
            first_pause: Duration::from_secs(2),
        }
    }
}

/// The body's error, in lower case.
pub(crate) struct Error {
    pub status: u32,
    /// The type and the code. Providers add codes freely, so both are searched by fragment.
    label: String,
    message: String,
    pub details: Details,
}

impl Error {
    pub fn of(reply: &Reply) -> Self {
        let lower = |text: &str| -> String {
            let start = text.chars().take(LONGEST_TEXT);
            start.map(|letter| letter.to_ascii_lowercase()).collect()
        };
        Self {
            status: reply.status,
            label: [lower(reply.error_type), lower(reply.error_code)]
                .join(" ")
                .replace('-', "_"),
            message: lower(reply.error_message),
            details: Details::of(reply),
        }
    }

    /// The wait that the body asks for. Of two lengths the longer counts, as one may be cut to
    /// whole seconds.
    pub fn wait(&self) -> Option<When> {
        match (self.details.wait(), body::wait_in_message(&self.message)) {
            (Some(When::After(a)), Some(When::After(b))) => Some(When::After(a.max(b))),
            (field, sentence) => field.or(sentence),
        }
    }

    /// An error about a bad request may quote the caller's own text, but does not begin with it.
    fn begins(&self, phrases: &[&str]) -> bool {
        let message = self.message.trim_start();
        phrases.iter().any(|phrase| message.starts_with(phrase))
    }

    pub fn is(&self, fragments: &[&str]) -> bool {
        fragments.iter().any(|part| self.label.contains(part))
    }

    pub fn says(&self, phrases: &[&str]) -> bool {
        phrases.iter().any(|phrase| self.message.contains(phrase))
    }
}

const NO_MONEY_LABELS: &[&str] = &[
    "insufficient_quota",
    "billing_error",
    "billing_hard_limit",
    "billing_not_active",
    "credit_balance",
    "spend_limit",
    "organization_usage_limit",
];
const NO_MONEY_OPENINGS: &[&str] = &[
    "you have reached your specified api usage limits",
    "you have reached your specified workspace api usage limits",
    "your credit balance is too low",
];
// Not "billing": ordinary rate-limit messages link to the billing page.
const NO_MONEY_PHRASES: &[&str] = &["credit balance is too low", "spend limit", "spending limit"];
const LIMIT_LABELS: &[&str] = &[
    "rate_limit",
    "ratelimit",
    "throttl",
    "too_many_requests",
    "resource_exhausted",
    "usage_limit_reached",
    "quota_exceeded",
    "slow_down",
];

/// The classes that mean the same everywhere. A dialect looks for its own cases first.
pub(crate) fn classify(error: &Error, headers: &Headers, readings: &[Reading]) -> Option<Refusal> {
    let status = error.status;
    let spent = readings.iter().any(Reading::is_spent);
    let limited = status == 429
        || error.is(LIMIT_LABELS)
        || status == 403 && (spent || retry(headers).is_some() || error.says(&["rate limit"]));
    // A payment API answers 402 when it is a customer's card that has no money.
    let unpaid = status == 402 && !error.is(&["card_", "invalid_request"]);
    let affords_less = error.says(&["can only afford"]) && !error.says(&["can only afford 0"]);
    let class = if unpaid && affords_less {
        Class::TooLarge
    } else if error.is(NO_MONEY_LABELS) || error.begins(NO_MONEY_OPENINGS) {
        Class::OutOfMoney
    } else if unpaid || matches!(status, 403 | 429) && error.says(NO_MONEY_PHRASES) {
        Class::MaybeOutOfMoney
    } else if status == 413 || error.says(&["request too large"]) {
        Class::TooLarge
    } else if error.is(&["overloaded", "reduced_capacity"]) || matches!(status, 503 | 529) {
        Class::Overload
    } else if error.is(&["usage_not_included", "lock_timeout"]) {
        Class::NotALimit
    } else if limited && (spent || error.is(&["usage_limit_reached", "quota_exceeded"])) {
        Class::QuotaSpent
    } else if limited {
        Class::HiddenLimit
    } else if matches!(status, 401 | 403 | 500..=599) {
        Class::NotALimit
    } else {
        return None;
    };
    Some(Refusal::new(class))
}

/// The wait that the provider asks for. Azure sends a zero in one header beside a real wait in the
/// other, so a zero gives way.
pub(crate) fn retry(headers: &Headers) -> Option<When> {
    let milliseconds = Some(ResetFormat::DeltaMilliseconds);
    let precise = headers.parse("retry-after-ms", |text| value::when(text, milliseconds));
    let plain = headers.parse("retry-after", |text| value::when(text, None));
    precise.filter(When::is_a_wait).or(plain)
}
