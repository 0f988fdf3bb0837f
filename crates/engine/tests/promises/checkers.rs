//! Judges the three promises from answers, events and `ListPools`.

use std::collections::{BTreeMap, BTreeSet};

use forepace_engine::{Answer, Call, Command, Engine, Output, Span, Time};
use forepace_proto::{
    AskRequest, AskResponse, Event, ListPoolsRequest, Pool, Urgency, Verdict, WindowKind,
    event::Kind,
};

use crate::{
    Findings, Promise,
    plan::{FORECAST_INTERVAL, WINDOW},
};

const WAITS_BESIDE_LESS_URGENT: &str = "waits beside less urgent work";
const WAITS_EXPLAINED: &str = "waits that needed a reason";
const RETURNS: &str = "returns on time with nothing changed";
pub const CHECKS: [&str; 3] = [WAITS_BESIDE_LESS_URGENT, WAITS_EXPLAINED, RETURNS];

/// A throttled caller keeps its place for this long after its time.
const GRACE: Span = Span::SECOND;
/// The longest that a crowd's release may take, with the second that a provider's reset may lag.
const RELEASE: Span = Span::seconds(11);
/// What a learned pool may keep in hand for the provider's rounding, as a part of its limit.
const HEADROOM: f64 = 0.05;

/// A call that has been asked for and not yet approved.
struct Wait {
    ask: AskRequest,
    /// When it was first expected to go.
    expected_at: Option<Time>,
    /// The time that it was last told to come back at. Absent while the daemon holds it.
    told: Option<Time>,
    /// What it had been told when it came back.
    came_back_for: Option<Time>,
    /// By pool, what has been taken since by work that is as urgent, or by a corrected count.
    lost: BTreeMap<String, f64>,
    /// Less urgent calls that were approved since it began to wait.
    overtaken_by: usize,
    /// A provider has paused or reshaped a pool since, so the first expected time means nothing.
    is_void: bool,
    /// Since it was last told a time, a count has risen, or somebody has come who is more urgent, or
    /// as urgent and has had less.
    has_news: bool,
    /// When there was last a reason for it to wait.
    explained_at: Time,
}

#[derive(Default)]
pub struct Checkers {
    pub findings: Findings,
    waits: BTreeMap<String, Wait>,
    pools: BTreeMap<String, Pool>,
    identities: BTreeSet<String>,
    /// The approvals of the last window.
    served: Vec<(Time, AskRequest)>,
    /// Until when a crowd may be in the middle of its release.
    releasing_until: Time,
}

fn rank(urgency: Urgency) -> usize {
    let order = [
        Urgency::Background,
        Urgency::Normal,
        Urgency::High,
        Urgency::Critical,
    ];
    order.iter().position(|each| *each == urgency).unwrap()
}

fn pools(engine: &Engine, now: Time) -> BTreeMap<String, Pool> {
    let list = engine.list_pools(&ListPoolsRequest::default(), now).pools;
    list.into_iter()
        .map(|pool| (pool.id.clone(), pool))
        .collect()
}

fn window(pool: &Pool) -> Span {
    pool.window.map(Span::from).unwrap_or_default()
}

fn dry_run(engine: &mut Engine, ask: &AskRequest, now: Time) -> AskResponse {
    let (mut ask, mut out) = (ask.clone(), Output::default());
    (ask.dry_run, ask.explain) = (true, true);
    let call = Command::Call {
        caller: 0,
        call: Call::Ask(ask),
        grant: None,
    };
    engine.decide(call, now, &mut out);
    match out.answers.pop() {
        Some((_, Ok(Answer::Ask(answer)))) if out.answers.is_empty() => answer,
        other => panic!("a dry run changed something: {other:?}, {:?}", out.answers),
    }
}

/// What the daemon says that it holds back, by pool.
fn held(answer: &AskResponse) -> impl Iterator<Item = (&String, f64)> {
    let explanations = answer.explanations.iter();
    explanations
        .filter_map(|each| Some((&each.pool_id, each.values.get("pool.held")?.parse().ok()?)))
}

impl Checkers {
    fn count(&mut self, what: &'static str) {
        *self.findings.tally.entry(what).or_default() += 1;
    }

    fn broke(&mut self, promise: Promise, ask: &AskRequest, now: Time, saw: String) {
        let (at, urgency) = (now.as_seconds() % 1e4, ask.urgency());
        let who = format!(
            "{} ({urgency:?}, call {}, {:?})",
            ask.identity, ask.request_id, ask.costs
        );
        let saw = format!("at {at:.3} s, {who} {saw}");
        self.findings.broken.entry(promise).or_insert(saw);
    }

    fn is_unsettled(&self, ask: &AskRequest) -> bool {
        let settled = |pool: &Pool| pool.limit.is_some() && pool.notice.is_empty();
        !ask.costs
            .keys()
            .all(|id| self.pools.get(id).is_some_and(settled))
    }

