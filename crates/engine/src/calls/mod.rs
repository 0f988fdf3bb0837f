//! Described calls: from what a request is to its pools and costs, and from its usage to real costs.

mod estimate;
mod pools;
mod usage;

use forepace_proto::{CallDescription, CallEstimate, Cost};
use forepace_providers::{Kind as Api, Request, Route, kind_of_host};
use xxhash_rust::xxh3::xxh3_64;

pub(crate) use self::usage::{check_usage, real_cost};
use crate::{
    Amount, Grant, Rejection,
    RejectionKind::Invalid,
    State,
    limits::MAX_ROUTE_BYTES,
    names::{Name, check_text},
    rejection::valid,
};

/// A description that has been checked.
#[derive(Debug)]
pub(crate) struct DescribedCall {
    route: Route,
    /// The expected figures in it are those of the last [`Self::costs`].
    pub estimate: CallEstimate,
}

impl DescribedCall {
    pub fn check(
        call: &CallDescription,
        state: &State,
        grant: Option<&Grant>,
    ) -> Result<Self, Rejection> {
        for (field, text) in [
            ("call.host", &call.host),
            ("call.method", &call.method),
            ("call.model", &call.model),
            ("call.provider", &call.provider),
            ("call.api", &call.api),
        ] {
            valid(field, check_text(text))?;
        }
        if call.route.len() > MAX_ROUTE_BYTES {
            let problem = format!("is longer than {MAX_ROUTE_BYTES} bytes");
            return Err(Invalid.at("call.route", problem));
        }
        for (field, figure) in [
            ("call.prompt_tokens", call.prompt_tokens),
            ("call.cacheable_tokens", call.cacheable_tokens),
            ("call.max_output_tokens", call.max_output_tokens()),
        ] {
            valid(field, Amount::parse(figure).map(drop))?;
        }
        let api = (!call.api.is_empty()).then(|| call.api.parse::<Api>());
        let api = (api.transpose()).map_err(|problem| Invalid.at("call.api", problem))?;
        let provider = provider(call, api, state)?;
        Grant::allow_provider(grant, provider)?;
        valid("call.provider", state.check_provider(provider))?;

        let request = Request {
            host: &call.host,
            method: &call.method,
            path: &call.route,
            model: &call.model,
            api,
        };
        let route = Route::of(&request, state.api_of(provider));
        let template = route.template.as_ref();
        let estimate = CallEstimate {
            provider_id: provider.into(),
            model: route.model.clone(),
            api: <&str>::from(route.api).into(),
            prompt_tokens: call.prompt_tokens,
            cacheable_tokens: call.cacheable_tokens.min(call.prompt_tokens),
            max_output_tokens: call.max_output_tokens.filter(|cap| *cap > 0.0),
            stream: call.stream,
            read_at_end: route.read_at_end,
            route_key: template.map_or(0, |template| xxh3_64(template.as_bytes()).max(1)),
            ..CallEstimate::default()
        };
        Ok(Self { route, estimate })
    }

    /// What it is expected to cost as things stand, in each of its pools.
    pub fn costs(&mut self, identity: &str, scope: &str, state: &State) -> Vec<Cost> {
        estimate::update(&mut self.estimate, &self.route, identity, state);
        let mut costs = pools::costs(&self.route, &self.estimate, state);
        estimate::fit_budgets(&mut costs, &self.estimate, (identity, scope), state);
        costs
    }

    /// Whether the model writes output for it.
    pub fn generates(&self) -> bool {
        self.route.generates
    }

    /// The documented limits that it draws on and that have no pool yet, as they are to be recorded.
    pub fn missing_limits(&self, state: &State) -> Vec<forepace_proto::ConstraintObserved> {
        pools::missing_limits(&self.route, &self.estimate.provider_id, state)
    }

    /// What its retries have in common, however the estimate moves.
    pub fn likeness(call: &CallEstimate) -> impl Iterator<Item = (&str, Amount)> + Clone {
        [
            (call.provider_id.as_str(), call.prompt_tokens),
            (call.model.as_str(), call.max_output_tokens()),
            ("", f64::from(call.route_key as u32)),
        ]
        .into_iter()
        .map(|(name, figure)| (name, Amount::from_f64(figure)))
    }
}

/// The one that is named, or else that of the host, or else the one named like the API.
fn provider<'a>(
    call: &'a CallDescription,
    api: Option<Api>,
    state: &'a State,
) -> Result<&'a str, Rejection> {
    if !call.provider.is_empty() {
        return Ok(&call.provider);
    }
    let configured = || {
        let mut providers = state.settings.providers.iter();
        let (name, _) = providers.find(|(_, settings)| settings.is_at(&call.host))?;
        Some(name.as_str())
    };
    let by_host = kind_of_host(&call.host).map(<&str>::from);
    let by_api = api.filter(|api| *api != Api::Generic).map(<&str>::from);
    by_host.or_else(configured).or(by_api).ok_or_else(|| {
        let problem = format!(
            "cannot tell which provider {:?} is; set `provider` to its name in the daemon's config",
            call.host
        );
        Invalid.at("call.provider", problem)
    })
}

fn pool_id(provider: &str, group: &str, dimension: &str) -> Name {
    match group {
        "" => compact_str::format_compact!("{provider}/{dimension}"),
        _ => compact_str::format_compact!("{provider}/{group}/{dimension}"),
    }
}
