//! Batches of described calls on a fresh daemon, beside the same batches with endless retries.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::{
    model_api::{Api, Request, Server},
    *,
};
use crate::rig::patient;

const PIECE_SECONDS: f64 = 0.25;

#[derive(Clone, Copy, Debug)]
struct Batch {
    api: Api,
    /// Its cost as a part of one minute's limit.
    load: f64,
    seconds: f64,
    stream: bool,
    calls: usize,
    at_once: usize,
    cap: f64,
    mean_output: f64,
    models: &'static [&'static str],
    /// How many more such calls another program makes, two a second.
    outside_calls: u32,
    /// The part of the limit that was spent before it began.
    spent: f64,
    seed: u64,
}

const USUAL: Batch = Batch {
    api: Api::OpenaiUsage,
    load: 0.8,
    seconds: 2.0,
    stream: false,
    calls: 96,
    at_once: 32,
    cap: 1000.0,
    mean_output: 300.0,
    models: &["m"],
    outside_calls: 0,
    spent: 0.0,
    seed: 0,
};

#[derive(Clone)]
struct InFlight {
    request: Request,
    model: &'static str,
    is_ours: bool,
    lease: String,
    headers: Said,
    /// How many pieces of output it has, and how many are still to come.
    pieces: (u32, u32),
}

enum Step {
    Send,
    Arrive,
    Generate,
    Head,
    Refusal(f64),
    End,
}

#[derive(Debug, Default)]
struct Outcome {
    seconds: f64,
    refused: usize,
    /// As a part of what the batch cost, or of what the other program did if there is one.
    outside: f64,
}

struct Run {
    batch: Batch,
    server: Server,
    /// Only its clock is used when the batch is ungoverned.
    rig: Rig,
    governed: bool,
    rng: Pcg64,
    unsent: Vec<InFlight>,
    steps: BTreeMap<(Time, usize), (Step, InFlight)>,
    scheduled: usize,
    asking: BTreeMap<u64, InFlight>,
    outcome: Outcome,
}

impl Batch {
    fn run(self, governed: bool) -> Outcome {
        let mut rng = Pcg64::seed_from_u64(self.seed);
        let call = |index: usize| InFlight {
            request: Request {
                cap: self.cap,
                output: (self.mean_output * rng.random_range(0.33..1.67)).round(),
                stream: self.stream,
            },
            model: self.models[index % self.models.len()],
            is_ours: index < self.calls,
            lease: String::new(),
            headers: status(200),
            pieces: (0, 0),
        };
        let mut unsent = Vec::from_iter((0..self.calls + self.outside_calls as usize).map(call));
        let others = unsent.split_off(self.calls);
        let cost = |calls: &[InFlight]| calls.iter().map(|c| self.api.cost(c.request)).sum::<f64>();
        let (own_cost, outside_cost) = (cost(&unsent), cost(&others));
        let mut run = Run {
            batch: self,
            server: Server::new(
                self.api,
                (own_cost / self.load / 1000.0).round() * 1000.0,
                self.spent,
            ),
            rig: Rig::new(""),
            governed,
            rng,
            unsent,
            steps: BTreeMap::new(),
            scheduled: 0,
            asking: BTreeMap::new(),
            outcome: Outcome::default(),
        };
        for (index, call) in (0..).zip(others) {
            run.schedule(f64::from(index) / 2.0, Step::Arrive, call);
        }
        (0..self.at_once).for_each(|_| run.send_next());
        run.finish();
        let outside = run.rig.outside(&self.api.pool(self.models[0]));
        run.outcome.outside = outside
            / if outside_cost > 0.0 {
                outside_cost
            } else {
                own_cost
            };
        run.outcome
    }

    fn can_outrun_the_limit(&self) -> bool {
        self.api == Api::Anthropic && self.seconds <= 2.0
    }

    /// What it misses of the targets, if anything.
    fn misses(self, rival: &Outcome, ours: &Outcome) -> Option<String> {
        let row = format!(
            "{:?}, load {}, {} s, stream {}, seed {}: {:.1} s and {} refused, against {:.1} s and {}; \
             outside {:.3}",
            self.api,
            self.load,
            self.seconds,
            self.stream,
            self.seed,
            ours.seconds,
            ours.refused,
            rival.seconds,
            rival.refused,
            ours.outside
        );
        println!("{row}");
        let met = ours.seconds <= 1.1 * rival.seconds + 3.0
            && (ours.refused as f64) < 0.02 * self.calls as f64
            && match self.outside_calls {
                0 => ours.outside < 0.03,
                _ => (0.5..1.05).contains(&ours.outside),
            };
        (!met).then_some(row)
    }
}

impl Run {
    fn schedule(&mut self, seconds: f64, step: Step, call: InFlight) {
        self.scheduled += 1;
        let time = self.rig.now + Span::from_seconds(seconds);
        self.steps.insert((time, self.scheduled), (step, call));
    }

