//! Why an identity's calls were slow, from the totals.

use forepace_proto::{
    ExplainWaitsRequest, ExplainWaitsResponse, Obstacle, PoolCalls, Share, WaitCause, WaitEnded,
    WaitTotal,
};

use crate::{
    Amount, OUTSIDE, Rejection,
    RejectionKind::Invalid,
    Span, State, Time, Urgency,
    ledger::{ObstacleWaits, is_secondary},
    names::{check_text, provider_of},
    rejection::valid,
};

const MOST_OTHERS: usize = 3;
/// A budget is advised only for an identity that spent at least this part of the pool.
const WORTH_A_BUDGET: f64 = 0.25;

/// An obstacle in words that follow "waits for".
pub fn describe_obstacle(obstacle: &Obstacle) -> String {
    let Obstacle { pool_id, name, .. } = obstacle;
    match obstacle.cause() {
        WaitCause::Limit => format!("the limit of {pool_id}"),
        WaitCause::UrgentWork => format!("quota held for more urgent work in {pool_id}"),
        WaitCause::FairShare => format!("others' fair shares of {pool_id}"),
        WaitCause::Newcomers => format!("quota held for newcomers in {pool_id}"),
        WaitCause::Budget if name.is_empty() => "a budget".into(),
        WaitCause::Budget => format!("the {name} budget"),
        WaitCause::Rule => format!("the rule {name:?} on {pool_id}"),
        WaitCause::Provider => format!("a pause after a refusal on {pool_id}"),
        WaitCause::Learning => format!("the first replies that tell the limit of {pool_id}"),
        WaitCause::Pause => format!("an operator's pause of {name}"),
        WaitCause::Fleet if pool_id.is_empty() => "a slice of a budget from the fleet".into(),
        WaitCause::Fleet => format!("a slice of {pool_id} from the fleet"),
        WaitCause::Unspecified => "something that this version does not know".into(),
    }
}

/// `open_waits` are those of the identity's calls that are in the queue.
pub(crate) fn explain(
    request: &ExplainWaitsRequest,
    mut open_waits: Vec<WaitEnded>,
    state: &State,
    now: Time,
) -> Result<ExplainWaitsResponse, Rejection> {
    let identity = request.identity.as_str();
    valid("identity", check_text(identity))?;
    if identity.is_empty() {
        return Err(Invalid.at("identity", "is needed"));
    }
    let time_of = |date| state.system_clock().time_of(date);
    let until = request.until.map_or(Time::NEVER, time_of);
    let since = request.since.map_or(until.min(now) - Span::DAY, time_of);
    if since > until {
        return Err(Invalid.at("since", "is after `until`"));
    }
    let question = Question {
        identity,
        since,
        until,
        state,
    };

    let mut totals = state.waits.of(identity).cloned().unwrap_or_default();
    for wait in &mut open_waits {
        // It has not left unserved.
        wait.approved = true;
        totals.add(wait, now);
    }
    let waits = totals.obstacles.iter();
    let mut waits: Vec<_> = waits
        .filter_map(|waits| question.wait_total(waits))
        .collect();
    let open_parts = open_waits.iter().flat_map(|wait| &wait.parts);
    for part in open_parts.filter(|_| (since..until).contains(&now)) {
        let total = waits
            .iter_mut()
            .find(|total| total.obstacle == part.obstacle);
        total.into_iter().for_each(|total| total.queued += 1);
    }
    waits.sort_by_cached_key(|total| {
        let waited = total.waited.map(Span::from);
        (
            std::cmp::Reverse((waited, total.calls)),
            total.waits_for.clone(),
        )
    });
    Ok(ExplainWaitsResponse {
        pools: question.calls(),
        waits,
        denied: whole(totals.denied.between(since, until)),
    })
}

struct Question<'a> {
    identity: &'a str,
    since: Time,
    until: Time,
    state: &'a State,
}

