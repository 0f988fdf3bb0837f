//! Draws a plan's calls: when they come and how large they are.

use forepace_engine::{OUTSIDE, Span, Time, Urgency, check_identity, limits::MAX_NAME_BYTES};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::{
    Error,
    check::{MAX_SPAN, require},
    plan::{Arrival, Job, Plan, Size, Source, Traces},
    scenario::{AgentSpec, Scenario, Spread},
};

const MAX_ARRIVALS: f64 = 5e6;

/// The rows of the scenario's traces, with a source for each identity in them.
pub(super) fn replay(
    scenario: &Scenario,
    mut traces: Traces,
    start: Time,
    random: &mut Pcg64,
) -> Result<(Vec<Source>, Vec<Arrival>), Error> {
    let (mut sources, mut arrivals) = (Vec::new(), Vec::new());
    for (agent, spec) in scenario.agents.iter().enumerate() {
        let Some(path) = &spec.trace else { continue };
        let is_shared =
            (scenario.agents[agent + 1..].iter()).any(|later| later.trace == spec.trace);
        let trace = match is_shared {
            true => traces.get(path).cloned(),
            false => traces.remove(path),
        };
        let trace = trace.ok_or_else(|| spec.error(Error::new("its trace was not loaded")))?;
        spec.check_urgencies(&trace.identities)?;
        let (bin, first) = (spec.bin.map_or(Span::ZERO, |bin| bin.0), sources.len());
        sources.extend(trace.identities.iter().map(|name| Source {
            agent,
            identity: usable_identity(name),
            urgency: spec.urgency_of(name),
            // forepace's own events give this name to usage that nobody reported.
            outside: spec.outside || name == OUTSIDE,
            job: None,
        }));
        // A row and an arrival are the same size, so this takes no more memory.
        let rows = trace.rows.into_iter().filter(|row| row.cost > 0.0);
        let earlier = std::mem::replace(
            &mut arrivals,
            rows.map(|row| {
                let offset =
                    Span::from_seconds(row.seconds).min(MAX_SPAN) - bin.scaled(random.random());
                Arrival {
                    time: start + offset.max(Span::ZERO),
                    source: first + row.identity,
                    cost: row.cost,
                }
            })
            .collect(),
        );
        arrivals.splice(..0, earlier);
    }
    Ok((sources, arrivals))
}

/// A log may hold a name that the engine would reject.
fn usable_identity(name: &str) -> String {
    if name == OUTSIDE || check_identity(name).is_ok() {
        return name.into();
    }
    let name = name.replace(char::is_control, " ");
    format!(
        "'{}'",
        &name[..name.floor_char_boundary(MAX_NAME_BYTES - 2)]
    )
}

