//! What to tell the authority and ask of it.

use std::collections::BTreeMap;

use forepace_proto::{FleetObserved, SliceReturned, event::Kind as Event};

use super::{
    AccountRequest, Fleet, LocalDemand, SyncRequest,
    link::{BUDGETS_SHARD, Key, account, busy_interval, shard_of, slice_life},
    reply::interval,
};
use crate::{
    Amount, Span, Time,
    ledger::Recorder,
    ledger::{Pool, Source},
    meter::{Escrow, Meter},
    names::Name,
};

const ACCOUNTS_PER_BATCH: usize = 200;
/// However many pools lie idle here, following them takes no more exchanges a second than this.
const IDLE_ACCOUNTS_PER_SECOND: i64 = 50;
/// The shard of a provider that has no pool here is visited once in so many intervals.
const IDLE_SHARD_INTERVALS: i64 = 10;

/// A request whose reply is awaited.
#[derive(Debug)]
pub(super) struct Sent {
    pub request: SyncRequest,
    pub at: Time,
    /// For each account, how it stood.
    pub before: Vec<Before>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Before {
    pub escrow: Escrow,
    pub window: Option<(Time, Time)>,
}

impl Fleet {
    /// The exchanges that are due. No more are given until their results come back.
    pub fn requests(&mut self, demand: &impl LocalDemand, log: &mut Recorder) -> Vec<SyncRequest> {
        let now = log.now();
        self.serial = now.max(self.serial + Span::from_micros(1));

        let shards = self.shards.iter().filter(|(_, shard)| shard.due <= now);
        let mut batch: BTreeMap<Name, Vec<_>> =
            shards.map(|(name, _)| (name.clone(), Vec::new())).collect();
        // There will be no exchange after the last.
        let most = if self.leaving {
            usize::MAX
        } else {
            ACCOUNTS_PER_BATCH
        };
        let due: Vec<Key> = std::iter::from_fn(|| self.due.pop_due(now))
            .take(most)
            .collect();
        for key in due {
            match self.account_request(&key, demand, log) {
                Some(account) => batch
                    .entry(shard_of(&key).into())
                    .or_default()
                    .push(account),
                None => drop(self.links.remove(&key)),
            }
        }
        for (name, accounts) in batch {
            let sent = self.shard_request(name, accounts, log);
            self.sent.push(sent);
        }
        self.sent.iter().map(|sent| sent.request.clone()).collect()
    }

    fn shard_request(
        &mut self,
        name: Name,
        accounts: Vec<(AccountRequest, Before)>,
        log: &Recorder,
    ) -> Sent {
        let provider = log.state().settings.providers.get(name.as_str());
        let offered = self.shards.get(&name).is_some_and(|shard| shard.can_poll);
        let can_poll = offered && provider.is_some_and(|provider| provider.polls(&name));
        let behind = self.due.next().is_some_and(|due| due <= log.now());
        let in_use = can_poll
            || name == BUDGETS_SHARD
            || !accounts.is_empty()
            || log.state().pools.keys().any(|id| shard_of(id) == name);
        let every = self.membership.interval * if in_use { 1 } else { IDLE_SHARD_INTERVALS };
        let (due, pause) = (self.next_beat(every, log.now()), self.pause());
        let shard = self.shards.entry(name.clone()).or_default();
        // Every pool is followed anyway. Only on the beat, or each reply could bring on another.
        let follows_changes = name == BUDGETS_SHARD && shard.due <= log.now();
        shard.due = due;
        let (accounts, before) = accounts.into_iter().unzip();
        let request = SyncRequest {
            shard: name.into(),
            member: self.membership.id.clone(),
            serial: self.serial,
            born_at: shard.born_at,
            members: shard.members,
            pause,
            presence: every * 3 + Span::SECOND,
            present_until: shard.present_until,
            behind,
            can_poll,
            leaving: self.leaving,
            notes: std::mem::take(&mut shard.notes),
            cursor: shard.cursor.clone(),
            changes_after: follows_changes.then_some(shard.changes_after),
            interventions: shard.take_interventions(log.state(), log.now()),
            interventions_after: shard.interventions_after,
            accounts,
        };
        Sent {
            request,
            at: log.now(),
            before,
        }
    }

