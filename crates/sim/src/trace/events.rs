//! forepace's own log, as `export` and `events --json` print it. A call is an approval at the cost
//! that was reported for it, or usage that was reported without one.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{
    Format, Layout, TraceError, json,
    names::is_none,
    rows::{MAX_COST, Rows},
    text::Text,
    time::Dates,
};

pub(super) fn is_event(line: &Value) -> bool {
    let kinds = [
        "intent_decided",
        "usage_observed",
        "policy_updated",
        "forecast_computed",
    ];
    line.get("forepace_format").is_some()
        || line.get("sequence").is_some() && kinds.iter().any(|kind| line[kind].is_object())
}

#[derive(Default)]
pub(super) struct Events {
    /// Every pool that was spent from.
    pools: BTreeSet<String>,
    dates: Dates,
}

impl Events {
    pub fn read(&mut self, log: Text, format: &Format, rows: &mut Rows) -> Result<(), TraceError> {
        let counts_calls = format.cost_column.as_deref().is_some_and(is_none);
        if format.time_column.is_some() || format.cost_column.is_some() && !counts_calls {
            let problem = "forepace's events have no columns to choose; choose a pool with --pool";
            return Err(TraceError::Invalid(problem.into()));
        }
        let identity = Some(format.identity_column.as_deref().unwrap_or("identity"));
        let identity = identity.filter(|name| !is_none(name));
        json::for_each_entry(log, rows, |event, place, rows| {
            let skipped = self.read_event(event, format, identity, rows)?;
            skipped.inspect(|reason| rows.skip(reason, place));
            Ok(())
        })?;
        let layout = Layout {
            kind: "forepace's events".into(),
            time: "time".into(),
            cost: (!counts_calls).then(|| "each call's report, or else its approval".into()),
            identity: identity.map(Into::into),
        };
        rows.add_layout(layout, true)
    }

    /// Gives the reason if the event adds no row.
    fn read_event(
        &mut self,
        event: &Value,
        format: &Format,
        identity: Option<&str>,
        rows: &mut Rows,
    ) -> Result<Option<&'static str>, TraceError> {
        if let Some(lease) = event["lease_cancelled"]["lease_id"].as_str() {
            rows.withdraw(lease);
            return Ok(Some("a cancellation"));
        }
        let (decision, usage) = (&event["intent_decided"], &event["usage_observed"]);
        let call = match decision["verdict"].as_str() {
            Some("VERDICT_APPROVE") => decision,
            Some(_) => return Ok(Some("not approved")),
            None if usage.is_object() => usage,
            None => return Ok(Some("no usage")),
        };
        let Some(amount) = self.amount(call, format) else {
            return Ok(Some("another pool"));
        };
        let time = event["time"]
            .as_str()
            .and_then(|time| self.dates.parse(time));
        let Some(seconds) = time.and_then(|time| time.either()) else {
            return Ok(Some("no time"));
        };
        let cost = if format.cost_column.is_some() {
            1.0
        } else {
            amount
        };
        let identity = identity.map(|path| json::field(call, path).as_str().unwrap_or_default());
        let unleased = || format!("{} {seconds}", event["sequence"]);
        let id = call["lease_id"].as_str().filter(|id| !id.is_empty());
        let id = id.map_or_else(unleased, Into::into);
        let Some(row) = rows.push_once(id.as_str(), seconds, identity, cost)? else {
            return Ok(None);
        };
        if usage["estimate_stands"] == true {
            row.cost = row.cost.max(cost);
        } else if usage.is_object() {
            row.cost = cost;
        }
        Ok(Some("a call already counted"))
    }

    /// What the call spent of the chosen pool. With none chosen there must be only one, which
    /// `finish` checks.
    fn amount(&mut self, call: &Value, format: &Format) -> Option<f64> {
        let mut amount = None;
        for cost in call["costs"].as_array()? {
            let pool = cost["pool_id"].as_str().unwrap_or_default();
            if !self.pools.contains(pool) {
                self.pools.insert(pool.into());
            }
            if format.pool.as_deref().is_none_or(|chosen| chosen == pool) {
                amount = Some(
                    json::number(&cost["amount"])
                        .unwrap_or(0.0)
                        .clamp(0.0, MAX_COST),
                );
            }
        }
        amount
    }

    pub fn finish(&self, format: &Format, rows: &mut Rows) -> Result<(), TraceError> {
        let Some(first) = self.pools.first() else {
            return Ok(());
        };
        let pools: Vec<_> = self.pools.iter().map(String::as_str).take(50).collect();
        let problem = match &format.pool {
            None if pools.len() > 1 => "it has calls on several pools".to_owned(),
            Some(pool) if !self.pools.contains(pool) => format!("it has no call on {pool:?}"),
            pool => {
                rows.summary.pool = Some(pool.as_ref().unwrap_or(first).clone());
                return Ok(());
            }
        };
        Err(TraceError::Invalid(format!(
            "{problem}; choose among {} with --pool",
            pools.join(", ")
        )))
    }
}
