//! `forepace statusline`: Claude Code's plan gauges in, one line out.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    io::{self, IsTerminal},
    path::Path,
    process::ExitCode,
    time::{Duration, SystemTime},
};

use forepace_proto::{ForecastComputed, GetPoolRequest, Pool, ReportRequest, Timestamp};
use serde::Serialize;
use serde_json::Value;

use crate::{
    connect::{self, Connect},
    input,
    output::{self, duration},
};

/// The line is redrawn often, and a late one is worse than one without a forecast.
const DEFAULT_TIMEOUT: &str = "300ms";
/// Each gauge's name in Claude Code's JSON and as a pool, and its name in headers and on the line.
const WINDOWS: [(&str, &str); 2] = [("five_hour", "5h"), ("seven_day", "7d")];

#[derive(clap::Args)]
pub struct Args {
    /// The provider to report to, when there are several accounts
    #[arg(long, default_value = "claude")]
    provider: String,
    /// How long to wait for the daemon before printing the gauges without a forecast
    #[arg(long, value_name = "DURATION", default_value = DEFAULT_TIMEOUT, value_parser = crate::flags::duration)]
    timeout: Duration,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: Connect,
}

#[derive(Default, Serialize)]
struct Line {
    gauges: Vec<Gauge>,
    #[serde(skip_serializing_if = "Option::is_none")]
    problem: Option<String>,
}

#[derive(Default, Serialize)]
struct Gauge {
    window: &'static str,
    used_percent: f64,
    reset_seconds: Option<f64>,
    /// Where it is expected to stand at the reset.
    projected_percent: Option<f64>,
    /// The 80% interval of that, once there is a history to take it from.
    interval_percent: Option<[f64; 2]>,
    /// When it is expected to be full, if that is before the reset.
    eta_seconds: Option<f64>,
}

/// Always succeeds, because Claude Code shows nothing of a command that fails.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    connect::block_on(async {
        let input = read_input();
        let session = input.as_ref().unwrap_or(&Value::Null);
        let exchange = tokio::time::timeout(args.timeout, exchange(&args, session)).await;
        let pools = exchange.unwrap_or_else(|_| Err("forepace is not answering".into()));
        let now = SystemTime::UNIX_EPOCH.elapsed()?.as_secs_f64();
        let gauges = WINDOWS.into_iter().filter_map(|(name, window)| {
            let id = format!("{}/{name}", args.provider);
            let pool = pools.iter().flatten().find(|pool| pool.id == id);
            let gauge = pool.and_then(|pool| from_pool(pool, now));
            let gauge = gauge.or_else(|| from_session(session, name, now))?;
            Some(Gauge { window, ..gauge })
        });
        let line = Line {
            gauges: gauges.collect(),
            problem: input.err().or(pools.err()),
        };
        if args.json {
            output::json(&line)?;
        } else {
            output::line(output::plain(&line.text()))?;
        }
        Ok(ExitCode::SUCCESS)
    })
}

/// Run by hand, it shows what the daemon knows instead of waiting for input.
fn read_input() -> Result<Value, String> {
    if io::stdin().is_terminal() {
        return Ok(Value::Null);
    }
    let text = input::read_text(Path::new("-")).map_err(|error| error.to_string())?;
    if text.trim().is_empty() {
        return Ok(Value::Null);
    }
    serde_json::from_str(&text).map_err(|_| "standard input is not JSON".into())
}

async fn exchange(args: &Args, session: &Value) -> Result<Vec<Pool>, String> {
    let builder = args.connect.builder_retrying_for(Duration::ZERO);
    let builder = builder.map_err(|error| error.to_string())?;
    let problem = |error| match error {
        forepace_client::Error::Unreachable { .. } => "forepace is not running".to_owned(),
        error => format!("forepace: {error}"),
    };
    let client = builder.fail_open(false).build().map_err(problem)?;
    if let Some(report) = report(&args.provider, session) {
        match client.report(report).await {
            // A reader's token cannot report, and still shows what other sessions have.
            Ok(_) | Err(forepace_client::Error::Unauthorized(_)) => {}
            Err(error) => return Err(problem(error)),
        }
    }
    let mut pools = Vec::new();
    for (name, _) in WINDOWS {
        let pool_id = format!("{}/{name}", args.provider);
        let answer = client.get_pool(GetPoolRequest { pool_id }).await;
        pools.extend(answer.map_err(problem)?.pool);
    }
    Ok(pools)
}

