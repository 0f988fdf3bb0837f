//! Pools and their forecasts in plain words, for people and for models.

use forepace_client::{Client, Error};
use forepace_engine::{OTHERS, suggestion};
use forepace_proto::{
    Budget, BudgetHolder, Confidence, ForecastComputed, ListForecastsRequest, ListPoolsRequest,
    ListPoolsResponse, Outlook, Pool, PoolSlices, Quality, State, Subject, TimeToExhaustion,
    Timestamp, WindowKind,
};

use crate::output::{amount, counted, duration, percent, percentages, seconds_between};

/// The pools at one moment, and who is spending them.
#[derive(serde::Serialize)]
pub struct Status {
    #[serde(flatten)]
    pub list: ListPoolsResponse,
    top_identities: Vec<ForecastComputed>,
    /// The most identities that were asked for in each pool, or 0 for all.
    #[serde(skip)]
    top: u32,
}

impl Status {
    /// Of the pools that `pool_id` names or fits, or of all when it is empty, with at most `top` identities for each.
    pub async fn fetch(client: &Client, pool_id: &str, top: u32) -> Result<Self, Error> {
        let pools = ListPoolsRequest {
            pool_id: pool_id.to_owned(),
            budgets: true,
            ..ListPoolsRequest::default()
        };
        let identities = ListForecastsRequest {
            pool_id: pool_id.to_owned(),
            subject: Subject::Identity.into(),
            top,
            ..ListForecastsRequest::default()
        };
        let (list, identities) =
            tokio::try_join!(client.list_pools(pools), client.list_forecasts(identities))?;
        if list.pools.is_empty() && list.troubles.is_empty() && !pool_id.is_empty() {
            // A bare word that is no provider's name stands for any pool that has it in its id.
            if !pool_id.contains(['/', '*'])
                && let Ok(status) =
                    Box::pin(Self::fetch(client, &format!("*{pool_id}*"), top)).await
            {
                return Ok(status);
            }
            let all = client.list_pools(ListPoolsRequest::default()).await?.pools;
            let hint = match suggestion(pool_id, all.iter().map(|pool| pool.id.as_str())) {
                hint if hint.is_empty() => "; a learned pool appears after its first call".into(),
                hint => hint,
            };
            return Err(Error::Invalid(format!("unknown pool {pool_id:?}{hint}")));
        }
        Ok(Self {
            list,
            top_identities: identities.forecasts,
            top,
        })
    }

    /// What is left and when more comes.
    pub fn balance(&self, pool: &Pool) -> String {
        let mut parts = vec![left(
            whole_tokens(pool.remaining, &pool.unit),
            pool.limit,
            &pool.unit,
        )];
        if pool.leased > 0.0 {
            parts.push(format!(
                "{} in flight",
                amount(whole_tokens(Some(pool.leased), &pool.unit).unwrap_or_default())
            ));
        }
        if pool.waiters > 0 {
            parts.push(format!("{} waiting", pool.waiters));
        }
        if let Some(reset_at) = pool.reset_at {
            let verb = if pool.kind() == WindowKind::Fixed {
                "resets"
            } else {
                "full again"
            };
            parts.push(format!(
                "{verb} in {}",
                duration(self.seconds_until(reset_at))
            ));
        }
        parts.join(", ")
    }

    /// What one identity or scope has left of a budget.
    pub fn allowance(&self, budget: &Budget, holder: &BudgetHolder) -> String {
        let mut text = format!(
            "{}: {} of {} left",
            holder.name,
            amount(holder.remaining),
            amount(budget.limit)
        );
        if let Some(reset_at) = holder.reset_at {
            text += &format!(", full again in {}", duration(self.seconds_until(reset_at)));
        }
        text
    }

    /// The rest of what is known about a pool, a labelled sentence each.
    pub fn details(&self, pool: &Pool) -> Vec<(&'static str, String)> {
        let forecast = pool.forecast.as_ref();
        let details = [
            (
                "notice",
                Some(pool.notice.clone()).filter(|notice| !notice.is_empty()),
            ),
            ("fleet", pool.slices.as_ref().map(slices)),
            ("forecast", self.backlog(pool).or_else(|| prospect(pool))),
            ("at reset", forecast.and_then(projection)),
            ("record", record(pool)),
            ("spenders", self.spenders(pool)),
            ("data", self.data(pool)),
        ];
        details
            .into_iter()
            .filter_map(|(label, text)| Some((label, text?)))
            .collect()
    }

    /// Demand that is being governed would "run out" in the same few seconds for as long as it lasts.
    fn backlog(&self, pool: &Pool) -> Option<String> {
        let backlog = pool.backlog?;
        Some(format!(
            "governed at its limit, with {} in the queue, which clears in about {}",
            counted(backlog.calls, "call"),
            duration(self.seconds_until(backlog.clears_at?))
        ))
    }

