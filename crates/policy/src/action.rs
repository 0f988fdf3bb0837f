//! What a rule does when it matches.

use std::time::Duration;

use crate::suggest::did_you_mean;

const MAX_DURATION: Duration = Duration::from_secs(366 * 24 * 3600);
const MAX_RATE_AMOUNT: f64 = 1e12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Approve,
    Deny,
    Throttle(Wait),
}

/// How long a throttled intent waits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wait {
    Fixed(Duration),
    /// Until the pool resets.
    Reset,
    /// Until it fits beside what is held back for others.
    Hold,
    /// Until its turn, when what is left and not held back is spread until the reset.
    Pace,
    /// Until its turn at a fixed pace, in the pool's unit.
    Rate {
        per_second: f64,
    },
}

impl Action {
    pub(crate) fn parse(
        action: &str,
        wait: Option<&str>,
        rate: Option<&str>,
    ) -> Result<Self, String> {
        let action = match action.trim().to_lowercase().as_str() {
            "throttle" => return Wait::parse(wait, rate).map(Self::Throttle),
            "approve" => Self::Approve,
            "deny" => Self::Deny,
            _ => {
                let hint = did_you_mean(action, ["approve", "throttle", "deny"]);
                return Err(format!(
                    "action: {action:?} is not approve, throttle or deny{hint}"
                ));
            }
        };
        match (wait, rate) {
            (None, None) => Ok(action),
            _ => Err("`wait` and `rate` go only with action = \"throttle\"".into()),
        }
    }
}

impl Wait {
    fn parse(wait: Option<&str>, rate: Option<&str>) -> Result<Self, String> {
        // A rule that only says to throttle must throttle, which a pace does only under pressure.
        let wait = wait.unwrap_or(if rate.is_some() { "pace" } else { "1s" });
        match (wait.trim().to_lowercase().as_str(), rate) {
            ("pace", None) => Ok(Self::Pace),
            ("pace", Some(rate)) => match parse_rate(rate) {
                Some(per_second) => Ok(Self::Rate { per_second }),
                None => Err(format!(
                    "rate: {rate:?} is not a positive amount per time, such as \"10/1m\""
                )),
            },
            (_, Some(_)) => Err("`rate` goes only with wait = \"pace\"".into()),
            ("reset", None) => Ok(Self::Reset),
            ("hold", None) => Ok(Self::Hold),
            (_, None) => parse_duration(wait).map(Self::Fixed).map_err(|error| {
                format!("wait: {error}; it can also be \"hold\", \"pace\" or \"reset\"")
            }),
        }
    }
}

/// Reads `10/1m`, or `10/min`, as an amount per second.
fn parse_rate(text: &str) -> Option<f64> {
    let (amount, period) = text.split_once('/')?;
    let amount: f64 = amount.trim().parse().ok()?;
    let period = period.trim();
    let count = if period.starts_with(char::is_alphabetic) {
        "1"
    } else {
        ""
    };
    let per_second = amount
        / parse_duration(&format!("{count}{period}"))
            .ok()?
            .as_secs_f64();
    (per_second > 0.0 && amount <= MAX_RATE_AMOUNT).then_some(per_second)
}

pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    let read = || {
        let span: jiff::Span = text.trim().to_lowercase().parse().ok()?;
        let duration = span
            .to_duration(jiff::SpanRelativeTo::days_are_24_hours())
            .ok()?;
        Duration::try_from(duration).ok()
    };
    read()
        .filter(|duration| (Duration::from_millis(1)..=MAX_DURATION).contains(duration))
        .ok_or_else(|| {
            format!("{text:?} is not a duration from 1ms to 366d, such as \"90s\" or \"1h 30m\"")
        })
}
