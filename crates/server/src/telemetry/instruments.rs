//! The gauges and counters. Their names are a promise, and docs/operations.md lists them.

use std::sync::Arc;

use opentelemetry::metrics::Meter;

use super::{
    collector::Collector,
    counts::{OUTCOMES, REFUSALS, URGENCIES, VERDICTS},
    forecasts, money,
    observe::{Instruments, seconds},
};
use crate::access::Denial;

pub(super) fn register(meter: &Meter, collector: &Arc<Collector>) {
    let add = Instruments { meter, collector };
    pools(&add);
    forecasts::register(&add);
    money::register(&add);
    decisions(&add);
    daemon(&add);
    fleet(&add);
}

/// None of these has a series outside a fleet.
fn fleet(add: &Instruments) {
    add.counter(
        "fleet.data_losses",
        "Times that the fleet's Redis was found to have lost counts.",
        |all, series| {
            if all.status.fleet.is_some() {
                series.put(all.counts.fleet_data_losses, &[]);
            }
        },
    );
    add.gauge(
        "fleet.members",
        "The sidecars that Redis has heard from lately.",
        |all, series| {
            series.put(
                all.status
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
                all.status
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
    let help = "Recent projections whose 80% interval covered the outcome.";
    add.pool("pool.calibration.covered", help, |pool, _| {
        Some(pool.calibration?.covered.into())
    });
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
        series.put(all.status.malformed_headers, &[]);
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
        "clock.skew s",
        "The system clock less the daemon's own, which only counts elapsed time.",
        |all| all.clock_offset_seconds,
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
