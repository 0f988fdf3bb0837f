//! Open leases, and the memory that makes retries and late reports harmless.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    sync::Arc,
};

use forepace_proto::{Bill, CallEstimate};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed, xxh3_128_with_seed};

use super::{budgets::Draw, spenders::Who};
use crate::{
    Amount, Time, Urgency,
    limits::{EXPIRED_LEASE_MEMORY, REQUEST_MEMORY},
    meter::Receipt,
    names::Name,
    recent::Recent,
};

/// The sequence number of the approval, and part of its time, so that an id from another data
/// directory does not name a lease of this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct LeaseId(u64, u32);

impl LeaseId {
    pub fn new(sequence: u64, time: Time) -> Self {
        Self(sequence, time.as_micros() as u32)
    }

    pub fn parse(text: &str) -> Option<Self> {
        let (sequence, time) = text.split_once('-')?;
        let time = u32::from_str_radix(time, 16).ok()?;
        Some(Self(sequence.parse().ok()?, time))
    }

    pub fn sequence(self) -> u64 {
        self.0
    }
}

impl fmt::Display for LeaseId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:x}", self.0, self.1)
    }
}

/// A digest of a request id and the identity that chose it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct RequestKey(u64, u64);

impl RequestKey {
    pub fn new(identity: &str, request_id: &str) -> Option<Self> {
        (!request_id.is_empty()).then(|| Self::digest(request_id, xxh3_64(identity.as_bytes())))
    }

    /// For an intent with no request id, whose retries can be known only by their likeness.
    pub fn of_likeness<'a>(who: Who, costs: impl Iterator<Item = (&'a str, Amount)>) -> Self {
        let seed = digest_costs(costs).wrapping_add(who.urgency as u64);
        Self::digest(who.scope, xxh3_64_with_seed(who.identity.as_bytes(), seed))
    }

    fn digest(text: &str, seed: u64) -> Self {
        let hash = xxh3_128_with_seed(text.as_bytes(), seed);
        Self((hash >> 64) as u64, hash as u64)
    }
}

fn digest_costs<'a>(costs: impl Iterator<Item = (&'a str, Amount)>) -> u64 {
    costs.fold(0, |hash, (pool_id, amount)| {
        xxh3_64_with_seed(pool_id.as_bytes(), hash ^ amount.as_millionths() as u64)
    })
}

/// What a request id was given.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Approval(LeaseId, u64);

impl Approval {
    pub fn new<'a>(lease: LeaseId, costs: impl Iterator<Item = (&'a str, Amount)>) -> Self {
        Self(lease, digest_costs(costs))
    }

    pub fn lease(self) -> LeaseId {
        self.0
    }

    /// The lease, if it was for these costs.
    pub fn lease_for<'a>(self, costs: impl Iterator<Item = (&'a str, Amount)>) -> Option<LeaseId> {
        (self.1 == digest_costs(costs)).then_some(self.0)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Charge {
    pub pool: Name,
    pub amount: Amount,
    pub receipt: Receipt,
    /// How many resets the pool had had when this was granted.
    pub resets: u32,
    /// The name that budgets know the pool by, if that is another.
    #[serde(default)]
    pub asked_as: Option<Name>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lease {
    pub identity: Name,
    pub scope: Name,
    #[serde(rename = "level")]
    pub urgency: Urgency,
    pub granted_at: Time,
    pub expires_at: Time,
    pub request: Option<RequestKey>,
    pub charges: SmallVec<[Charge; 1]>,
    pub draws: Vec<Draw>,
    #[serde(default, with = "super::stored::optional")]
    pub call: Option<Box<CallEstimate>>,
    #[serde(default, with = "super::stored::optional")]
    pub worst_case: Option<Box<Bill>>,
}

impl Lease {
    /// What a call that was never asked for is settled against.
    pub fn empty(identity: &str, scope: &str, urgency: Urgency, now: Time) -> Self {
        Self {
            identity: identity.into(),
            scope: scope.into(),
            urgency,
            granted_at: now,
            expires_at: now,
            request: None,
            charges: SmallVec::new(),
            draws: Vec::new(),
            call: None,
            worst_case: None,
        }
    }

    pub fn who(&self) -> Who<'_> {
        Who {
            identity: &self.identity,
            scope: &self.scope,
            urgency: self.urgency,
        }
    }

    pub fn covers(&self, pool_id: &str) -> bool {
        self.charges.iter().any(|charge| charge.pool == pool_id)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Leases {
    /// In order, since leases come and go roughly so, which keeps the ones in use in the cache.
    /// Shared, so that a snapshot's copy is cheap.
    open: BTreeMap<LeaseId, Arc<Lease>>,
    by_expiry: BTreeSet<(Time, LeaseId)>,
    expired: Recent<LeaseId, Arc<Lease>>,
    approvals: Recent<RequestKey, Approval>,
}

impl Leases {
    pub fn open_count(&self) -> usize {
        self.open.len()
    }

    pub fn get_open(&self, id: LeaseId) -> Option<&Lease> {
        self.open.get(&id).map(Arc::as_ref)
    }

    /// An open or expired lease that still awaits its report.
    pub fn get_unsettled(&self, id: LeaseId) -> Option<&Lease> {
        self.get_open(id)
            .or_else(|| self.expired.get(&id).map(Arc::as_ref))
    }

    /// The same, by an id as callers write it.
    pub fn get_by_text(&self, id: &str) -> Option<&Lease> {
        self.get_unsettled(LeaseId::parse(id)?)
    }

    pub fn by_expiry(&self) -> impl Iterator<Item = (Time, LeaseId)> {
        self.by_expiry.iter().copied()
    }

    pub fn next_expiry(&self) -> Option<Time> {
        self.by_expiry.first().map(|(time, _)| *time)
    }

    /// What this request was given, if that lease is still open.
    pub fn open_approval(&self, request: &RequestKey) -> Option<(Approval, &Lease)> {
        let approval = *self.approvals.get(request)?;
        Some((approval, self.get_open(approval.0)?))
    }

    pub(super) fn open(&mut self, id: LeaseId, lease: Arc<Lease>) {
        self.by_expiry.insert((lease.expires_at, id));
        self.open.insert(id, lease);
    }

    pub(super) fn close(&mut self, id: LeaseId) -> Option<Arc<Lease>> {
        let lease = self.open.remove(&id)?;
        self.by_expiry.remove(&(lease.expires_at, id));
        Some(lease)
    }

    pub(super) fn renew(&mut self, id: LeaseId, expires_at: Time) {
        if let Some(mut lease) = self.close(id) {
            Arc::make_mut(&mut lease).expires_at = expires_at;
            self.open(id, lease);
        }
    }

    pub(super) fn remember_expired(&mut self, id: LeaseId, lease: Arc<Lease>, now: Time) {
        self.expired.insert(id, lease, EXPIRED_LEASE_MEMORY, now);
    }

    pub(super) fn take_expired(&mut self, id: LeaseId) -> Option<Arc<Lease>> {
        self.expired.remove(&id)
    }

    pub(super) fn remember_approval(&mut self, request: RequestKey, approval: Approval, now: Time) {
        self.approvals
            .insert(request, approval, REQUEST_MEMORY, now);
    }

    pub(super) fn forget_approval(&mut self, request: &RequestKey) {
        self.approvals.remove(request);
    }
}