    /// Nothing if the account is gone, or is a budget with nothing left to say.
    fn account_request(
        &mut self,
        key: &Key,
        demand: &impl LocalDemand,
        log: &mut Recorder,
    ) -> Option<(AccountRequest, Before)> {
        let (now, account) = (log.now(), account(key));
        Self::begin_sharing(key, self.unshared.remove(key).unwrap_or_default(), log);
        let meter = log.state().shared_meter(&account)?;
        let link = self.links.get_mut(key)?;
        let busy = busy_interval(meter, self.membership.interval);
        let target = if self.leaving {
            Amount::ZERO
        } else {
            link.target(meter, busy, now)
        };
        let (first, waiting) = match demand.awaiting_slice(key) {
            None if now < link.missed_until && !self.leaving => (link.cost, link.cost),
            line => line.unwrap_or_default(),
        };

        let mut escrow = meter.escrow(now)?;
        let keep = link.keep(meter, escrow, (first, waiting), target, now);
        let returned = escrow.slice - keep;
        escrow.slice = keep;
        // Redis counts an overdraft as spent, which squares it. Slots are squared by coming back.
        let usable = if meter.is_slots() {
            keep
        } else {
            keep.at_least_zero()
        };
        let need = if waiting > Amount::ZERO {
            (waiting - usable).at_least_zero()
        } else {
            waiting
        };
        link.low_water = Amount::from_millionths(i64::MIN);
        link.asked_at = now;
        let cost = link.cost;
        let ((floor, told_end_in), ended_early) = (link.floor(meter, now), link.ended_early);

        let pool = log.state().pool(&account.pool_id);
        let totals = pool
            .map(|pool| pool.demand.own_totals())
            .unwrap_or_default();
        let told = link.demand_told.replace(totals).unwrap_or(totals);
        let in_use = link.is_in_use(meter, now);
        let holds_slots = meter.is_slots() && escrow.spent > Amount::ZERO;
        let every = if in_use { busy } else { self.idle_interval() };
        if in_use || holds_slots || pool.is_some() {
            self.visit_every(key, if holds_slots { busy } else { every }, now);
        }

        let clock = self
            .shards
            .get(shard_of(key))
            .map(|shard| shard.clock_offset);
        let request = AccountRequest {
            key: key.to_string(),
            interval: every.max(self.membership.interval),
            leased: pool.map(|pool| pool.newly_leased).unwrap_or_default(),
            reserved: (log.state().budgets).own_reservations(&account.budget_id, &account.holder),
            keep: keep.at_least_zero(),
            need,
            least: (first - usable).at_least_zero().min(need),
            extra: (waiting + target - usable - need).clamp(Amount::ZERO, target),
            cost,
            floor,
            told_end_in,
            ended_early,
            demand: std::array::from_fn(|urgency| {
                Amount::from_f64(totals[urgency] - told[urgency])
            }),
            weights: demand.weights(&account.pool_id),
            ..Self::standing(meter, escrow, clock.unwrap_or_default(), log)
        };
        let before = Before {
            escrow,
            window: meter.current_window(now),
        };
        if returned > Amount::ZERO {
            let (account, amount) = (Some(account), returned.as_f64());
            log.record(Event::SliceReturned(SliceReturned { account, amount }));
        }
        Some((request, before))
    }

    /// The part of a request that says how the account stands here.
    fn standing(
        meter: &Meter,
        escrow: Escrow,
        clock_offset: Span,
        log: &Recorder,
    ) -> AccountRequest {
        let (now, quota) = (log.now(), meter.quota());
        let aligned = quota.window.aligned_in.is_some();
        let lease_ttl = log.state().settings.policy.lease_ttl.0;
        AccountRequest {
            kind: quota.kind,
            limit: quota.limit,
            window: meter.window(),
            terms: quota.to_string(),
            edges: aligned.then(|| {
                let mut on_redis = quota.window.clone();
                on_redis.clock_offset = Span::ZERO;
                on_redis.edges(now + clock_offset)
            }),
            // A slot may be taken at the end of the slice's life, and held for a lease's.
            life: slice_life(meter)
                + if meter.is_slots() {
                    lease_ttl
                } else {
                    Span::ZERO
                },
            acked: escrow.acked,
            window_id: escrow.window.map(|(start, _)| start),
            window_end: escrow.window.map(|(_, end)| end),
            ended: escrow.ended,
            spent: escrow.spent,
            refunded: escrow.refunded,
            // Redis cuts the window into other slices, so allow for one of them.
            refunded_from: (escrow.refunded_from - now - meter.window() / 100).max(Span::ZERO),
            view: meter.used(now) + escrow.peers_slices,
            ..AccountRequest::default()
        }
    }

    /// Gives an account its escrow. What it spent before the fleet, it brings along.
    fn begin_sharing(key: &str, while_learning: Amount, log: &mut Recorder) {
        let (now, account) = (log.now(), account(key));
        let meter = log.state().shared_meter(&account);
        let Some(meter) = meter.filter(|meter| meter.escrow(now).is_none()) else {
            return;
        };
        // A learned pool's count is the provider's, which every peer has too. Only the calls that
        // taught it the limit, and those in flight, are this sidecar's to bring.
        let learned = log
            .state()
            .pool(key)
            .filter(|pool| pool.source == Source::Learned);
        let own = |pool: &Pool| pool.leased.max(while_learning.min(meter.used(now)));
        let begun = FleetObserved {
            used: meter.used(now).as_f64(),
            own_spent: learned.map_or(meter.used(now), own).as_f64(),
            local_window: meter.current_window(now).map(interval),
            account: Some(account),
            ..FleetObserved::default()
        };
        log.record(Event::FleetObserved(Box::new(begun)));
    }

    /// The time between exchanges for an account that is not in use.
    fn idle_interval(&self) -> Span {
        (Span::SECOND * self.links.len() as i64 / IDLE_ACCOUNTS_PER_SECOND)
            .max(self.membership.interval)
    }

    fn visit_every(&mut self, key: &Key, every: Span, now: Time) {
        self.due.set(key.clone(), Some(self.next_beat(every, now)));
    }

    /// The next multiple of `every`, so that accounts fall due together and share an exchange. Each
    /// member has its own phase, so that the fleet's exchanges are spread out.
    fn next_beat(&self, every: Span, now: Time) -> Time {
        let phase = xxhash_rust::xxh3::xxh3_64(self.membership.id.as_bytes()) % 60_000_000;
        let phase = Span::from_micros(phase as i64);
        (now + phase).floor(every) + every - phase
    }
}
