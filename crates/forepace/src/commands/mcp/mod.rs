//! The Model Context Protocol server. All use of rmcp stays in this module.

mod arguments;

use std::{process::ExitCode, time::Duration};

use forepace_client::{Client, Error};
use forepace_proto::{
    self as proto, AskRequest, AskResponse, CancelRequest, RenewRequest, ReportRequest, State,
    Verdict,
};
use rmcp::{
    RoleServer, ServerHandler, ServiceExt,
    handler::server::wrapper::Parameters,
    model::{CallToolResult, ContentBlock},
    service::{RequestContext, ServerInitializeError},
    tool, tool_handler, tool_router,
};
use serde_json::{Value, json};

use self::arguments::{Ask, Cancel, Outlook, Report, Urgency};
use crate::{
    connect::{Connect, block_on},
    outlook::{self, Status},
    output::{duration, plain},
};

/// Hosts commonly give up on a tool after a minute.
const LONGEST_WAIT_SECONDS: u32 = 50;
/// A model may never report, and its lease must not hold a slot for as long as the host runs.
const LONGEST_RENEWAL: Duration = Duration::from_secs(30 * 60);
const SHORTEST_RENEWAL: Duration = Duration::from_millis(50);
const TOP_IDENTITIES: u32 = 3;
const CANCELLED: &str = "The ask was cancelled.";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let tools = Tools {
        client: args.connect.builder()?.build()?,
    };
    block_on(async {
        match tools.serve(rmcp::transport::stdio()).await {
            Ok(session) => drop(session.waiting().await?),
            Err(ServerInitializeError::ConnectionClosed(_)) => {}
            Err(error) => return Err(error.into()),
        }
        Ok(ExitCode::SUCCESS)
    })
}

struct Tools {
    client: Client,
}

/// A failure goes to the model as the tool's result, so that it can correct its call.
type Reply = Result<CallToolResult, String>;

#[tool_router]
impl Tools {
    /// See how much of each shared API quota is left, whether it will last until it resets, and
    /// who is using it. Spends nothing. Call it before a long task and between its steps. If a
    /// quota that you need will run out first, wrap up: finish the current step, save your
    /// progress, and tell the user when the quota returns.
    #[tool(annotations(read_only_hint = true, open_world_hint = false))]
    async fn outlook(&self, Parameters(Outlook { pool }): Parameters<Outlook>) -> Reply {
        let status = match Status::fetch(&self.client, &pool, TOP_IDENTITIES).await {
            Err(Error::Unauthorized(_)) if !pool.is_empty() => return self.glimpse(pool).await,
            Err(Error::Unauthorized(reason)) => {
                return Err(format!("{reason}. Try again for one pool."));
            }
            status => status.map_err(text)?,
        };
        let mut lines = Vec::new();
        for pool in &status.list.pools {
            lines.push(format!("{}: {}", pool.id, status.balance(pool)));
            let advice = advice(outlook::state(pool)).map(|advice| ("advice", advice.to_owned()));
            let details = status.details(pool).into_iter().chain(advice);
            lines.extend(details.map(|(label, sentence)| format!("  {label}: {sentence}")));
        }
        if lines.is_empty() {
            lines.push("No pools are known yet, so nothing limits your work so far.".to_owned());
        }
        Ok(reply(&lines, None))
    }

    /// Ask before you spend shared API quota. Only "approve" permits the work: do it, then call
    /// `report` with the lease_id. "throttle" means not yet, and says how long to wait. "deny"
    /// means that waiting will not help.
    #[tool(annotations(destructive_hint = false, open_world_hint = false))]
    async fn ask(
        &self,
        Parameters(ask): Parameters<Ask>,
        context: RequestContext<RoleServer>,
    ) -> Reply {
        let seconds = |count: u32| Duration::from_secs(count.into()).into();
        let request_id = ask
            .request_id
            .unwrap_or_else(|| format!("{:016x}", rand::random::<u64>()));
        let urgency = match ask.urgency {
            None => proto::Urgency::Unspecified,
            Some(Urgency::Background) => proto::Urgency::Background,
            Some(Urgency::Normal) => proto::Urgency::Normal,
            Some(Urgency::High) => proto::Urgency::High,
            Some(Urgency::Critical) => proto::Urgency::Critical,
        };
        let request = AskRequest {
            costs: ask.costs,
            urgency: urgency.into(),
            scope: ask.scope,
            max_wait: Some(seconds(ask.max_wait_seconds.min(LONGEST_WAIT_SECONDS))),
            lease_ttl: ask.lease_ttl_seconds.map(seconds),
            request_id: request_id.clone(),
            dry_run: ask.dry_run,
            ..AskRequest::default()
        };
        // Dropping the ask leaves the daemon's queue.
        let asking = context.ct.run_until_cancelled(self.client.ask(request));
        let answer = asking.await.ok_or(CANCELLED)?.map_err(text)?;
        if context.ct.is_cancelled() && !answer.lease_id.is_empty() {
            // The approval arrived just as the host cancelled, so the host will never use it.
            let lease_id = answer.lease_id;
            self.client
                .cancel(CancelRequest { lease_id })
                .await
                .map_err(text)?;
            return Err(CANCELLED.to_owned());
        }
        if ask.lease_ttl_seconds.is_none() && !answer.lease_id.is_empty() {
            let renewing = renew(self.client.clone(), answer.clone());
            tokio::spawn(tokio::time::timeout(LONGEST_RENEWAL, renewing));
        }
        let verdict = outlook::word(answer.verdict().as_str_name());
        let mut lines = vec![
            format!("{verdict}: {}", answer.reason),
            next_step(&answer, &request_id, ask.dry_run),
        ];
        if !answer.fallbacks.is_empty() {
            lines.push(format!(
                "You could use instead: {}.",
                answer.fallbacks.join(", ")
            ));
        }
        lines.extend(prospects(&answer));
        let data = json!({
            "verdict": verdict,
            "lease_id": answer.lease_id,
            "request_id": request_id,
            "wait_seconds": answer.wait.map(|wait| wait.to_std().as_secs_f64()),
        });
        Ok(reply(&lines, Some(data)))
    }