    /// Schedules a step that crosses the network.
    fn transmit(&mut self, step: Step, call: InFlight) {
        let seconds = self.rng.random_range(0.005..0.05);
        self.schedule(seconds, step, call);
    }

    fn send_next(&mut self) {
        if let Some(call) = self.unsent.pop() {
            self.schedule(0.0, Step::Send, call);
        }
    }

    fn finish(&mut self) {
        while !self.steps.is_empty() || !self.asking.is_empty() {
            let due = self.steps.keys().next().map(|key| key.0);
            let next = due.into_iter().chain(self.rig.engine.next_deadline()).min();
            self.rig
                .wait((next.unwrap() - self.rig.now).as_seconds().max(0.0));
            if due.is_some_and(|due| due <= self.rig.now) {
                let (_, (step, call)) = self.steps.pop_first().unwrap();
                self.take(step, call);
            }
            while let Some(&caller) = self.rig.answers.keys().next() {
                let (_, answer) = self.rig.answer(caller).unwrap();
                assert_eq!(answer.verdict(), Verdict::Approve, "{}", answer.reason);
                let (call, lease) = (self.asking.remove(&caller).unwrap(), answer.lease_id);
                self.transmit(Step::Arrive, InFlight { lease, ..call });
            }
        }
    }

    fn take(&mut self, step: Step, mut call: InFlight) {
        let (request, now) = (call.request, (self.rig.now - START).as_seconds());
        match step {
            Step::Send if self.governed => {
                let ask = patient(3600, ask_for(self.batch.api.describe(call.model, request)));
                self.asking.insert(self.rig.submit(Call::Ask(ask)), call);
            }
            Step::Send => self.transmit(Step::Arrive, call),
            Step::Arrive => {
                let admitted = self.server.admit(request, now);
                call.headers = self.server.headers(now).date(self.rig.now);
                if let Err(wait) = admitted {
                    return self.transmit(Step::Refusal(wait), call);
                }
                let seconds = self.batch.seconds * self.rng.random_range(0.9..1.1);
                let pieces = (seconds / PIECE_SECONDS).ceil() as u32;
                for made in 1..=pieces {
                    call.pieces = (pieces, pieces - made);
                    let at = seconds * f64::from(made) / f64::from(pieces);
                    self.schedule(at, Step::Generate, call.clone());
                }
                if request.stream {
                    self.transmit(Step::Head, call);
                }
            }
            Step::Generate => {
                self.server.generate(request, call.pieces, now);
                if call.pieces.1 == 0 {
                    if self.server.reads_at_end() {
                        call.headers = self.server.headers(now);
                    }
                    self.transmit(Step::End, call);
                }
            }
            _ if !call.is_ours => {}
            Step::Head => self.report(&call, call.headers.clone().in_progress()),
            Step::Refusal(wait) => {
                self.outcome.refused += 1;
                self.report(
                    &call,
                    call.headers.clone().status(429).header("retry-after", wait),
                );
                self.schedule(wait, Step::Send, call);
            }
            Step::End => {
                let said = match request.stream {
                    true => status(200),
                    false => call.headers.clone().date(self.rig.now),
                };
                self.report(&call, said.usage(request.usage()));
                self.outcome.seconds = now;
                self.send_next();
            }
        }
    }

    fn report(&mut self, call: &InFlight, said: Said) {
        if self.governed {
            self.rig.settle(&call.lease, said);
        }
    }
}

#[track_caller]
fn check(batches: impl IntoIterator<Item = Batch>) {
    let misses = |batch: Batch| batch.misses(&batch.run(false), &batch.run(true));
    let misses = Vec::from_iter(batches.into_iter().filter_map(misses));
    assert!(misses.is_empty(), "{misses:#?}");
}

/// Each way of charging, with short and long calls, streamed and not.
fn grid(load: f64) -> impl Iterator<Item = Batch> {
    let shapes = [(0.5, false), (0.5, true), (8.0, false), (8.0, true)];
    Api::ALL.into_iter().flat_map(move |api| {
        shapes.map(|(seconds, stream)| Batch {
            api,
            load,
            seconds,
            stream,
            ..USUAL
        })
    })
}

fn half_spent() -> impl Iterator<Item = Batch> {
    Api::ALL.into_iter().map(|api| Batch {
        api,
        spent: 0.5,
        ..USUAL
    })
}

#[test]
fn a_batch_that_fits_is_no_slower_than_retries() {
    check(grid(0.8));
}

#[test]
fn a_batch_that_does_not_fit_is_no_slower_than_retries() {
    check(grid(1.4).filter(|batch| !batch.can_outrun_the_limit()));
}

/// These miss the target for time. Retries end them in seconds, because their last calls get in just
/// before the bucket is empty. Ours start a moment later, and so take as long as the limit needs.
#[test]
fn anthropic_batches_that_retries_squeeze_in_take_as_long_as_the_limit_needs() {
    for batch in grid(1.4)
        .chain(half_spent())
        .filter(Batch::can_outrun_the_limit)
    {
        let (outcome, excess) = (batch.run(true), batch.load + batch.spent - 1.0);
        assert!(outcome.seconds <= excess * 60.0 + 3.0, "{outcome:?}");
        assert_eq!((outcome.refused, outcome.outside), (0, 0.0));
    }
}

