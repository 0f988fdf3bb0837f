//! Flags and value parsers that several commands use.

use std::{collections::BTreeMap, env, time::Duration};

use forepace_client::Builder;
use forepace_proto::{self as proto, AskRequest, Timestamp};
use jiff::{civil, tz::TimeZone};

use crate::exit::bad_input;

// What `ask` and `run` say about a call.
#[derive(clap::Args)]
pub struct Intent {
    /// Each pool and the call's estimated cost in it; a pool alone costs 1
    #[arg(value_name = "POOL=COST", required = true, value_parser = cost)]
    costs: Vec<(String, f64)>,
    #[command(flatten)]
    pub terms: Terms,
    /// The same on every retry of one intent, so that it is charged once [default: random]
    #[arg(long, value_name = "ID", requires = "costs")]
    request_id: Option<String>,
}

impl Intent {
    pub fn names_pools(&self) -> bool {
        !self.costs.is_empty()
    }

    pub fn client(&self, builder: Builder) -> anyhow::Result<forepace_client::Client> {
        Ok(self.terms.apply(builder).build()?)
    }

    pub fn request(self) -> anyhow::Result<AskRequest> {
        Ok(AskRequest {
            costs: distinct("pool", self.costs)?,
            request_id: self.request_id.unwrap_or_default(),
            ..self.terms.request()?
        })
    }
}

// The part of an intent that can be the same for many calls.
#[derive(clap::Args)]
pub struct Terms {
    #[command(flatten)]
    caller: Caller,
    /// How much the call matters [env: FOREPACE_URGENCY] [default: normal]
    #[arg(short, long, ignore_case = true)]
    urgency: Option<Urgency>,
    /// A label for rules to read; repeatable
    #[arg(long = "label", value_name = "NAME=VALUE", value_parser = label)]
    labels: Vec<(String, String)>,
    /// The longest to wait for approval [default: 0s]
    #[arg(short = 'w', long, value_name = "DURATION", value_parser = duration)]
    max_wait: Option<Duration>,
    /// How long the lease lasts unless it is renewed [default: the daemon's lease_ttl]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    lease_ttl: Option<Duration>,
    /// Approve when the daemon is unreachable [env: FOREPACE_FAIL_OPEN]
    #[arg(long)]
    fail_open: bool,
}

impl Terms {
    /// Adds the terms that are settings of the client.
    pub fn apply(&self, builder: Builder) -> Builder {
        if self.fail_open {
            builder.fail_open(true)
        } else {
            builder
        }
    }

    pub fn request(self) -> anyhow::Result<AskRequest> {
        Ok(AskRequest {
            identity: self.caller.identity.unwrap_or_default(),
            scope: self.caller.scope.unwrap_or_default(),
            urgency: self
                .urgency
                .map(proto::Urgency::from)
                .unwrap_or_default()
                .into(),
            max_wait: self.max_wait.map(Into::into),
            labels: distinct("label", self.labels)?,
            lease_ttl: self.lease_ttl.map(Into::into),
            ..AskRequest::default()
        })
    }
}

#[derive(clap::Args)]
pub struct Caller {
    /// Who makes the call [env: FOREPACE_IDENTITY] [default: anonymous]
    #[arg(short, long, value_name = "NAME")]
    pub identity: Option<String>,
    /// What the work is for, such as org:acme/repo:web [env: FOREPACE_SCOPE]
    #[arg(short, long, value_name = "PATH")]
    pub scope: Option<String>,
}

#[derive(clap::Args)]
pub struct Period {
    /// The period's start: a time ago (24h, 7d), or a date or time (2027-01-15, 2027-01-15T08:00Z), local unless it says otherwise
    #[arg(long, value_name = "WHEN", value_parser = moment)]
    since: Option<Timestamp>,
    /// The period's end, written as for --since [default: now]
    #[arg(long, value_name = "WHEN", value_parser = moment)]
    until: Option<Timestamp>,
}

impl Period {
    /// Its start and its end.
    pub fn checked(&self) -> anyhow::Result<(Option<Timestamp>, Option<Timestamp>)> {
        match self.since.zip(self.until) {
            Some((since, until)) if since.as_micros() > until.as_micros() => {
                Err(bad_input("--since is after --until"))
            }
            _ => Ok((self.since, self.until)),
        }
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Urgency {
    Background,
    Normal,
    High,
    Critical,
}

impl From<Urgency> for proto::Urgency {
    fn from(urgency: Urgency) -> Self {
        match urgency {
            Urgency::Background => Self::Background,
            Urgency::Normal => Self::Normal,
            Urgency::High => Self::High,
            Urgency::Critical => Self::Critical,
        }
    }
}

/// An environment variable. An empty one counts as unset.
pub fn variable(name: &str) -> Option<String> {
    let value = env::var_os(name)?.to_string_lossy().trim().to_owned();
    Some(value).filter(|value| !value.is_empty())
}

/// Collects pairs, refusing a repeated name where keeping either value would be a guess.
pub fn distinct<T>(what: &str, pairs: Vec<(String, T)>) -> anyhow::Result<BTreeMap<String, T>> {
    let mut map = BTreeMap::new();
    for (name, value) in pairs {
        if map.insert(name.clone(), value).is_some() {
            return Err(bad_input(format!("the {what} {name:?} is given twice")));
        }
    }
    Ok(map)
}

pub fn cost(text: &str) -> Result<(String, f64), String> {
    let (pool, amount) = text.rsplit_once('=').unwrap_or((text, "1"));
    match amount.trim().parse::<f64>() {
        _ if pool.trim().is_empty() => Err("the pool's name is missing".to_owned()),
        Ok(amount) if amount.is_finite() && amount >= 0.0 => Ok((pool.trim().to_owned(), amount)),
        _ => Err("the cost must be a number of 0 or more, such as 1200 or 0.5".to_owned()),
    }
}

fn label(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}

pub fn duration(text: &str) -> Result<Duration, String> {
    if text == "0" {
        return Ok(Duration::ZERO);
    }
    match text.parse::<proto::Duration>()? {
        duration if duration.as_micros() < 0 => Err("it must not be negative".to_owned()),
        duration => Ok(duration.to_std()),
    }
}

fn moment(text: &str) -> Result<Timestamp, String> {
    let text = text.trim();
    let local = || {
        let time: civil::DateTime = text.parse().ok()?;
        TimeZone::system().to_timestamp(time).ok()
    };
    let ago = || {
        let span = duration(text.to_lowercase().trim_end_matches("ago")).ok()?;
        jiff::Timestamp::now().checked_sub(span).ok()
    };
    let time = text.parse().ok().or_else(local).or_else(ago);
    time.map(|time| Timestamp::from_micros(time.as_microsecond()))
        .ok_or_else(|| "write it like 24h, 7d, 2027-01-15 or 2027-01-15T08:00Z".to_owned())
}