    /// Say that approved work is done, with what it really cost if you know. Also use it for work
    /// done without asking, and whenever the API refused a call, so that other agents are spared.
    #[tool(annotations(destructive_hint = false, open_world_hint = false))]
    async fn report(&self, Parameters(report): Parameters<Report>) -> Reply {
        let request = ReportRequest {
            lease_id: report.lease_id,
            costs: report.costs,
            status: report.status.into(),
            headers: report.headers,
            error_type: report.error_type,
            error_message: report.error_message,
            ..ReportRequest::default()
        };
        Ok(ended(
            self.client.report(request).await.map_err(text)?.applied,
            "Reported.",
        ))
    }

    /// Give back the quota of approved work that you did not do after all.
    #[tool(annotations(
        destructive_hint = false,
        idempotent_hint = true,
        open_world_hint = false
    ))]
    async fn cancel(&self, Parameters(Cancel { lease_id }): Parameters<Cancel>) -> Reply {
        let answer = self
            .client
            .cancel(CancelRequest { lease_id })
            .await
            .map_err(text)?;
        Ok(ended(answer.applied, "Cancelled; the quota is back."))
    }
}

impl Tools {
    /// An agent's token cannot list the pools, but a dry run tells it of one that it may use.
    async fn glimpse(&self, pool: String) -> Reply {
        let request = AskRequest {
            costs: [(pool, 0.0)].into(),
            dry_run: true,
            ..AskRequest::default()
        };
        let answer = self.client.ask(request).await.map_err(text)?;
        let obstacle = (answer.verdict() != Verdict::Approve).then(|| answer.reason.clone());
        Ok(reply(
            &[Vec::from_iter(obstacle), prospects(&answer)].concat(),
            None,
        ))
    }
}

#[tool_handler(
    name = "forepace",
    instructions = "forepace governs API quotas that you share with other agents. Call `outlook` \
        to plan, `ask` before you spend quota, and `report` afterwards. When a quota will run out \
        before it resets, wrap up cleanly instead of being cut off in the middle of a task."
)]
impl ServerHandler for Tools {}

/// Renews a lease until the daemon refuses, which means that it was reported or cancelled.
async fn renew(client: Client, approval: AskResponse) {
    let renewal = RenewRequest {
        lease_id: approval.lease_id,
        lease_ttl: None,
    };
    let mut ttl = approval.lease_ttl;
    loop {
        tokio::time::sleep(SHORTEST_RENEWAL.max(ttl.unwrap_or_default().to_std() / 3)).await;
        match client.renew(renewal.clone()).await {
            Ok(answer) if answer.applied => ttl = answer.lease_ttl,
            Err(Error::Unreachable { .. }) => {}
            Ok(_) | Err(_) => return,
        }
    }
}

fn next_step(answer: &AskResponse, request_id: &str, dry_run: bool) -> String {
    match answer.verdict() {
        _ if dry_run => "This was a dry run: nothing is reserved.".to_owned(),
        Verdict::Approve if answer.lease_id.is_empty() => {
            "Go ahead. There is nothing to report.".to_owned()
        }
        Verdict::Approve => format!(
            "Go ahead, then call `report` with lease_id {:?}.",
            answer.lease_id
        ),
        Verdict::Throttle => format!(
            "Do not do it yet. Ask again in {} with request_id {request_id:?}. If that is too long, save your progress and tell the user.",
            duration(answer.wait.unwrap_or_default().to_std().as_secs_f64()),
        ),
        Verdict::Deny | Verdict::Unspecified => {
            "Do not do it, and do not ask again unchanged. Tell the user why.".to_owned()
        }
    }
}

fn prospects(answer: &AskResponse) -> Vec<String> {
    let worst = answer.outlooks.iter().map(proto::Outlook::state).max();
    let advice = worst.and_then(advice).map(str::to_owned);
    answer
        .outlooks
        .iter()
        .map(outlook::brief)
        .chain(advice)
        .collect()
}

fn advice(state: State) -> Option<&'static str> {
    match state {
        State::Red => Some(
            "Wrap up now: finish the current step, save your progress, and start nothing large before the reset.",
        ),
        State::Yellow => Some(
            "The quota may not last. Do the most important work first, and save your progress as you go.",
        ),
        State::Green | State::Unspecified => None,
    }
}

fn ended(applied: bool, done: &str) -> CallToolResult {
    let line = if applied {
        done
    } else {
        "Nothing changed: the lease is not open."
    };
    reply(&[line.to_owned()], Some(json!({ "applied": applied })))
}

/// Some hosts show a model only the structured result, so that carries the words too.
fn reply(lines: &[String], data: Option<Value>) -> CallToolResult {
    let words = lines
        .iter()
        .map(|line| plain(line))
        .collect::<Vec<_>>()
        .join("\n");
    let mut result = CallToolResult::success(vec![ContentBlock::text(&words)]);
    result.structured_content = data.map(|mut data| {
        data["summary"] = words.into();
        data
    });
    result
}

fn text(error: Error) -> String {
    error.to_string()
}
