//! What kind of "no" a reply is. The status alone cannot tell: a 200 can refuse, and a 429 can mean
//! that the account has no money.

use std::time::Duration;

use crate::{Reading, Reply, ResetFormat, When, headers::Headers, value};

/// Only the start of an error's text is searched.
const LONGEST_TEXT: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// A limit that the provider announces has run out.
    QuotaSpent,
    /// A limit that no header shows.
    HiddenLimit,
    /// The provider is short of capacity, or failing.
    Overload,
    OutOfMoney,
    /// This request is larger than the whole limit.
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
            reach: match class {
                Class::OutOfMoney => Reach::Provider,
                _ => Reach::Call,
            },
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
        }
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
// Not "billing": ordinary rate-limit messages link to the billing page.
const NO_MONEY_PHRASES: &[&str] = &[
    "specified api usage limits",
    "credit balance is too low",
    "spend limit",
];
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
    let class = if unpaid || error.is(NO_MONEY_LABELS) || error.says(NO_MONEY_PHRASES) {
        Class::OutOfMoney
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
    precise
        .filter(|wait| *wait != When::After(Duration::ZERO))
        .or(plain)
}