    pub fn asked(&mut self, ask: &AskRequest, now: Time) {
        self.identities.insert(ask.identity.clone());
        self.served
            .retain(|(at, _)| now - *at < Span::from_seconds(WINDOW));
        let mut had = BTreeMap::<String, f64>::new();
        let waiting = self
            .waits
            .values()
            .map(|wait| &wait.ask)
            .filter(|other| other.identity != ask.identity);
        for other in self.served.iter().map(|(_, ask)| ask).chain(waiting) {
            let parts = other
                .costs
                .iter()
                .filter_map(|(id, cost)| Some(cost / self.pools.get(id)?.limit?));
            *had.entry(other.identity.clone()).or_default() += parts.fold(0.0, f64::max);
        }
        for wait in self.waits.values_mut() {
            let is_owed = had.get(&ask.identity) < had.get(&wait.ask.identity);
            wait.has_news |= (rank(ask.urgency()), is_owed) > (rank(wait.ask.urgency()), false);
        }
        let wait = self.waits.entry(ask.request_id.clone()).or_insert(Wait {
            ask: ask.clone(),
            expected_at: None,
            told: None,
            came_back_for: None,
            lost: BTreeMap::new(),
            overtaken_by: 0,
            is_void: false,
            has_news: false,
            explained_at: now,
        });
        wait.came_back_for = wait.told.take().filter(|told| *told == now);
    }

    pub fn queued(&mut self, request_id: &str, expected: Span, now: Time) {
        if let Some(wait) = self.waits.get_mut(request_id) {
            wait.expected_at.get_or_insert(now + expected);
        }
    }

    pub fn before(&mut self, engine: &Engine, now: Time) {
        self.pools = pools(engine, now);
    }

    /// Notes what a command has changed, beyond its approvals.
    pub fn after(&mut self, engine: &Engine, events: &[Event], now: Time) {
        let before = std::mem::replace(&mut self.pools, pools(engine, now));
        let mut approved = BTreeMap::<&str, f64>::new();
        for event in events {
            match &event.kind {
                Some(Kind::IntentDecided(intent)) if intent.verdict() == Verdict::Approve => {
                    for cost in &intent.costs {
                        *approved.entry(&cost.pool_id).or_default() += cost.amount;
                    }
                }
                Some(Kind::ResetObserved(_)) => self.releasing_until = now + RELEASE,
                _ => {}
            }
        }
        for (id, pool) in &self.pools {
            let old = before.get(id).unwrap_or(pool);
            let taken = old.remaining.unwrap_or(0.0) - pool.remaining.unwrap_or(0.0);
            let risen = taken - approved.get(id.as_str()).unwrap_or(&0.0);
            // A count that is past its limit shows only in a later reset.
            let put_off = pool.remaining == Some(0.0)
                && old.reset_at.is_some()
                && pool.reset_at != old.reset_at
                && approved.is_empty();
            let is_fixed = pool.kind() == WindowKind::Fixed;
            let moved = is_fixed && old.reset_at.is_some() && pool.reset_at != old.reset_at;
            let reshaped =
                (old.limit, old.kind, old.window) != (pool.limit, pool.kind, pool.window);
            let paused = pool.limit.is_none() || !pool.notice.is_empty();
            let opened = is_fixed && old.reset_at.is_none() && pool.reset_at.is_some();
            if paused || opened {
                self.releasing_until = now + RELEASE;
            }
            for wait in self.waits.values_mut() {
                wait.is_void |= moved || reshaped || paused || put_off;
                wait.has_news |= moved || reshaped || paused || put_off || risen > 1e-3;
                if risen > 1e-3 {
                    *wait.lost.entry(id.clone()).or_default() += risen;
                }
            }
        }
    }

    pub fn answered(&mut self, ask: &AskRequest, answer: &AskResponse, now: Time) {
        let Some(mut wait) = self.waits.remove(&ask.request_id) else {
            return;
        };
        if wait.came_back_for.is_some() && !wait.has_news {
            self.count(RETURNS);
            if answer.verdict() != Verdict::Approve {
                let saw = format!("came back on time and heard: {}", answer.reason);
                self.broke(Promise::WaitsAreTrue, ask, now, saw);
            }
        }
        if answer.verdict() == Verdict::Approve {
            self.served.push((now, ask.clone()));
            if wait.overtaken_by > 0 && !wait.is_void {
                self.count(WAITS_BESIDE_LESS_URGENT);
            }
            for other in self.waits.values_mut() {
                if rank(ask.urgency()) < rank(other.ask.urgency()) {
                    other.overtaken_by += 1;
                    continue;
                }
                for (id, cost) in &ask.costs {
                    *other.lost.entry(id.clone()).or_default() += cost;
                }
            }
        } else if let Some(span) = answer.wait.map(Span::from) {
            wait.told = Some(now + span);
            wait.expected_at.get_or_insert(now + span);
            let is_unsettled = self.is_unsettled(ask);
            // News that has yet to move the callers ahead will move this one too.
            let is_displaced = wait.has_news && wait.came_back_for.is_some();
            let others_moving = self
                .waits
                .values()
                .any(|other| other.told.is_some() && other.has_news);
            wait.has_news = is_unsettled || is_displaced && others_moving;
            wait.is_void |= is_unsettled;
            self.waits.insert(ask.request_id.clone(), wait);
        }
    }