impl Question<'_> {
    fn calls(&self) -> Vec<PoolCalls> {
        let pools = self.state.live_pools().into_iter();
        let rows = pools
            .filter(|(id, _)| !is_secondary(id))
            .filter_map(|(id, pool)| {
                let spender = pool.spenders.identities.get(self.identity)?;
                Some(PoolCalls {
                    pool_id: id.to_string(),
                    calls: whole(spender.calls.between(self.since, self.until)),
                    amount: spender.totals.between(self.since, self.until).as_f64(),
                    unit: pool.unit(id).into(),
                })
            });
        rows.filter(|row| row.calls > 0 || row.amount > 0.0)
            .collect()
    }

    fn wait_total(&self, waits: &ObstacleWaits) -> Option<WaitTotal> {
        let (since, until, obstacle) = (self.since, self.until, waits.obstacle());
        let calls = whole(waits.calls.between(since, until));
        let seconds = waits.seconds.between(since, until);
        if calls == 0 && seconds == Amount::ZERO {
            return None;
        }
        let others = match obstacle.cause() {
            WaitCause::Pause | WaitCause::Learning => Vec::new(),
            _ => self.others(&obstacle.pool_id, waits),
        };
        Some(WaitTotal {
            waits_for: describe_obstacle(&obstacle),
            waited: Some(Span::from_micros(seconds.as_millionths()).into()),
            calls,
            unserved: whole(waits.unserved.between(since, until)),
            advice: self.advice(&obstacle, waits.urgency, others.first()),
            others,
            obstacle: Some(obstacle),
            queued: 0,
        })
    }

    /// Who else spent the pool in the hours of these waits.
    fn others(&self, pool_id: &str, waits: &ObstacleWaits) -> Vec<Share> {
        let Some(pool) = self.state.pool(pool_id) else {
            return Vec::new();
        };
        let bins = [&waits.seconds, &waits.calls].map(|totals| totals.bins(self.since, self.until));
        let mut hours: Vec<_> = bins
            .into_iter()
            .flatten()
            .map(|bin| (bin.0, bin.1))
            .collect();
        hours.sort_unstable();
        hours.dedup();
        // What emptied a long window may have been spent hours before anybody waited.
        let reach = pool.meter.as_ref().filter(|meter| !meter.is_slots());
        let reach = reach.map_or(Span::ZERO, |meter| meter.window());
        let reach = if reach > Span::HOUR {
            reach
        } else {
            Span::ZERO
        };
        let mut periods: Vec<(Time, Time)> = Vec::new();
        for (start, end) in hours {
            match periods.last_mut() {
                Some(last) if start - reach <= last.1 => last.1 = end,
                _ => periods.push((start - reach, end)),
            }
        }
        let spenders = pool.spenders.identities.iter().map(|(name, spender)| {
            let spent = periods
                .iter()
                .map(|(start, end)| spender.totals.between(*start, *end));
            (spent.sum::<Amount>(), name)
        });
        let mut spenders: Vec<_> = spenders
            .filter(|(spent, _)| *spent > Amount::ZERO)
            .collect();
        let total = spenders.iter().map(|(spent, _)| *spent).sum();
        spenders.sort_unstable_by_key(|&(spent, name)| (-spent, name));
        let others = spenders
            .into_iter()
            .filter(|(_, name)| *name != self.identity);
        let shares = others.take(MOST_OTHERS).map(|(spent, name)| Share {
            identity: name.to_string(),
            share: spent.over(total),
        });
        shares.collect()
    }

    fn advice(&self, obstacle: &Obstacle, urgency: Urgency, rival: Option<&Share>) -> String {
        let (Obstacle { pool_id, name, .. }, identity) = (obstacle, self.identity);
        let meter = self
            .state
            .pool(pool_id)
            .and_then(|pool| pool.meter.as_ref());
        let quota = meter.map_or_else(String::new, |meter| format!(" (now {})", meter.quota()));
        let higher_limit = format!("a higher limit on {pool_id}{quota}");
        let more_urgent =
            (urgency < Urgency::Critical).then(|| format!("an urgency above {}", urgency.word()));
        let rein_in = rival
            .filter(|rival| rival.share >= WORTH_A_BUDGET)
            .map(|rival| match rival.identity.as_str() {
                OUTSIDE => "governing the program that spends it unreported".to_owned(),
                rival => format!("a budget for {rival}"),
            });
        let remedies = match obstacle.cause() {
            WaitCause::Limit if rival.is_none() => {
                vec![Some(higher_limit), Some("fewer or smaller calls, as nobody else was spending".into())]
            }
            WaitCause::Limit => vec![more_urgent, rein_in, Some(higher_limit)],
            WaitCause::UrgentWork => vec![more_urgent, Some(higher_limit)],
            WaitCause::FairShare => {
                vec![Some(format!("a larger `weight` for {identity}")), more_urgent, rein_in]
            }
            WaitCause::Newcomers => {
                vec![Some("a smaller `policy.newcomer_share`".into()), Some(higher_limit)]
            }
            WaitCause::Budget => vec![
                Some("a larger budget".into()),
                Some(format!("`forepace adjust` if the count of {identity} is wrong")),
            ],
            WaitCause::Rule => vec![Some(format!("a change to the rule {name:?}"))],
            WaitCause::Provider => vec![
                Some(format!("declaring the provider's real limit for {pool_id}")),
                Some(format!("`forepace resume {}` after a mistaken report", provider_of(pool_id))),
            ],
            WaitCause::Learning => vec![Some(format!("declaring {pool_id} in the config, though a limit is learned only once"))],
            WaitCause::Pause => vec![Some(
                "an earlier `forepace resume`; `forepace events --type operator_intervened` shows who paused".into(),
            )],
            WaitCause::Fleet => vec![Some("a quicker way to Redis, or a higher limit".into())],
            WaitCause::Unspecified => Vec::new(),
        };
        Vec::from_iter(remedies.into_iter().flatten()).join(", or ")
    }
}

fn whole(count: Amount) -> u32 {
    count.as_f64() as u32
}
