//! The path of one request, from its arrival to the head of its reply.

use std::sync::Arc;

use forepace_client::Lease;
use forepace_proto::{AskRequest, CallDescription};
use http::{Request, Response, StatusCode};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tokio::time::Instant;

use crate::{
    Api, Body, Proxy,
    buffer::{Filled, full},
    github,
    guard::{TOKEN_HEADER, authority, check_form},
    headers::{remove_hop_by_hop, text},
    hold::Hold,
    limits::MAX_REPLY_BYTES,
    listen::Entrance,
    notices::Topic,
    refusal::{Format, Refusal},
    reply::Settlement,
    request::{self, Outgoing, Target},
};

impl Proxy {
    pub(crate) async fn answer(
        self: &Arc<Self>,
        entrance: &Entrance,
        request: Request<Incoming>,
    ) -> Response<Body> {
        let api = match entrance {
            Entrance::Tcp(route, _) => route.api,
            Entrance::Gh(_) => Some(Api::GitHub),
        };
        let format = Format::of(api, &request);
        let answer = self.route(entrance, request).await;
        answer.unwrap_or_else(|refusal| refusal.render(format))
    }

    async fn route(
        self: &Arc<Self>,
        entrance: &Entrance,
        request: Request<Incoming>,
    ) -> Result<Response<Body>, Refusal> {
        check_form(&request)?;
        let authority = authority(&request).map(|authority| authority.to_string());
        let authority = authority.unwrap_or_default();
        let (route, origin, needs_token) = match entrance {
            Entrance::Tcp(route, access) => {
                access.check(&request)?;
                (route, format!("http://{authority}"), access.needs_token)
            }
            Entrance::Gh(hosts) => match hosts.route(&authority) {
                Some(route) => (route, format!("https://{authority}"), false),
                None => {
                    let (upstream, path) = (hosts.other(&authority)?, request.uri().path());
                    let target = upstream.uri(path, request.uri().query());
                    return self.pass(Outgoing::streamed(request, target)?).await;
                }
            },
        };
        let is_chatgpt = request::plan(request.headers()) == Some("codex");
        let chatgpt = is_chatgpt.then(|| route.for_chatgpt()).flatten();
        let target = Target::new(chatgpt.as_ref().unwrap_or(route), origin, request.uri());
        self.govern(target, needs_token, request).await
    }

    async fn govern(
        self: &Arc<Self>,
        target: Target<'_>,
        needs_token: bool,
        request: Request<Incoming>,
    ) -> Result<Response<Body>, Refusal> {
        let (route, headers) = (target.route, request.headers());
        let deadline = Instant::now() + request::patience(headers, &self.terms);
        let mut terms = self.terms.clone();
        let client = match text(headers, TOKEN_HEADER) {
            "" if !needs_token => self.client.clone(),
            token => {
                terms.identity.clear();
                Box::pin(self.tokens.client(token)).await?
            }
        };
        request::read_terms(headers, &mut terms)?;
        self.tally.add(|totals| totals.calls += 1);

        let provider = match request::plan(headers) {
            Some(plan) if self.plan_logins => plan,
            Some(_) if needs_token => return Err(Refusal::new(StatusCode::FORBIDDEN, PLANS_OFF)),
            Some(_) => {
                self.notices.say(Topic::PlanLogin, PLANS_OFF).await;
                self.tally.add(|totals| totals.ungoverned += 1);
                self.tally.add(|totals| totals.sent += 1);
                return self.pass(Outgoing::streamed(request, target.uri)?).await;
            }
            None => &route.provider,
        };
        let outgoing = Outgoing::read(request, target.uri, &self.request_memory, deadline);
        let mut outgoing = outgoing.await?;
        let call = CallDescription {
            provider: provider.to_owned(),
            api: route.api.map_or("", Api::name).to_owned(),
            ..outgoing.describe().await
        };
        let github = (route.api == Some(Api::GitHub))
            .then(|| github::Call::new(self, route, target.client_base, &mut outgoing.head));
        let ask = AskRequest {
            call: Some(call.clone().into()),
            ..terms
        };
        let hold = Hold::new(self, client, ask, deadline);
        let response = self.exchange(hold, &call, outgoing).await?;
        match github {
            Some(call) => Box::pin(call.finish(response)).await,
            None => Ok(response),
        }
    }

    /// Sends the call once it is approved, and again after each 429 that can be waited out.
    async fn exchange(
        self: &Arc<Self>,
        mut hold: Hold<'_>,
        call: &CallDescription,
        mut outgoing: Outgoing,
    ) -> Result<Response<Body>, Refusal> {
        let refused = |_: &_| self.tally.add(|totals| totals.refused += 1);
        let mut lease = hold.first().await.inspect_err(refused)?;
        self.tally.add(|totals| totals.sent += 1);
        if lease.id().is_none() {
            self.tally.add(|totals| totals.ungoverned += 1);
            let reason = lease.approval().reason.as_str();
            self.notices.say(Topic::Ungoverned, reason).await;
        }
        loop {
            let (response, settlement) = self.attempt(lease, call, &mut outgoing).await?;
            if response.status() != StatusCode::TOO_MANY_REQUESTS || !outgoing.can_repeat() {
                return Ok(response);
            }
            let (head, body) = response.into_parts();
            let filled = self.reply_memory.buffer(MAX_REPLY_BYTES).fill(body).await;
            let body = match filled.map_err(|error| Refusal::bad_gateway(&call.host, &error))? {
                Filled::Whole(bytes) => full(bytes),
                Filled::Overflowed(_, body) => return Ok(Response::from_parts(head, body)),
            };
            // The daemon must know of the refusal before it is asked again.
            let lasting = settlement.reported().await;
            let hopeless = lasting || text(&head.headers, "x-should-retry") == "false";
            if !hopeless && let Some(next) = Box::pin(hold.again(&head.headers)).await {
                lease = next;
            } else {
                return Ok(Response::from_parts(head, body));
            }
        }
    }

    async fn attempt(
        self: &Arc<Self>,
        lease: Lease,
        call: &CallDescription,
        outgoing: &mut Outgoing,
    ) -> Result<(Response<Body>, Settlement), Refusal> {
        let mut settlement = Settlement::open(self, lease, call);
        match self.upstreams.send(outgoing.request()).await {
            Ok(mut response) => {
                remove_hop_by_hop(response.headers_mut());
                Ok((settlement.watch(response), settlement))
            }
            Err(error) => {
                if error.is_connect() {
                    settlement.refund();
                }
                Err(Refusal::bad_gateway(&call.host, &error))
            }
        }
    }

    /// Forwards a request without reading it or telling the daemon.
    async fn pass(&self, mut outgoing: Outgoing) -> Result<Response<Body>, Refusal> {
        let sent = self.upstreams.send(outgoing.request()).await;
        let host = outgoing.head.uri.host().unwrap_or_default();
        let mut response = sent.map_err(|error| Refusal::bad_gateway(host, &error))?;
        remove_hop_by_hop(response.headers_mut());
        Ok(response.map(BodyExt::boxed_unsync))
    }
}

const PLANS_OFF: &str =
    "calls with a Claude or ChatGPT plan login are governed only with --plan-logins";