impl Plan<'_> {
    /// Adds a synthetic agent's arrivals. `spare` is what the traces leave of a mean window.
    pub(super) fn draw(
        &mut self,
        agent: usize,
        spare: f64,
        random: &mut Pcg64,
    ) -> Result<(), Error> {
        let spec = &self.agents()[agent];
        if spec.trace.is_some() {
            return Ok(());
        }
        let (active, workers) = (self.active(agent), spec.workers.unwrap_or(1));
        let rate = spec.calls_per_window.or(spec.jobs_per_window);
        let windows = (active.end - active.start).as_seconds() / self.limit.window.as_seconds();
        let callers = f64::from(spec.count.unwrap_or(1)) * f64::from(workers);
        require(
            self.arrivals.len() as f64 + rate.unwrap_or(0.0) * windows * callers <= MAX_ARRIVALS,
            format_args!("a run has at most {MAX_ARRIVALS} calls"),
        )?;
        let (mut cost, mut job_calls) = (self.costs[agent].least, spec.batch);
        if let Some(size) = &spec.job_size {
            let size = size.of(spare, "job_size")?;
            require(
                size > 0.0 && size.is_finite(),
                "job_size must be above 0, and a share needs a limit above the traces' mean usage",
            )?;
            // The calls shrink a little, so that a whole number of them makes the job.
            let calls = size / self.costs[agent].mean();
            cost *= calls / calls.ceil();
            job_calls = Some(calls.ceil() as u32);
        }
        for identity in spec.identities() {
            let add_source = |plan: &mut Self, arrived_at| {
                plan.sources.push(Source {
                    agent,
                    identity: identity.clone(),
                    urgency: spec.urgency,
                    outside: spec.outside,
                    job: job_calls.map(|calls| Job {
                        arrived_at,
                        calls,
                        mean_cost: plan.costs[agent].mean() * cost / plan.costs[agent].least,
                    }),
                });
                plan.sources.len() - 1
            };
            let arrival = |time, source| Arrival { time, source, cost };
            let Some(rate) = rate else {
                let source = add_source(self, active.start);
                for _ in 0..workers {
                    let time = active.start + self.latency.scaled(random.random());
                    self.arrivals.push(arrival(time, source));
                }
                continue;
            };
            let shared = job_calls.is_none().then(|| add_source(self, active.start));
            let mut time = active.start;
            loop {
                let gap = -(1.0 - random.random::<f64>()).ln() / rate;
                time = time + self.limit.window.scaled(gap).min(MAX_SPAN);
                if time >= active.end {
                    break;
                }
                let source = shared.unwrap_or_else(|| add_source(self, time));
                (self.arrivals).extend((0..workers).map(|_| arrival(time, source)));
            }
        }
        Ok(())
    }

    /// The size of an arrival's call number `turn`, which is the same under every strategy.
    pub(super) fn size(&self, arrival: usize, turn: u32) -> Size {
        let Arrival { source, cost, .. } = self.arrivals[arrival];
        let agent = self.sources[source].agent;
        let (spec, costs) = (&self.agents()[agent], self.costs[agent]);
        let key = (arrival as u64) << 32 | u64::from(turn);
        let mut random = Pcg64::seed_from_u64(self.scenario.seed.rotate_left(16) ^ key);
        let cost = cost * (costs.draw(&mut random) / costs.least);
        let seconds = (spec.duration).map(|range| range.map(|length| length.0.as_seconds()));
        Size {
            cost,
            estimate: cost * spec.estimate.map_or(1.0, |times| times.draw(&mut random)),
            duration: Span::from_seconds(seconds.map_or(0.0, |range| range.draw(&mut random))),
        }
    }
}

impl Spread<f64> {
    /// Log-uniform: from 10 to 100 is as likely as from 100 to 1,000.
    fn draw(self, random: &mut Pcg64) -> f64 {
        if self.least == self.most {
            return self.least;
        }
        self.least * (self.most / self.least).powf(random.random())
    }

    fn mean(self) -> f64 {
        if self.least == self.most {
            return self.least;
        }
        (self.most - self.least) / (self.most / self.least).ln()
    }
}

fn fits(pattern: &str, name: &str) -> bool {
    (pattern.strip_suffix('*')).map_or(pattern == name, |prefix| name.starts_with(prefix))
}

impl AgentSpec {
    /// An exact name wins, and then the longest pattern.
    fn urgency_of(&self, name: &str) -> Urgency {
        let fitting = self
            .urgencies
            .iter()
            .filter(|(pattern, _)| fits(pattern, name));
        let best = fitting.max_by_key(|(pattern, _)| (*pattern == name, pattern.len()));
        best.map_or(self.urgency, |(_, urgency)| *urgency)
    }

    fn check_urgencies(&self, names: &[String]) -> Result<(), Error> {
        let mut patterns = self.urgencies.keys();
        let Some(unknown) = patterns.find(|pattern| !names.iter().any(|name| fits(pattern, name)))
        else {
            return Ok(());
        };
        let some = names[..names.len().min(20)].join(", ");
        Err(Error::new(format_args!(
            "--urgency: the trace has no identity {unknown:?}; it has {some}"
        )))
    }

    fn identities(&self) -> Vec<String> {
        match self.count {
            None => vec![self.name.clone()],
            Some(count) => (1..=count).map(|n| format!("{}-{n}", self.name)).collect(),
        }
    }
}
