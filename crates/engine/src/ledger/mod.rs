//! Everything that survives a restart: a fold over the log.

mod activity;
mod apply;
mod budget_views;
mod budgets;
mod curve;
mod demand;
mod fleet;
mod history;
mod interventions;
mod leases;
mod pool;
mod recent_use;
mod recorder;
mod score;
mod spend;
mod spenders;
mod stored;
mod system_clock;
mod totals;
pub(crate) mod upstream;
mod views;
mod waits;

use std::{collections::BTreeMap, sync::Arc};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

pub use self::system_clock::SystemClock;
pub(crate) use self::{
    apply::{amounts, is_secondary, named_amounts},
    budgets::{Account, Budgets},
    demand::Tier,
    interventions::{acted_at, intervention_key, is_for_everybody, kept_until, pause_end},
    leases::{Approval, Lease, LeaseId, Leases, RequestKey},
    pool::{Pool, Source},
    recorder::Recorder,
    spenders::{Spender, Spenders, Who},
    stored::Stored,
    waits::ObstacleWaits,
};
use self::{
    spend::Spend,
    upstream::{Estimates, Provider},
};
use crate::{Settings, Time, names::Name, recent::Recent};

/// The ledger, the leases and the forecasters' memory. Only [`State::apply`] changes it.
///
/// Snapshots store it by field name. A new field needs `#[serde(default)]`, and a renamed one a
/// migration.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct State {
    sequence: u64,
    time: Time,
    pub(crate) settings: Arc<Settings>,
    pub(crate) pools: HashMap<Name, Pool>,
    pub(crate) providers: BTreeMap<Name, Provider>,
    #[serde(default)]
    pub(crate) estimates: Estimates,
    pub(crate) budgets: Budgets,
    #[serde(default)]
    pub(crate) spend: Spend,
    pub(crate) leases: Leases,
    /// Reports without a lease that have been applied.
    pub(crate) reports: Recent<RequestKey, ()>,
    /// How many identities and scopes the pools track between them.
    spenders: usize,
    tidied_at: Time,
    /// This log's name in a fleet.
    pub(crate) member_id: Option<Name>,
    #[serde(default)]
    system_clock: SystemClock,
    #[serde(default)]
    pub(crate) interventions: interventions::Interventions,
    #[serde(default)]
    pub(crate) waits: waits::Waits,
    #[serde(skip)]
    pub(crate) now: Now,
}

/// The engine's time, which runs on between events. It is for checking calls, is no part of the
/// fold, and must never be read while an event is applied.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Now(pub Time);

impl PartialEq for Now {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl State {
    /// The sequence number of the last event applied.
    pub fn sequence(&self) -> u64 {
        self.sequence
    }

    /// The time of the last event applied.
    pub fn time(&self) -> Time {
        self.time
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn open_leases(&self) -> usize {
        self.leases.open_count()
    }

    pub(crate) fn pool(&self, id: &str) -> Option<&Pool> {
        self.pools.get(id).filter(|p| p.source != Source::Retired)
    }

    /// In order of id, so that what is done for each happens in a repeatable order.
    pub(crate) fn live_pools(&self) -> Vec<(&Name, &Pool)> {
        let mut pools: Vec<_> = self.pools.iter().collect();
        pools.retain(|(_, pool)| pool.source != Source::Retired);
        pools.sort_unstable_by_key(|(id, _)| *id);
        pools
    }
}
