//! The queue, as operators and dry runs see it.

use std::cmp::Reverse;

use foldhash::HashMap;
use forepace_proto::{self as proto, Backlog, Obstacle, WaitCause, WaitEnded};

use super::{Scheduler, Waiter};
use crate::{Span, Time, admission::Intent, why::describe_obstacle};

/// The clients ask again within 30 s, however long they are told to wait.
const SILENT_AFTER: Span = Span::seconds(120);

/// Those whom one pool holds up.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct HeldUp {
    pub connected: u32,
    backlog_calls: u32,
    /// A held call's time is kept up to date and a throttled caller's is not, so the first outranks.
    last_expected: Option<(bool, Time)>,
}

impl HeldUp {
    pub fn backlog(self) -> Option<Backlog> {
        self.last_expected.map(|(_, time)| Backlog {
            calls: self.backlog_calls,
            clears_at: Some(time.into()),
        })
    }
}

impl Waiter {
    fn obstacle(&self) -> Option<&Obstacle> {
        self.wait.as_ref()?.obstacle()
    }

    fn expected_at(&self) -> Option<Time> {
        self.wait.as_ref()?.expected_at
    }

    fn is_silent(&self, now: Time) -> bool {
        self.caller.is_none()
            && self
                .wait
                .as_ref()
                .is_some_and(|wait| now - wait.counted_until > SILENT_AFTER)
    }

    fn view(&self, now: Time) -> proto::Waiter {
        let Intent {
            identity,
            scope,
            urgency,
            costs,
            ..
        } = &self.intent;
        proto::Waiter {
            identity: identity.clone(),
            scope: scope.clone(),
            urgency: urgency.to_proto().into(),
            costs: (costs.iter().map(|cost| (cost.pool_id.clone(), cost.amount))).collect(),
            since: Some(self.since.into()),
            obstacle: self.obstacle().cloned(),
            waits_for: self.obstacle().map(describe_obstacle).unwrap_or_default(),
            expected_at: self.expected_at().map(Into::into),
            connected: self.caller.is_some(),
            silent: self.is_silent(now),
        }
    }
}

impl Scheduler {
    /// The first `top` of the wanted waiters, or with 0 all of them, and how many there are.
    pub fn list(
        &self,
        wanted: impl Fn(&Intent, &Obstacle) -> bool,
        top: usize,
        now: Time,
    ) -> (Vec<proto::Waiter>, usize) {
        let is_wanted = |w: &&Waiter| w.obstacle().is_some_and(|o| wanted(&w.intent, o));
        let mut waiters: Vec<_> = self.queue.iter().filter(is_wanted).collect();
        let total = waiters.len();
        let order = |w: &&Waiter| {
            (
                w.is_silent(now),
                Reverse(w.intent.urgency),
                w.since,
                w.place.fair.arrival,
            )
        };
        if (1..total).contains(&top) {
            waiters.select_nth_unstable_by_key(top, order);
            waiters.truncate(top);
        }
        waiters.sort_unstable_by_key(order);
        (
            waiters.into_iter().map(|waiter| waiter.view(now)).collect(),
            total,
        )
    }

    pub fn held_up_by_pool(&self, now: Time) -> HashMap<&str, HeldUp> {
        use WaitCause::{FairShare, Limit, Newcomers, UrgentWork};
        let mut pools = HashMap::<_, HeldUp>::default();
        for (waiter, obstacle) in self.queue.iter().filter_map(|w| Some((w, w.obstacle()?))) {
            let pool = pools.entry(obstacle.pool_id.as_str()).or_default();
            pool.connected += u32::from(waiter.caller.is_some());
            // A throttled caller with no claims is not expected back.
            if matches!(obstacle.cause(), Limit | UrgentWork | FairShare | Newcomers)
                && !waiter.claims.is_empty()
                && !waiter.is_silent(now)
            {
                pool.backlog_calls += 1;
                let expected = waiter
                    .expected_at()
                    .map(|time| (waiter.caller.is_some(), time));
                pool.last_expected = pool.last_expected.max(expected);
            }
        }
        pools
    }

    /// The waits of this identity that have yet to end.
    pub fn open_waits(&self, identity: &str, now: Time) -> Vec<WaitEnded> {
        let own = self.queue.iter().filter(|w| w.intent.identity == identity);
        own.filter_map(|waiter| waiter.wait_so_far(now)).collect()
    }

    /// The held call that a dry run stands for: the one with its request id, or else the last one
    /// like it. Clients make a dry run to learn why their call is held, and give it no id.
    pub(super) fn held_call_like(&self, intent: &Intent) -> Option<&Waiter> {
        let likeness = intent.likeness();
        let alike = self.queue.iter().filter(|waiter| {
            waiter.caller.is_some()
                && waiter.intent.urgency == intent.urgency
                && waiter.intent.identity == intent.identity
                && waiter.intent.likeness() == likeness
        });
        alike.max_by_key(|waiter| (intent.has_id_of(&waiter.intent), waiter.place.fair))
    }
}
