//! Every gauge and counter. Their names are a promise, and docs/operations.md lists them.

use std::sync::Arc;

use forepace_proto::{ForecastComputed, Timestamp};
use opentelemetry::metrics::Meter;

use super::{
    counts::{OUTCOMES, REFUSALS, URGENCIES, VERDICTS},
    observe::Instruments,
    reading::{Reading, Readings},
    word,
};
use crate::access::Denial;

pub(super) fn register(meter: &Meter, readings: &Arc<Readings>) {
    let add = Instruments { meter, readings };
    pools(&add);
    pool_forecasts(&add);
    for subject in ["pool", "identity", "scope"] {
        forecasts(&add, subject);
    }
    decisions(&add);
    daemon(&add);
    fleet(&add);
}

/// None of these has a series outside a fleet.
fn fleet(add: &Instruments) {
    add.gauge(
        "fleet.members",
        "The sidecars that Redis has heard from lately.",
        |all, series| {
            series.put(
                all.reading
                    .fleet
                    .as_ref()
                    .map(|fleet| f64::from(fleet.members)),
                &[],
            );
        },
    );
    add.gauge(
        "fleet.connected",
        "1 while Redis answers, and otherwise 0.",
        |all, series| {
            series.put(
                all.reading
                    .fleet
                    .as_ref()
                    .map(|fleet| f64::from(fleet.connected)),
                &[],
            );
        },
    );
    add.pool(
        "pool.slice",
        "What this sidecar may approve without asking Redis.",
        |pool, _| Some(pool.slices.as_ref()?.own),
    );
    add.pool(
        "pool.config_conflict",
        "1 while another sidecar's config differs on this pool.",
        |pool, _| Some(f64::from(!pool.slices.as_ref()?.conflict.is_empty())),
    );
}

fn seconds(from: Timestamp, to: Timestamp) -> f64 {
    to.as_micros().saturating_sub(from.as_micros()).max(0) as f64 / 1e6
}

fn pools(add: &Instruments) {
    add.pool("pool.limit", "The pool's limit.", |pool, _| pool.limit);
    add.pool(
        "pool.remaining",
        "What is left, net of open leases.",
        |pool, _| pool.remaining,
    );
    add.pool("pool.leased", "The costs of the open leases.", |pool, _| {
        Some(pool.leased)
    });
    add.pool("pool.waiters", "Intents in the queue.", |pool, _| {
        Some(pool.waiters.into())
    });
    let help = "Time until a fixed window ends, or a pool that refills is full.";
    add.pool("pool.time_to_reset s", help, |pool, now| {
        Some(seconds(now, pool.reset_at?))
    });
    let help = "Time since the provider last told the pool's state.";
    add.pool("pool.data_age s", help, |pool, now| {
        Some(seconds(pool.observed_at?, now))
    });
    let help = "Recent projections whose outcome is known.";
    add.pool("pool.calibration.scored", help, |pool, _| {
        Some(pool.calibration?.scored.into())
    });
    let help = "Recent projections whose 80% interval held the outcome.";
    add.pool("pool.calibration.held", help, |pool, _| {
        Some(pool.calibration?.held.into())
    });
}

fn pool_forecasts(add: &Instruments) {
    let help = "The P99 time to exhaustion less the time to the reset.";
    add.pool("pool.safety_margin s", help, |pool, _| {
        pool.forecast.as_ref()?.risk?.safety_margin_seconds
    });
    add.pool(
        "pool.forecast_age s",
        "Time since the latest forecast.",
        |pool, now| Some(seconds(pool.forecast.as_ref()?.as_of_ts?, now)),
    );
    let help = "Demand at the reset as a fraction of the limit, with its 80% interval.";
    add.gauge("pool.projection", help, |all, series| {
        for (forecast, labels) in forecasts_of("pool", &all.reading) {
            let Some(at_reset) = &forecast.projection else {
                continue;
            };
            for (bound, value) in [
                ("lower", at_reset.lower),
                ("mean", at_reset.mean),
                ("upper", at_reset.upper),
            ] {
                series.put(value, &with(&labels, "bound", bound));
            }
        }
    });
    add.gauge(
        "pool.state",
        "1, labelled green, yellow or red.",
        |all, series| {
            for (forecast, labels) in forecasts_of("pool", &all.reading) {
                series.put(
                    1.0,
                    &with(&labels, "state", &word(forecast.state().as_str_name())),
                );
            }
        },
    );
    add.gauge(
        "pool.quality",
        "1, labelled learning, fresh, stale or degraded.",
        |all, series| {
            for (forecast, labels) in forecasts_of("pool", &all.reading) {
                series.put(
                    1.0,
                    &with(&labels, "quality", &word(forecast.quality().as_str_name())),
                );
            }
        },
    );
}

type Labels<'a> = Vec<(&'static str, &'a str)>;

fn with<'a>(labels: &Labels<'a>, key: &'static str, value: &'a str) -> Labels<'a> {
    labels.iter().copied().chain([(key, value)]).collect()
}

fn forecasts_of<'a>(
    subject: &'static str,
    reading: &'a Reading,
) -> impl Iterator<Item = (&'a ForecastComputed, Labels<'a>)> {
    let pools = reading
        .pools
        .iter()
        .filter_map(|pool| pool.forecast.as_ref());
    pools.chain(&reading.spenders).filter_map(move |forecast| {
        let pool = ("pool", &*forecast.pool_id);
        let labels = match (&*forecast.identity_id, &*forecast.scope_id) {
            ("", "") => vec![pool],
            (identity, "") => vec![pool, ("identity", identity)],
            (_, scope) => vec![pool, ("scope", scope)],
        };
        (labels.last()?.0 == subject).then_some((forecast, labels))
    })
}