/// A gauge's percentage, and its reset in epoch seconds.
fn figures(session: &Value, name: &str) -> Option<(f64, Option<f64>)> {
    let gauge = &session["rate_limits"][name];
    let number = |key: &str| (gauge[key].as_f64()).or_else(|| gauge[key].as_str()?.parse().ok());
    let percent = number("used_percentage").filter(|percent| (0.0..=200.0).contains(percent))?;
    Some((percent, number("resets_at")))
}

/// Claude Code took the gauges from reply headers, so they are reported as those headers.
fn report(provider: &str, session: &Value) -> Option<ReportRequest> {
    let mut report = ReportRequest {
        provider: provider.to_owned(),
        ..ReportRequest::default()
    };
    for (name, window) in WINDOWS {
        let Some((percent, reset)) = figures(session, name) else {
            continue;
        };
        let header = |field| format!("anthropic-ratelimit-unified-{window}-{field}");
        let fraction = (header("utilization"), (percent / 100.0).to_string());
        let reset = reset.map(|reset| (header("reset"), reset.to_string()));
        report.headers.extend([fraction].into_iter().chain(reset));
    }
    // An idle session repeats its last figures at every redraw. With the same id they count once,
    // so they cannot pass for news that the gauge has fallen.
    let mut hasher = DefaultHasher::new();
    for part in ["/session_id", "/cost/total_api_duration_ms", "/rate_limits"] {
        session.pointer(part).hash(&mut hasher);
    }
    provider.hash(&mut hasher);
    report.request_id = format!("statusline-{:016x}", hasher.finish());
    if let Some(id) = session.get("session_id") {
        let mut hasher = DefaultHasher::new();
        id.hash(&mut hasher);
        report.session = format!("{:016x}", hasher.finish());
    }
    (!report.headers.is_empty()).then_some(report)
}

fn from_session(session: &Value, name: &str, now: f64) -> Option<Gauge> {
    let (used_percent, reset) = figures(session, name)?;
    let reset_seconds = reset.map(|reset| reset - now);
    Some(match reset_seconds {
        Some(..=0.0) => Gauge::default(),
        _ => Gauge {
            used_percent,
            reset_seconds,
            ..Gauge::default()
        },
    })
}

fn from_pool(pool: &Pool, now: f64) -> Option<Gauge> {
    let from_now = |time: Timestamp| time.as_micros() as f64 / 1e6 - now;
    let mut gauge = Gauge {
        used_percent: (pool.limit? - pool.remaining?) * 100.0 / pool.limit?,
        reset_seconds: pool.reset_at.map(from_now),
        ..Gauge::default()
    };
    if let (Some(forecast), Some(reset)) = (&pool.forecast, gauge.reset_seconds) {
        let age = -forecast.as_of_ts.map_or(0.0, from_now);
        gauge.project(forecast, reset);
        let eta = forecast.tte.and_then(|tte| tte.p50_seconds);
        gauge.eta_seconds = (eta.map(|eta| (eta - age).max(0.0))).filter(|eta| *eta < reset);
    }
    Some(gauge)
}

impl Gauge {
    fn project(&mut self, forecast: &ForecastComputed, reset_seconds: f64) {
        if let Some(projection) = &forecast.projection {
            self.projected_percent = Some(100.0 * projection.mean);
            self.interval_percent = Some([100.0 * projection.lower, 100.0 * projection.upper]);
        } else if let Some(rate) = forecast.burn_rate.as_ref().filter(|rate| rate.mean > 0.0) {
            self.projected_percent = Some(self.used_percent + rate.mean * reset_seconds);
        }
    }

    fn text(&self) -> String {
        let mut text = format!("{} {:.0}%", self.window, self.used_percent);
        text += &match (self.projected_percent, self.interval_percent) {
            (Some(mean), Some([lower, upper])) => format!(" → {mean:.0}% ({lower:.0}–{upper:.0})"),
            (Some(mean), None) => format!(" → ~{mean:.0}%"),
            (None, _) => String::new(),
        };
        let eta = self.eta_seconds.filter(|_| self.used_percent < 100.0);
        text.extend(eta.map(|eta| format!(", full in {}", duration(eta))));
        text.extend((self.reset_seconds).map(|reset| format!(", resets in {}", duration(reset))));
        text
    }
}

impl Line {
    fn text(&self) -> String {
        let mut parts: Vec<_> = self.gauges.iter().map(Gauge::text).collect();
        if parts.is_empty() {
            parts.push("no plan usage yet".into());
        }
        parts.extend(self.problem.clone());
        parts.join(" | ")
    }
}
