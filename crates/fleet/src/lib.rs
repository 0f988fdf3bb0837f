//! The authority that a fleet shares, in Redis. Internal to forepace: its interface may change at
//! any time.
//!
//! The engine says what to ask and what to make of the answer. This crate carries each request to
//! Redis, where one script, in `src/script`, answers it atomically.

mod connection;

use forepace_engine::{
    Time,
    fleet::{SyncReply, SyncRequest},
};
use redis::{RedisError, Script};

use self::connection::Connection;
pub use self::connection::Target;

/// Part of every key. Sidecars that differ in it do not see one another, so it changes only with an
/// upgrade step in the docs.
const SCHEMA: &str = "v1";

const REDIS_CLOCK: &str = "local function clock()
  local time = redis.call('TIME')
  return time[1] * 1000000 + time[2]
end
";
const GIVEN_CLOCK: &str = "local function clock() return tonumber(ARGV[2]) end\n";
const SCRIPT: &str = concat!(
    include_str!("script/store.lua"),
    include_str!("script/meter.lua"),
    include_str!("script/index.lua"),
    include_str!("script/interventions.lua"),
    include_str!("script/account.lua"),
    include_str!("script/sync.lua"),
);

/// Its text never holds the URL, which may have a password in it.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Redis(#[from] RedisError),
    #[error("the request could not be encoded: {0}")]
    Encode(#[from] rmp_serde::encode::Error),
    #[error("the reply could not be read: {0}")]
    Decode(#[from] rmp_serde::decode::Error),
}

impl Error {
    /// Whether Redis itself is out of reach, and not just unwilling to answer this request.
    pub fn is_outage(&self) -> bool {
        matches!(self, Self::Redis(error) if error.is_io_error())
    }
}

pub struct Authority {
    connection: Connection,
    prefix: String,
    script: Script,
    simulated: Option<Script>,
}

impl Authority {
    /// Connects on first use, and again after any failure.
    pub fn new(target: &Target, prefix: &str) -> Result<Self, Error> {
        Ok(Self {
            connection: Connection::new(target)?,
            prefix: prefix.into(),
            script: Script::new(&format!("{REDIS_CLOCK}{SCRIPT}")),
            simulated: None,
        })
    }

    /// Blocks for one round trip, or until it times out.
    pub fn sync(&mut self, request: &SyncRequest) -> Result<SyncReply, Error> {
        let keys = self.keys(request);
        call(&mut self.connection, &self.script, &keys, request, None)
    }

    /// Like [`Self::sync`], with `now` in the place of Redis's clock, for a simulation.
    pub fn sync_at(&mut self, request: &SyncRequest, now: Time) -> Result<SyncReply, Error> {
        let keys = self.keys(request);
        let new_script = || Script::new(&format!("{GIVEN_CLOCK}{SCRIPT}"));
        let script = self.simulated.get_or_insert_with(new_script);
        call(&mut self.connection, script, &keys, request, Some(now))
    }

    /// How the Redis that holds this request's shard is set up to lose counts, in sentences.
    pub fn risks(&mut self, request: &SyncRequest) -> Result<Vec<&'static str>, Error> {
        // From a script, so that a cluster sends it to the shard's node.
        let script = Script::new("return redis.call('INFO')");
        let keys = self.keys(request);
        let info: String = (self.connection).with(|redis| script.key(&keys[..1]).invoke(redis))?;
        let says = |line| info.lines().any(|found| found == line);
        let mut risks = Vec::new();
        if says("aof_enabled:0") {
            risks.push("it forgets what was spent when it restarts; set `appendonly yes`");
        }
        if !says("maxmemory:0") && !says("maxmemory_policy:noeviction") {
            risks.push("it may evict what was spent; set `maxmemory-policy noeviction`");
        }
        Ok(risks)
    }

    /// They share a hash tag, so that Redis Cluster keeps them on one node.
    fn keys(&self, request: &SyncRequest) -> Vec<String> {
        let shard = request.shard.replace('%', "%25").replace('}', "%7D");
        let stem = format!("{{{}:{SCHEMA}:{shard}}}", self.prefix);
        let own = ["shard", "members", "notes", "index"].map(|name| format!("{stem}:{name}"));
        let accounts = request.accounts.iter();
        let accounts = accounts.map(|account| format!("{stem}:account:{}", account.key));
        own.into_iter().chain(accounts).collect()
    }
}

fn call(
    connection: &mut Connection,
    script: &Script,
    keys: &[String],
    request: &SyncRequest,
    now: Option<Time>,
) -> Result<SyncReply, Error> {
    let mut invocation = script.key(keys);
    invocation.arg(rmp_serde::to_vec_named(request)?);
    invocation.arg(now.map(Time::as_micros));
    let reply: Vec<u8> = connection.with(|connection| invocation.invoke(connection))?;
    Ok(rmp_serde::from_slice(&reply)?)
}
