//! The gauges that are read from forecasts.

use forepace_proto::ForecastComputed;

use super::{
    collector::DaemonStatus,
    observe::{Instruments, seconds},
    word,
};

pub(super) fn register(add: &Instruments) {
    pool_forecasts(add);
    for subject in ["pool", "identity", "scope"] {
        forecasts(add, subject);
    }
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
        for (forecast, labels) in forecasts_of("pool", &all.status) {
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
            for (forecast, labels) in forecasts_of("pool", &all.status) {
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
            for (forecast, labels) in forecasts_of("pool", &all.status) {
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
    status: &'a DaemonStatus,
) -> impl Iterator<Item = (&'a ForecastComputed, Labels<'a>)> {
    let pools = status
        .pools
        .iter()
        .filter_map(|pool| pool.forecast.as_ref());
    pools.chain(&status.spenders).filter_map(move |forecast| {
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
            for (forecast, labels) in forecasts_of(subject, &all.status) {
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
            for (forecast, labels) in forecasts_of(subject, &all.status) {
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
