//! `forepace simulate`: try a policy on a virtual clock.

mod answer;
mod tables;

use std::{
    collections::btree_map::Entry,
    fs,
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::Context;
use forepace_engine::{Kind, Length, Period, Urgency};
use forepace_server::ConfigSource;
use forepace_sim::{
    simulate::{self, AgentSpec, Quantity, SHIPPED, Scenario, Strategy, Traces},
    trace::Summary,
};

use super::trace::{self, TraceArgs};
use crate::{
    exit::bad_input,
    input,
    output::{self, Table},
};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("subject").multiple(true))]
#[command(after_help = "Exits with 1 if one of the scenario's expectations is not met.")]
pub struct Args {
    /// A scenario file, or a built-in scenario [default: `log` with --trace; otherwise lists them]
    #[arg(group = "subject")]
    scenario: Option<PathBuf>,
    /// Govern with this config's rules, budgets, weights and reserves
    #[arg(long, value_name = "FILE", requires = "subject")]
    config: Option<PathBuf>,
    /// Replay this log: a file, a folder, or - for standard input; repeatable
    #[arg(long, value_name = "FILE", group = "subject")]
    trace: Vec<PathBuf>,
    /// The urgency of an identity in the log, such as web=high or 'ci-*=background'; repeatable
    #[arg(long, value_name = "IDENTITY=URGENCY", value_parser = urgency, requires = "subject", value_delimiter = ',')]
    urgency: Vec<(String, Urgency)>,
    /// The provider's limit for each window, in the log's unit of cost
    #[arg(
        long,
        value_name = "AMOUNT",
        requires = "subject",
        allow_negative_numbers = true
    )]
    limit: Option<f64>,
    /// The length of the trace's bins, if each row is a total: rows are scattered over their bin
    #[arg(long, value_name = "DURATION", requires = "trace")]
    bin: Option<forepace_proto::Duration>,
    /// The provider's window, in place of the scenario's
    #[arg(long, value_name = "DURATION")]
    window: Option<forepace_proto::Duration>,
    /// The kind of that window
    #[arg(long, value_name = "fixed|rolling|bucket", value_parser = |text: &str| Kind::try_from(text.to_owned()))]
    kind: Option<Kind>,
    /// Multiply the limit by this. With a log, the limit is by default its 95th percentile
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    headroom: Option<f64>,
    /// How many windows pass before anything is measured
    #[arg(long, value_name = "WINDOWS")]
    warmup: Option<u32>,
    /// Run only these strategies, and skip the expectations that read another
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    strategy: Vec<Strategy>,
    /// Draw other random arrivals and latencies
    #[arg(long)]
    seed: Option<u64>,
    /// Draw the last windows under each strategy
    #[arg(long, value_name = "FILE", requires = "subject")]
    svg: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print the scenario's file, to start one of your own from, and do not run it
    #[arg(long, requires = "scenario", conflicts_with_all = ["json", "svg"])]
    print: bool,
    #[command(flatten)]
    format: TraceArgs,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let own_log = (!args.trace.is_empty()).then_some(Path::new("log"));
    let Some(path) = args.scenario.as_deref().or(own_log) else {
        return list(args.json).map(|()| ExitCode::SUCCESS);
    };
    let text = read(path)?;
    if args.print {
        output::line(text.trim_end())?;
        return Ok(ExitCode::SUCCESS);
    }
    let invalid = |error| bad_input(format!("{}: {error}", input::name(path)));
    let mut scenario = Scenario::parse(&text).map_err(invalid)?;
    args.adjust_agent(&mut scenario)?;
    let (traces, summary) = args.read_traces(path, &scenario)?;
    args.adjust(&mut scenario, summary.pool)?;
    let strategies = match args.strategy.as_slice() {
        [] if scenario.is_by_identity() => &[Strategy::Forepace, Strategy::FirstCome],
        [] => &Strategy::ALL[..],
        chosen => chosen,
    };
    if scenario.is_by_identity() {
        scenario.start = scenario.start.or(summary.start);
    }
    let report = simulate::simulate(&scenario, traces, strategies).map_err(invalid)?;

    if let Some(path) = &args.svg {
        fs::write(path, report.svg())
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    if args.json {
        output::json(&report)?;
    } else {
        tables::print(&report)?;
    }
    let met = report.expectations.iter().all(|finding| finding.met);
    Ok(if met {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

fn list(json: bool) -> anyhow::Result<()> {
    let mut table = Table::new(["SCENARIO", "DESCRIPTION"]);
    let mut scenarios = Vec::new();
    for (name, text) in SHIPPED {
        let description = Scenario::parse(text)?.description;
        table.row([name, description.as_str()]);
        scenarios.push(serde_json::json!({ "name": name, "description": description }));
    }
    if json {
        output::json(&serde_json::json!({ "scenarios": scenarios }))?;
    } else {
        output::line(table)?;
    }
    Ok(())
}

fn read(path: &Path) -> anyhow::Result<String> {
    if let Some((_, text)) = SHIPPED
        .iter()
        .find(|(name, _)| path.as_os_str().eq_ignore_ascii_case(name))
    {
        return Ok((*text).to_owned());
    }
    if path != "-" && !path.exists() {
        let names: Vec<_> = SHIPPED.iter().map(|(name, _)| *name).collect();
        let (path, names) = (path.display(), names.join(", "));
        return Err(bad_input(format!(
            "{path} is neither a file nor a built-in scenario ({names})"
        )));
    }
    input::read_text(path)
}

/// Reads `web=high`.
fn urgency(text: &str) -> Result<(String, Urgency), String> {
    let (identity, word) =
        (text.rsplit_once('=')).ok_or("expected an identity and its urgency, such as web=high")?;
    Ok((identity.trim().into(), word.to_owned().try_into()?))
}

impl Args {
    /// The agent that the flags about a trace apply to.
    fn replaying(scenario: &mut Scenario) -> anyhow::Result<&mut AgentSpec> {
        let mut replaying = (scenario.agents.iter_mut()).filter(|agent| agent.trace.is_some());
        match (replaying.next(), replaying.next()) {
            (Some(agent), None) => Ok(agent),
            _ => Err(bad_input(
                "--trace and --urgency need a scenario in which exactly one agent has a trace",
            )),
        }
    }

    fn adjust_agent(&self, scenario: &mut Scenario) -> anyhow::Result<()> {
        if !self.trace.is_empty() || !self.urgency.is_empty() {
            let agent = Self::replaying(scenario)?;
            agent.bin = self.bin.map(Into::into).or(agent.bin);
            agent.urgencies.extend(self.urgency.iter().cloned());
        }
        Ok(())
    }

    /// A flag wins over the config, and the config over the scenario. `logged_pool` is the pool that
    /// the log is about, if it says.
    fn adjust(&self, scenario: &mut Scenario, logged_pool: Option<String>) -> anyhow::Result<()> {
        let pool = self.format.pool.clone().or(logged_pool);
        if let Some(pool) = &pool {
            scenario.provider.pool.clone_from(pool);
        }
        if let Some(file) = &self.config {
            let source = ConfigSource {
                file: Some(file.clone()),
                ..ConfigSource::default()
            };
            scenario.governor = source.load()?.settings.settings().clone();
            if scenario.is_by_identity() {
                self.use_declared_pool(scenario, pool.is_some())?;
            }
        }
        let provider = &mut scenario.provider;
        if let Some(limit) = self.limit {
            provider.limit = Quantity::Amount(limit);
        }
        provider.window = self.window.map_or(provider.window, Into::into);
        provider.kind = self.kind.unwrap_or(provider.kind);
        provider.headroom = self.headroom.unwrap_or(provider.headroom);
        scenario.warmup_windows = self.warmup.unwrap_or(scenario.warmup_windows);
        scenario.seed = self.seed.unwrap_or(scenario.seed);
        Ok(())
    }

    /// Gives the provider the limit that the config declares for the named pool, or for its only one.
    fn use_declared_pool(&self, scenario: &mut Scenario, is_named: bool) -> anyhow::Result<()> {
        let (pools, provider) = (&scenario.governor.pools, &mut scenario.provider);
        let ids: Vec<_> = pools.keys().cloned().collect();
        match &ids[..] {
            [only] if !is_named => provider.pool.clone_from(only),
            [_, ..]
                if !(pools.contains_key(&provider.pool) || is_named && self.limit.is_some()) =>
            {
                return Err(bad_input(format!(
                    "choose among the config's pools with --pool ({}), or give another with its --limit",
                    trace::list(&ids)
                )));
            }
            _ => {}
        }
        if let Some(pool) = pools.get(&provider.pool)
            && let Some(limit) = pool.limit
        {
            let is_calendar = !matches!(pool.window, Some(Period::Length(_)));
            provider.limit = Quantity::Amount(limit);
            provider.window =
                (pool.window).map_or(provider.window, |period| Length(period.length()));
            provider.kind = pool.kind;
            provider.aligned = pool.aligned || is_calendar;
        }
        Ok(())
    }

    /// Also gives the summary of the last one.
    fn read_traces(
        &self,
        scenario_path: &Path,
        scenario: &Scenario,
    ) -> anyhow::Result<(Traces, Summary)> {
        let directory = scenario_path.parent().unwrap_or(Path::new(""));
        let (mut traces, mut summary) = (Traces::new(), Summary::default());
        for named in scenario
            .agents
            .iter()
            .filter_map(|agent| agent.trace.as_ref())
        {
            let own = [directory.join(named)];
            if self.trace.is_empty() && !own[0].exists() {
                return Err(bad_input(format!(
                    "there is no trace {}; give one with --trace",
                    own[0].display()
                )));
            }
            if let Entry::Vacant(entry) = traces.entry(named.clone()) {
                let paths = if self.trace.is_empty() {
                    &own[..]
                } else {
                    &self.trace
                };
                let trace;
                (trace, summary) = self.format.read(paths, self.json)?;
                entry.insert(trace);
            }
        }
        Ok((traces, summary))
    }
}
