//! Weighted fair shares among the identities of one urgency.
//!
//! A caller must leave enough for each of its peers to catch up with what it has used itself, weight
//! for weight, but only as far as that peer is forecast to want it. The result is max-min fairness:
//! the quiet get all that they ask for, and the rest is shared by weight.

use foldhash::HashMap;

use super::intent::Intent;
use crate::{
    Amount, OTHERS, OUTSIDE, PEERS, Settings, Time, Urgency, fleet::ByUrgency, ledger::Pool,
    names::Name,
};

/// So many identities of each urgency are weighed one by one, and the rest as one.
const NAMED_PEERS: usize = 32;

/// A peer that is kept waiting asks for no more than it gets, so its need is taken to be this many
/// times its mean demand. That lets it grow to its share.
pub(super) const ROOM_TO_GROW: f64 = 2.0;

/// Worked out with each forecast of a pool, so that a decision takes the same time however many
/// identities there are.
#[derive(Debug, Default)]
pub(crate) struct Shares(HashMap<Name, PoolShares>);

#[derive(Debug)]
pub(super) struct PoolShares {
    peers: ByUrgency<Vec<Peer>>,
    /// The lowest urgency in use, and the most that one identity of it, or outside usage, has used.
    heaviest: Option<(Urgency, Amount)>,
}

#[derive(Debug)]
struct Peer {
    name: Name,
    weight: f64,
    used: f64,
    /// Its forecast demand in a whole window.
    need: f64,
}

impl Shares {
    /// `fleet_weights` are those of the identities that other sidecars serve.
    pub fn update(
        &mut self,
        id: &str,
        pool: &Pool,
        settings: &Settings,
        fleet_weights: ByUrgency<f64>,
        now: Time,
    ) {
        let (mut peers, window) = (ByUrgency::<Vec<Peer>>::default(), pool.window());
        for (name, spender) in &pool.spenders.identities {
            let active = name != OUTSIDE && now - spender.active_at < window;
            let Some(rate) = spender.rate.as_ref().filter(|_| active) else {
                continue;
            };
            peers[spender.urgency as usize].push(Peer {
                name: name.clone(),
                weight: match name.as_str() {
                    PEERS => fleet_weights[spender.urgency as usize].max(1.0),
                    name => settings.weight_of(name),
                },
                used: pool.recent_use(name, now).as_f64(),
                need: ROOM_TO_GROW * rate.expected_per_window(now.as_seconds()),
            });
        }
        let heaviest = Urgency::ALL
            .iter()
            .zip(&peers)
            .find_map(|(urgency, peers)| {
                let most = peers.iter().map(|peer| Amount::from_f64(peer.used)).max()?;
                Some((*urgency, most.max(pool.recent_use(OUTSIDE, now))))
            });
        peers.iter_mut().for_each(merge_the_least_needy);
        self.0.insert(id.into(), PoolShares { peers, heaviest });
    }

    /// Keeps what each has used up to date between forecasts.
    pub fn charge(&mut self, intent: &Intent) {
        for (id, cost) in intent.amounts() {
            let Some(shares) = self.0.get_mut(id) else {
                continue;
            };
            let mut peers = shares.peers[intent.urgency as usize].iter_mut();
            if let Some(peer) =
                peers.find(|peer| peer.name == intent.identity || peer.name == OTHERS)
            {
                peer.used += cost.as_f64();
            }
        }
    }

    /// For each urgency, the weight of the identities that use this pool through this sidecar.
    pub fn own_weights(&self, pool_id: &str) -> ByUrgency<f64> {
        let total = |peers: &Vec<Peer>| {
            peers
                .iter()
                .filter(|peer| peer.name != PEERS)
                .fold(0.0, |sum, peer| sum + peer.weight)
        };
        self.get(pool_id)
            .map(|shares| shares.peers.each_ref().map(total))
            .unwrap_or_default()
    }

    pub(super) fn get(&self, pool_id: &str) -> Option<&PoolShares> {
        self.0.get(pool_id)
    }
}

fn merge_the_least_needy(peers: &mut Vec<Peer>) {
    // The order is total, so that the sums do not depend on the order of the map.
    peers.sort_unstable_by(|a, b| b.need.total_cmp(&a.need).then(a.name.cmp(&b.name)));
    let rest = peers
        .drain(NAMED_PEERS.min(peers.len())..)
        .reduce(|all, peer| Peer {
            name: OTHERS.into(),
            weight: all.weight + peer.weight,
            used: all.used + peer.used,
            need: all.need + peer.need,
        });
    peers.extend(rest);
}

impl PoolShares {
    /// What must be left for each peer of a caller that has used `level` for each unit of weight.
    pub fn owed_to_peers(
        &self,
        intent: &Intent,
        level: f64,
        time_left: f64,
    ) -> impl Iterator<Item = Amount> {
        let peers = self.peers[intent.urgency as usize].iter();
        peers
            .filter(|peer| peer.name != intent.identity)
            .map(move |peer| {
                let behind = peer.weight * level - peer.used;
                Amount::from_f64(behind.min(peer.need * time_left).max(0.0))
            })
    }

    /// Whether a caller must leave the newcomers' part alone. It need not if it is more urgent than
    /// some other work on the pool, or has used less than half as much as the heaviest user.
    pub fn is_established(&self, urgency: Urgency, used: Amount) -> bool {
        used > Amount::ZERO
            && self.heaviest.is_none_or(|(lowest, most)| {
                urgency < lowest || urgency == lowest && used + used >= most
            })
    }
}