#[test]
fn a_batch_of_several_minutes_is_no_slower_than_retries() {
    check(grid(4.0).map(|batch| Batch {
        calls: 300,
        ..batch
    }));
}

#[test]
fn short_answers_under_a_high_cap_are_not_held_back() {
    check([false, true].map(|stream| Batch {
        api: Api::Anthropic,
        load: 0.75,
        calls: 150,
        cap: 4096.0,
        mean_output: 60.0,
        stream,
        ..USUAL
    }));
}

#[test]
fn long_parallel_calls_do_not_wait_for_the_limit_to_be_learned() {
    check([60, 200].map(|calls| Batch {
        load: 0.01,
        seconds: 10.0,
        calls,
        at_once: calls,
        ..USUAL
    }));
}

#[test]
fn a_cap_above_the_limit_is_not_denied() {
    check([Batch {
        calls: 40,
        cap: 32_768.0,
        ..USUAL
    }]);
}

#[test]
fn a_batch_over_two_names_of_one_limit_is_not_refused() {
    let pairs: [(_, &[&str]); 2] = [
        (
            Api::Anthropic,
            &["claude-sonnet-4-5", "claude-sonnet-4-20250514"],
        ),
        (Api::OpenaiCap, &["gpt-4o", "gpt-4o-2024-08-06"]),
    ];
    check(pairs.map(|(api, models)| Batch {
        api,
        models,
        load: 2.0,
        ..USUAL
    }));
}

#[test]
fn what_was_spent_before_a_batch_began_is_not_another_program() {
    check(half_spent().filter(|batch| !batch.can_outrun_the_limit()));
}

#[test]
fn a_bucket_that_starts_nearly_empty_shows_no_other_program() {
    for batch in half_spent() {
        for stream in [false, true] {
            let (spent, load) = (0.95, 0.3);
            let outcome = Batch {
                spent,
                load,
                stream,
                ..batch
            }
            .run(true);
            assert!(
                outcome.outside < 0.03,
                "{:?}, {stream}: {outcome:?}",
                batch.api
            );
        }
    }
}

#[test]
fn thousands_of_calls_a_second_are_counted_as_well_as_a_few() {
    check([Api::Anthropic, Api::OpenaiUsage].map(|api| Batch {
        api,
        load: 0.9,
        seconds: 0.1,
        calls: 3000,
        at_once: 300,
        ..USUAL
    }));
}

#[test]
fn another_program_is_still_found() {
    check(Api::ALL.map(|api| Batch {
        api,
        load: 0.4,
        at_once: 8,
        outside_calls: 40,
        ..USUAL
    }));
}

/// Prints and returns the mean time, the refusals in all and the most put down to `outside`, with a
/// governor and without.
fn summarize(load: &str, batches: &[Batch]) -> (Outcome, Outcome) {
    let (mut met, mut ours, mut rival) = (0, Outcome::default(), Outcome::default());
    for batch in batches {
        let (governed, ungoverned) = (batch.run(true), batch.run(false));
        met += usize::from(batch.misses(&ungoverned, &governed).is_none());
        for (total, run) in [(&mut ours, governed), (&mut rival, ungoverned)] {
            total.seconds += run.seconds / batches.len() as f64;
            total.refused += run.refused;
            total.outside = total.outside.max(run.outside);
        }
    }
    println!(
        "load {load}: {met} of {} met; {ours:?} against {rival:?}",
        batches.len()
    );
    assert!(ours.refused * 50 < batches.iter().map(|batch| batch.calls).sum());
    (ours, rival)
}

#[test]
#[ignore = "takes a minute; it gives the figures in docs/providers.md"]
fn batches_on_many_seeds() {
    for (load, calls) in [(0.8, 96), (1.4, 96), (4.0, 300)] {
        let seeded = |seed| {
            grid(load).map(move |batch| Batch {
                seed,
                calls,
                ..batch
            })
        };
        let batches = Vec::from_iter((1..=3).flat_map(seeded));
        summarize(&load.to_string(), &batches);
    }
}

/// Whether the last calls get in before the bucket is empty is luck, with a governor or without, so
/// one size of batch says little. This goes through them all.
#[test]
#[ignore = "takes ten seconds; it gives figures in docs/providers.md"]
fn short_anthropic_calls_in_batches_of_every_size() {
    let shapes = [(0.5, false), (0.5, true), (2.0, false), (2.0, true)];
    let of_size = |percent| {
        shapes.map(|(seconds, stream)| Batch {
            api: Api::Anthropic,
            load: f64::from(percent) / 100.0,
            seconds,
            stream,
            ..USUAL
        })
    };
    let batches = Vec::from_iter((100..=200).step_by(5).flat_map(of_size));
    let (ours, rival) = summarize("1 to 2", &batches);
    assert!(ours.seconds <= rival.seconds);
}
