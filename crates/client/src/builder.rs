use std::{env, fmt, path::PathBuf, time::Duration};

use crate::{Client, Error, Urgency, client::Defaults, connection::Connection};

/// Where a daemon listens unless it is told otherwise.
pub const DEFAULT_ENDPOINT: &str = "http://127.0.0.1:7411";
const DEFAULT_RETRY_FOR: Duration = Duration::from_secs(5);

/// A client's settings. [`Builder::default`] ignores the environment.
#[derive(Clone, Default)]
#[must_use]
pub struct Builder {
    endpoint: Option<String>,
    token: Option<String>,
    ca_file: Option<PathBuf>,
    retry_for: Option<Duration>,
    fail_open: bool,
    defaults: Defaults,
}

impl Builder {
    /// Starts from `FOREPACE_ENDPOINT`, `FOREPACE_TOKEN`, `FOREPACE_CA_FILE`, `FOREPACE_IDENTITY`,
    /// `FOREPACE_SCOPE`, `FOREPACE_URGENCY` and `FOREPACE_FAIL_OPEN`. An empty one counts as unset.
    pub fn from_env() -> Result<Self, Error> {
        Ok(Self {
            endpoint: variable("FOREPACE_ENDPOINT")?,
            token: variable("FOREPACE_TOKEN")?,
            ca_file: variable("FOREPACE_CA_FILE")?.map(PathBuf::from),
            retry_for: None,
            fail_open: keyword("FOREPACE_FAIL_OPEN", "true or false", switch)?,
            defaults: Defaults {
                identity: variable("FOREPACE_IDENTITY")?.unwrap_or_default(),
                scope: variable("FOREPACE_SCOPE")?.unwrap_or_default(),
                urgency: keyword(
                    "FOREPACE_URGENCY",
                    "background, normal, high or critical",
                    urgency,
                )?,
            },
        })
    }

    /// `http://HOST:PORT`, `https://HOST:PORT` or `unix:PATH`. By default [`DEFAULT_ENDPOINT`].
    pub fn endpoint(mut self, endpoint: impl Into<String>) -> Self {
        self.endpoint = Some(endpoint.into());
        self
    }

    /// The bearer token, for a daemon that needs one.
    pub fn token(mut self, token: impl Into<String>) -> Self {
        self.token = Some(token.into());
        self
    }

    /// A PEM file of the authorities to trust for `https`, in place of the system's.
    pub fn ca_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.ca_file = Some(path.into());
        self
    }

    /// Who asks, for intents and reports that do not say.
    pub fn identity(mut self, identity: impl Into<String>) -> Self {
        self.defaults.identity = identity.into();
        self
    }

    /// What the work is for, for intents and reports that do not say.
    pub fn scope(mut self, scope: impl Into<String>) -> Self {
        self.defaults.scope = scope.into();
        self
    }

    /// The urgency of intents that do not say.
    pub fn urgency(mut self, urgency: Urgency) -> Self {
        self.defaults.urgency = urgency;
        self
    }

    /// Lets calls through while the daemon is unreachable: an ask is approved with no lease, and
    /// a report or cancel is dropped. Only the first of them waits out [`Self::retry_for`].
    /// A denial or a bad token is still an error. Off by default.
    pub fn fail_open(mut self, fail_open: bool) -> Self {
        self.fail_open = fail_open;
        self
    }

    /// How long a request keeps trying to reach the daemon, as across a restart. By default 5 s.
    /// It also bounds the wait for a daemon that has frozen, which always gets 2 s.
    pub fn retry_for(mut self, duration: Duration) -> Self {
        self.retry_for = Some(duration);
        self
    }

    /// Checks the settings. The client connects when it is first used.
    pub fn build(self) -> Result<Client, Error> {
        let connection = Connection::new(
            self.endpoint.as_deref().unwrap_or(DEFAULT_ENDPOINT),
            self.token.as_deref(),
            self.ca_file.as_deref(),
            self.retry_for.unwrap_or(DEFAULT_RETRY_FOR),
            self.fail_open,
        )?;
        Ok(Client::new(connection, self.defaults))
    }
}

/// Leaves out the token.
impl fmt::Debug for Builder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Builder")
            .field("endpoint", &self.endpoint)
            .finish_non_exhaustive()
    }
}

fn variable(name: &str) -> Result<Option<String>, Error> {
    match env::var(name) {
        Ok(value) => Ok(Some(value.trim().to_owned()).filter(|value| !value.is_empty())),
        Err(env::VarError::NotPresent) => Ok(None),
        Err(env::VarError::NotUnicode(_)) => Err(Error::Settings(format!("{name} is not UTF-8"))),
    }
}

fn keyword<T: Default>(
    name: &str,
    expected: &str,
    parse: fn(&str) -> Option<T>,
) -> Result<T, Error> {
    let Some(value) = variable(name)? else {
        return Ok(T::default());
    };
    parse(&value.to_ascii_uppercase())
        .ok_or_else(|| Error::Settings(format!("{name} must be {expected}, not {value:?}")))
}

fn switch(word: &str) -> Option<bool> {
    match word {
        "1" | "TRUE" | "YES" | "ON" => Some(true),
        "0" | "FALSE" | "NO" | "OFF" => Some(false),
        _ => None,
    }
}

fn urgency(word: &str) -> Option<Urgency> {
    Urgency::from_str_name(&format!("URGENCY_{}", word.trim_start_matches("URGENCY_")))
}