    /// Looks at everybody who waits.
    pub fn look(&mut self, engine: &mut Engine, now: Time) {
        self.pools = pools(engine, now);
        self.waits
            .retain(|_, wait| wait.told.is_none_or(|told| now <= told + GRACE));
        for id in self.waits.keys().cloned().collect::<Vec<_>>() {
            self.check_not_starved(&id, engine, now);
            self.check_has_a_reason(&id, engine, now);
        }
    }

    /// Less urgent work may pass a waiter only if the waiter still goes when it was expected to,
    /// allowing for what more urgent work, its equals and corrected counts have taken since.
    fn check_not_starved(&mut self, id: &str, engine: &mut Engine, now: Time) {
        let wait = &self.waits[id];
        let Some(expected_at) = wait
            .expected_at
            .filter(|_| wait.overtaken_by > 0 && !wait.is_void)
        else {
            return;
        };
        let time_to_regain = |(id, lost): (&String, &f64)| {
            let pool = &self.pools[id];
            let limits = lost / pool.limit.unwrap();
            match pool.kind() {
                WindowKind::Bucket => window(pool).scaled(limits),
                _ => (window(pool) + RELEASE).scaled((2.0 * limits).ceil()),
            }
        };
        let due = wait
            .lost
            .iter()
            .map(time_to_regain)
            .fold(expected_at + GRACE, |at, span| at + span);
        if now > due && held(&dry_run(engine, &wait.ask, now)).all(|(_, held)| held == 0.0) {
            let (late, others) = (now - expected_at, wait.overtaken_by);
            let saw = format!("is {late} late, and {others} less urgent calls went first");
            self.broke(Promise::NobodyStarves, &wait.ask.clone(), now, saw);
        }
    }

    /// Some pool must be too low for the call, beside the other waiters that may be ahead of it and
    /// what may be held for somebody else.
    fn check_has_a_reason(&mut self, id: &str, engine: &mut Engine, now: Time) {
        let wait = self.waits.get_mut(id).unwrap();
        let (ask, explained_at) = (
            wait.ask.clone(),
            std::mem::replace(&mut wait.explained_at, now),
        );
        if now <= self.releasing_until || self.is_unsettled(&ask) {
            return;
        }
        self.count(WAITS_EXPLAINED);
        let spare = |id: &String| {
            let ahead = self
                .waits
                .values()
                .filter(|other| rank(other.ask.urgency()) >= rank(ask.urgency()));
            let pool = &self.pools[id];
            let headroom = pool
                .observed_at
                .map_or(0.0, |_| HEADROOM * pool.limit.unwrap());
            pool.remaining.unwrap() - headroom - ahead.map(|other| other.ask.costs[id]).sum::<f64>()
        };
        if ask.costs.keys().any(|id| spare(id) < 1e-3) {
            return;
        }
        let may_hold = |id: &String| {
            let pool = &self.pools[id];
            let is_alone = self.identities.len() == 1 && pool.observed_at.is_none();
            let part = match pool.kind() {
                WindowKind::Fixed if is_alone => {
                    let left = pool
                        .reset_at
                        .map(|at| Time::from_micros(at.as_micros()) - now);
                    0.1 * left.map_or(1.0, |left| left.as_seconds() / window(pool).as_seconds())
                }
                _ if is_alone => 0.0,
                WindowKind::Bucket => 0.5,
                WindowKind::Rolling => 0.1,
                _ => 1.0,
            };
            part * pool.limit.unwrap()
        };
        // The explanation rounds what is held.
        let is_held = |(id, held): (&String, f64)| spare(id) < held.min(may_hold(id)) * 1.01 + 1e-3;
        let answer = dry_run(engine, &ask, now);
        // A throttled caller is judged by what it would hear if it asked now.
        let could_go = self.waits[id].told.is_some() && answer.verdict() == Verdict::Approve;
        if could_go || held(&answer).any(is_held) {
            return;
        }
        // When a hold falls, its waiters hear of that with the next forecast.
        let is_early = held(&answer).any(|(_, held)| held > 0.0)
            && now - explained_at < FORECAST_INTERVAL + GRACE;
        if is_early {
            self.waits.get_mut(id).unwrap().explained_at = explained_at;
        } else {
            let spare: Vec<_> = ask.costs.keys().map(spare).collect();
            let saw = format!("waits with {spare:.0?} to spare: {}", answer.reason);
            self.broke(Promise::NobodyWaitsForNothing, &ask, now, saw);
        }
    }
}