    fn spenders(&self, pool: &Pool) -> Option<String> {
        let own = self
            .top_identities
            .iter()
            .filter(|of| of.pool_id == pool.id);
        let (mut names, mut shares): (Vec<_>, Vec<_>) = own
            .filter(|of| of.share > 0.0)
            .map(|of| (of.identity_id.as_str(), of.share))
            .unzip();
        // Each share is as of its own forecast, so they add up only roughly.
        if self.top > 0 && names.len() >= self.top as usize {
            names.push(OTHERS);
            shares.push((1.0 - shares.iter().sum::<f64>()).max(0.0));
        }
        let rows = names.into_iter().zip(percentages(&shares));
        let rows = rows.filter(|(_, percent)| *percent > 0);
        let rows: Vec<_> = rows
            .map(|(name, percent)| format!("{name} {percent}%"))
            .collect();
        (!rows.is_empty()).then(|| rows.join(", "))
    }

    fn data(&self, pool: &Pool) -> Option<String> {
        let forecast = pool.forecast.as_ref();
        let quality = forecast.and_then(|forecast| match forecast.quality() {
            Quality::Learning => Some("collecting data"),
            Quality::Stale => Some("stale"),
            Quality::Degraded => Some("degraded"),
            Quality::Fresh | Quality::Unspecified => None,
        });
        let confidence = forecast
            .map(ForecastComputed::confidence)
            .filter(|&confidence| confidence != Confidence::Unspecified)
            .map(|confidence| format!("{} confidence", word(confidence.as_str_name())));
        let age = pool.observed_at.map(|time| {
            format!(
                "the provider's last reading is {} old",
                duration(-self.seconds_until(time))
            )
        });
        let parts: Vec<_> = [quality.map(str::to_owned), confidence, age]
            .into_iter()
            .flatten()
            .collect();
        (!parts.is_empty()).then(|| parts.join(", "))
    }

    pub fn seconds_until(&self, time: Timestamp) -> f64 {
        seconds_between(self.list.now.unwrap_or_default(), time)
    }
}

pub fn state(pool: &Pool) -> State {
    pool.forecast
        .as_ref()
        .map(ForecastComputed::state)
        .unwrap_or_default()
}

/// An enum's value as people write it: `VERDICT_APPROVE` is `approve`.
pub fn word(name: &str) -> String {
    name.split_once('_')
        .map_or(name, |(_, word)| word)
        .to_lowercase()
        .replace('_', " ")
}

/// A pool as an answer gives it, on one line.
pub fn brief(outlook: &Outlook) -> String {
    let balance = format!(
        "{}: {}",
        outlook.pool_id,
        left(
            whole_tokens(outlook.remaining, &outlook.pool_id),
            outlook.limit,
            ""
        )
    );
    match outlook.state() {
        State::Unspecified => balance,
        state => format!(
            "{balance}; {}: {}",
            word(state.as_str_name()),
            exhaustion(state, outlook.risk, outlook.tte)
        ),
    }
}

/// Whether the quota will last, and if not, for how long. It suits any kind of window.
pub fn exhaustion(state: State, risk: f64, tte: Option<TimeToExhaustion>) -> String {
    exhaustion_by(false, state, risk, tte)
}

fn exhaustion_by(
    has_reset: bool,
    state: State,
    risk: f64,
    tte: Option<TimeToExhaustion>,
) -> String {
    let (before, until) = match has_reset {
        true => (" before the reset", " until the reset"),
        false => ("", ""),
    };
    let TimeToExhaustion {
        p50_seconds,
        p90_seconds,
        ..
    } = tte.unwrap_or_default();
    let chance = format!("{} risk of running out{before}", percent(risk));
    match (p50_seconds, p90_seconds) {
        (Some(likely), _) if likely <= 0.0 => "used up".to_owned(),
        (Some(likely), Some(early)) if risk >= 0.5 => {
            format!(
                "runs out in about {} (P90 {}); {chance}",
                duration(likely),
                duration(early)
            )
        }
        (_, Some(early)) if state != State::Green => {
            format!("could run out in {} (P90); {chance}", duration(early))
        }
        _ => format!("should last{until} ({} risk)", percent(risk)),
    }
}

/// A bucket refills by fractions, and nobody can spend part of a token. `name` is a unit or a pool id.
fn whole_tokens(amount: Option<f64>, name: &str) -> Option<f64> {
    amount.map(|amount| {
        if name.ends_with("tokens") {
            amount.floor()
        } else {
            amount
        }
    })
}

