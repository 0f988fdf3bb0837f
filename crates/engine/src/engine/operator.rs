//! What an operator may do to the engine, and ask of it.

use std::collections::BTreeMap;

use forepace_proto::{
    AdjustRequest, AdjustResponse, ExplainWaitsRequest, ExplainWaitsResponse, GetPoolRequest,
    GetPoolResponse, ListPoolsRequest, ListPoolsResponse, ListQueueRequest, ListQueueResponse,
    PauseRequest, PauseResponse, Pool, ProviderTrouble, Refusal, ResumeRequest, ResumeResponse,
};

use super::{Engine, kinds_from};
use crate::{
    Command, Grant, Output, Rejection, RejectionKind, Time,
    fleet::Fleet,
    ledger::{is_for_everybody, upstream::Health},
    names::{is_within, provider_of},
    operator::{Operator, describe_pause},
    why,
};

/// As with [`Engine::decide`], an answer may be sent only once `out` is in the log.
impl Engine {
    pub fn pause(
        &mut self,
        request: PauseRequest,
        now: Time,
        out: &mut Output,
    ) -> Result<PauseResponse, Rejection> {
        self.intervene(now, out, |operator| operator.pause(request))
    }

    pub fn resume(
        &mut self,
        request: ResumeRequest,
        now: Time,
        out: &mut Output,
    ) -> Result<ResumeResponse, Rejection> {
        self.intervene(now, out, |operator| operator.resume(request))
    }

    pub fn adjust(
        &mut self,
        request: AdjustRequest,
        now: Time,
        out: &mut Output,
    ) -> Result<AdjustResponse, Rejection> {
        // By the time that Redis heard of it, the figure could erase what peers had spent meanwhile.
        let fleet = self.live.fleet.as_ref().map(Fleet::view);
        if let Some(fleet) = fleet.filter(|fleet| !fleet.connected) {
            let problem = format!(
                "the count is the fleet's, and {}",
                match fleet.notice.as_str() {
                    "" => "this daemon is still joining it",
                    notice => notice,
                }
            );
            return Err(RejectionKind::Overloaded.at("used", problem));
        }
        self.intervene(now, out, |operator| operator.adjust(request))
    }

    fn intervene<T>(
        &mut self,
        now: Time,
        out: &mut Output,
        act: impl FnOnce(&mut Operator) -> T,
    ) -> T {
        self.decide(Command::Tick, now, out);
        let first = out.events.len();
        let answer = self.step(out, |layers| {
            let fleet = layers.parts.fleet.as_deref();
            act(&mut Operator {
                fleet_clock_offset: fleet.map(Fleet::clock_offset).unwrap_or_default(),
                log: &mut layers.parts.log,
            })
        });
        if let Some(fleet) = &mut self.live.fleet {
            kinds_from(&out.events, first).for_each(|kind| fleet.share(kind, self.now));
        }
        self.decide(Command::Tick, now, out);
        answer
    }

    pub fn list_queue(&self, request: &ListQueueRequest, now: Time) -> ListQueueResponse {
        let ListQueueRequest {
            pool_id,
            identity,
            top,
        } = request;
        let pools = (!pool_id.is_empty()).then(|| self.state.chosen_pools(pool_id));
        let is_chosen = |id: &str| {
            let pools = pools.as_ref();
            pools.is_none_or(|pools| pools.binary_search_by_key(&id, |pool| pool.0).is_ok())
        };
        let (waiters, total) = self.live.scheduler.list(
            |intent, obstacle| {
                (identity.is_empty() || intent.identity == *identity)
                    && is_chosen(&obstacle.pool_id)
            },
            *top as usize,
            now,
        );
        let mut queue = ListQueueResponse {
            waiters,
            total: total as u32,
            now: Some(now.max(self.now).into()),
            may_intervene: false,
        };
        self.state.system_clock().date_queue(&mut queue);
        queue
    }

    pub fn explain_waits(
        &self,
        request: &ExplainWaitsRequest,
        now: Time,
    ) -> Result<ExplainWaitsResponse, Rejection> {
        let now = now.max(self.now);
        let open_waits = self.live.scheduler.open_waits(&request.identity, now);
        why::explain(request, open_waits, &self.state, now)
    }

    /// One pool, without what it would tell of other callers.
    pub fn get_pool(
        &self,
        request: GetPoolRequest,
        grant: Option<&Grant>,
        now: Time,
    ) -> Result<GetPoolResponse, Rejection> {
        Grant::allow_provider(grant, provider_of(&request.pool_id))?;
        let pool_id = (self.state.shared_pool(&request.pool_id)).unwrap_or(request.pool_id);
        if self.state.pool(&pool_id).is_none() {
            return Ok(GetPoolResponse::default());
        }
        let request = ListPoolsRequest {
            pool_id,
            ..ListPoolsRequest::default()
        };
        let mut list = self.state.pools(&request, now);
        self.state.system_clock().date_pools(&mut list);
        let mut pool = list.pools.pop();
        if let Some(Pool {
            forecast: Some(forecast),
            ..
        }) = &mut pool
        {
            forecast.top_identities.clear();
        }
        Ok(GetPoolResponse { pool })
    }

    /// Adds the pauses and the providers' troubles that bear on the listed pools.
    pub(super) fn add_pauses_and_troubles(
        &self,
        pattern: &str,
        list: &mut ListPoolsResponse,
        now: Time,
    ) {
        let state = &self.state;
        let is_listed = |pools: &[Pool], target: &str| {
            pattern.is_empty() || pools.iter().any(|pool| is_within(&pool.id, target))
        };
        for pause in state.interventions.pauses(now) {
            if !is_listed(&list.pools, &pause.target) {
                continue;
            }
            list.pauses
                .push(state.system_clock().date_intervention(pause.clone()));
            let pools = list.pools.iter_mut();
            for pool in
                pools.filter(|pool| is_for_everybody(pause) && is_within(&pool.id, &pause.target))
            {
                let separator = if pool.notice.is_empty() { "" } else { "; " };
                pool.notice = format!("{}{separator}{}", describe_pause(pause, now), pool.notice);
            }
        }

        let mut troubles = BTreeMap::<&str, ProviderTrouble>::new();
        let providers = state
            .providers
            .iter()
            .map(|(id, provider)| (id, &provider.health));
        let pools = state.pools.iter().map(|(id, pool)| (id, &pool.health));
        let is_closed = |health: &Health| {
            (health.pause_at(now)).is_some_and(|pause| pause.refusal() == Refusal::OutOfMoney)
        };
        for (id, health) in providers.chain(pools) {
            if is_closed(health) || health.is_degraded(now) {
                let trouble = troubles.entry(provider_of(id)).or_default();
                trouble.out_of_money |= is_closed(health);
                trouble.degraded |= health.is_degraded(now);
            }
        }
        for (id, provider) in state.providers.iter().filter(|(_, p)| p.failed_polls > 0) {
            let trouble = troubles.entry(id).or_default();
            trouble.failed_polls = provider.failed_polls;
            trouble.poll_error.clone_from(&provider.poll_error);
        }
        troubles.retain(|id, _| is_listed(&list.pools, id) || *id == pattern);
        let troubles = troubles.into_iter().map(|(id, trouble)| ProviderTrouble {
            provider_id: id.into(),
            ..trouble
        });
        list.troubles = troubles.collect();
    }
}