/// The figures that the forecasts of pools, identities and scopes have in common.
fn forecasts(add: &Instruments, subject: &'static str) {
    let figure = |name, help, value: fn(&ForecastComputed) -> Option<f64>| {
        add.gauge(&format!("{subject}.{name}"), help, move |all, series| {
            for (forecast, labels) in forecasts_of(subject, &all.reading) {
                series.put(value(forecast), &labels);
            }
        });
    };
    figure(
        "risk",
        "The probability of exhaustion before the reset.",
        |forecast| Some(forecast.risk?.probability_exhaustion_before_reset),
    );
    figure(
        "burn_rate",
        "Demand per second, throttled intents included.",
        |forecast| Some(forecast.burn_rate.as_ref()?.mean),
    );
    if subject != "pool" {
        figure("share", "Its fraction of the pool's demand.", |forecast| {
            Some(forecast.share)
        });
    }
    let help = "How long the quota lasts if no reset comes. Absent when it never runs out.";
    add.gauge(
        &format!("{subject}.time_to_exhaustion s"),
        help,
        move |all, series| {
            for (forecast, labels) in forecasts_of(subject, &all.reading) {
                let tte = forecast.tte.unwrap_or_default();
                for (name, value) in [
                    ("p50", tte.p50_seconds),
                    ("p90", tte.p90_seconds),
                    ("p99", tte.p99_seconds),
                ] {
                    series.put(value, &with(&labels, "percentile", name));
                }
            }
        },
    );
}

fn decisions(add: &Instruments) {
    add.counter("decisions", "Intents decided.", |all, series| {
        for (rule, row) in all.counts.by_rule.rows() {
            let cells = VERDICTS
                .iter()
                .flat_map(|verdict| URGENCIES.map(|urgency| (verdict, urgency)));
            // A rule gives only some verdicts, so most of its cells would stay at zero for ever.
            // The critical ones start at zero all the same, for an alert to see their first count.
            let cells = cells
                .zip(row)
                .filter(|&((_, urgency), count)| count > 0 || urgency == "critical");
            for ((verdict, urgency), count) in cells {
                series.put(
                    count,
                    &[("rule", rule), ("verdict", verdict), ("urgency", urgency)],
                );
            }
        }
    });
    add.counter(
        "pool.decisions",
        "Intents decided, once for each of their pools.",
        |all, series| {
            series.put_table(("pool", &all.counts.by_pool), ("verdict", VERDICTS));
        },
    );
    add.counter(
        "identity.decisions",
        "Intents decided, by who asked.",
        |all, series| {
            series.put_table(("identity", &all.counts.by_identity), ("verdict", VERDICTS));
        },
    );
    add.counter(
        "shadow.decisions",
        "What rules in shadow mode would have answered.",
        |all, series| {
            series.put_table(("rule", &all.counts.shadowed), ("verdict", VERDICTS));
        },
    );
    add.counter(
        "rule.failures",
        "Evaluations of a rule that failed.",
        |all, series| {
            for (rule, [count]) in all.counts.rule_failures.rows() {
                series.put(count, &[("rule", rule)]);
            }
        },
    );
    add.counter(
        "leases.expired",
        "Leases that ended with no report.",
        |all, series| {
            series.put(all.counts.expired_leases, &[]);
        },
    );
    add.counter(
        "provider.refusals",
        "Calls that a provider refused.",
        |all, series| {
            series.put_table(("provider", &all.counts.refusals), ("refusal", REFUSALS));
        },
    );
    add.counter(
        "provider.polls",
        "Polls of a provider's quota endpoint.",
        |all, series| {
            series.put_table(("provider", &all.counts.polls), ("outcome", OUTCOMES));
        },
    );
    let help = "Rate-limit headers and polled figures that could not be read.";
    add.counter("provider.malformed_headers", help, |all, series| {
        series.put(all.reading.malformed_headers, &[]);
    });
}

fn daemon(add: &Instruments) {
    add.gauge(
        "build.info",
        "1, labelled with the version.",
        |_, series| {
            series.put(1.0, &[("version", env!("CARGO_PKG_VERSION"))]);
        },
    );
    add.daemon("log.size By", "The event log's size on disk.", |all| {
        all.log_bytes as f64
    });
    add.daemon("subscribers", "Open streams of events.", |all| {
        all.subscribers as f64
    });
    add.daemon(
        "pending_calls",
        "Calls that are waiting for the writer.",
        |all| all.pending_calls as f64,
    );
    add.daemon(
        "log.writable",
        "0 while the log cannot be written, and otherwise 1.",
        |all| f64::from(!all.log_failed),
    );
    add.counter(
        "log.failures",
        "Times that writing the log began to fail.",
        |all, series| {
            series.put(all.counts.log_failures, &[]);
        },
    );
    add.counter(
        "log.events",
        "Events appended to the log.",
        |all, series| {
            series.put(all.counts.events, &[]);
        },
    );
    add.counter(
        "log.written By",
        "Bytes appended to the log.",
        |all, series| {
            series.put(all.counts.written_bytes, &[]);
        },
    );
    add.counter(
        "access.refusals",
        "Requests that were not let in.",
        |all, series| {
            for (reason, count) in Denial::WORDS.into_iter().zip(all.counts.denials) {
                series.put(count, &[("reason", reason)]);
            }
        },
    );
    add.counter(
        "config.reloads",
        "Attempts to reload the config.",
        |all, series| {
            for (outcome, count) in OUTCOMES.into_iter().zip(all.counts.reloads) {
                series.put(count, &[("outcome", outcome)]);
            }
        },
    );
    let help = "0 while the config file is one that was rejected, and otherwise 1.";
    add.gauge("config.last_reload_successful", help, |all, series| {
        series.put(f64::from(!all.counts.last_reload_failed), &[]);
    });
}