fn left(remaining: Option<f64>, limit: Option<f64>, unit: &str) -> String {
    let space = if unit.is_empty() { "" } else { " " };
    match (remaining, limit) {
        (Some(remaining), Some(limit)) => format!(
            "{} of {}{space}{unit} left",
            amount(remaining),
            amount(limit)
        ),
        (Some(remaining), None) => format!("{}{space}{unit} left", amount(remaining)),
        (None, _) => "its limit is not known yet".to_owned(),
    }
}

/// The forecast in a sentence. Slots come back as calls end, so they have none.
pub fn prospect(pool: &Pool) -> Option<String> {
    if pool.kind() == WindowKind::Concurrency {
        return None;
    }
    let Some(forecast) = &pool.forecast else {
        return Some("none yet".to_owned());
    };
    let risk = forecast
        .risk
        .unwrap_or_default()
        .probability_exhaustion_before_reset;
    let has_reset = pool.kind() == WindowKind::Fixed;
    let prospect = exhaustion_by(has_reset, forecast.state(), risk, forecast.tte);
    Some(match forecast.burn_rate.as_ref().map(|burn| burn.mean) {
        Some(per_second) if per_second > 0.0 => {
            format!("{prospect}; demand is {}", rate(per_second))
        }
        _ => prospect,
    })
}

fn rate(per_second: f64) -> String {
    let (count, period) = match per_second {
        1.0.. => (per_second, "a second"),
        _ if per_second * 60.0 >= 1.0 => (per_second * 60.0, "a minute"),
        _ => (per_second * 3600.0, "an hour"),
    };
    let step = if count < 100.0 { 10.0 } else { 1.0 };
    format!("{} {period}", amount((count * step).round() / step))
}

fn projection(forecast: &ForecastComputed) -> Option<String> {
    let projection = forecast.projection.as_ref()?;
    let [mean, lower, upper] = [projection.mean, projection.lower, projection.upper].map(percent);
    Some(format!(
        "heading for {mean} of the limit (80% interval {lower} to {upper})"
    ))
}

fn record(pool: &Pool) -> Option<String> {
    let record = pool.calibration.filter(|record| record.scored > 0)?;
    Some(format!(
        "the 80% interval covered the outcome in {} of the last {} projections",
        record.covered, record.scored
    ))
}

fn slices(slices: &PoolSlices) -> String {
    let (own, peers) = (amount(slices.own), amount(slices.peers));
    let held = format!("this sidecar holds a slice of {own}, and its peers {peers}");
    match slices.conflict.as_str() {
        "" => held,
        conflict => format!("{held}; {conflict}"),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn a_pool_is_described_in_full() {
        let status = Status {
            list: from_value(json!({"now": "2027-01-15T08:00:00Z", "pools": [{
                "id": "github/core", "limit": 5000, "remaining": 1200, "unit": "requests",
                "kind": "WINDOW_KIND_FIXED", "reset_at": "2027-01-15T08:41:00Z",
                "leased": 3, "waiters": 2, "notice": "paused for 1 min",
                "observed_at": "2027-01-15T07:57:00Z", "calibration": {"scored": 10, "covered": 8},
                "forecast": {
                    "state": "STATE_RED", "quality": "QUALITY_STALE", "confidence": "CONFIDENCE_LOW",
                    "tte": {"p50_seconds": 360, "p90_seconds": 300}, "burn_rate": {"mean": 0.5},
                    "risk": {"probability_exhaustion_before_reset": 0.97},
                    "projection": {"mean": 1.4, "lower": 1.2, "upper": 1.6},
                },
            }]}))
            .unwrap(),
            top_identities: from_value(json!([
                {"pool_id": "github/core", "identity_id": "crawler", "share": 0.62},
                {"pool_id": "github/search", "identity_id": "ci", "share": 1},
            ]))
            .unwrap(),
            top: 1,
        };
        let pool = &status.list.pools[0];
        assert_eq!(
            status.balance(pool),
            "1,200 of 5,000 requests left, 3 in flight, 2 waiting, resets in 41 min"
        );
        let details: Vec<_> = status
            .details(pool)
            .into_iter()
            .map(|(_, text)| text)
            .collect();
        assert_eq!(
            details,
            [
                "paused for 1 min",
                "runs out in about 6 min (P90 5 min); 97% risk of running out before the reset; demand is 30 a minute",
                "heading for 140% of the limit (80% interval 120% to 160%)",
                "the 80% interval covered the outcome in 8 of the last 10 projections",
                "crawler 62%, (others) 38%",
                "stale, low confidence, the provider's last reading is 3 min old",
            ]
        );
    }
}
