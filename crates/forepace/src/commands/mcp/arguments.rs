//! The tools' arguments. A model reads the comments on their fields.

use std::collections::BTreeMap;

use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Ask {
    /// Pool id to the estimated amount, such as {"github/core": 30}. `outlook` lists the pools.
    pub costs: BTreeMap<String, f64>,
    /// Use background for work that can wait, and high or critical only to finish work that would be lost. Leave it out otherwise.
    pub urgency: Option<Urgency>,
    /// What the work is for, as a path such as "org:acme/repo:web".
    #[serde(default)]
    pub scope: String,
    /// How long to wait for approval before answering, at most 50. By default it answers at once.
    #[serde(default)]
    pub max_wait_seconds: u32,
    /// How long the work may take before you report it. Give it for work of more than half an hour.
    pub lease_ttl_seconds: Option<u32>,
    /// When asking again after a throttle, the request_id from that answer.
    pub request_id: Option<String>,
    /// Only find out what the answer would be. Nothing is reserved.
    #[serde(default)]
    pub dry_run: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(inline)]
pub enum Urgency {
    Background,
    Normal,
    High,
    Critical,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Report {
    /// From `ask`. Leave it out for work that was done without asking.
    #[serde(default)]
    pub lease_id: String,
    /// Pool id to the amount really used. A pool that is left out keeps its estimate.
    #[serde(default)]
    pub costs: BTreeMap<String, f64>,
    /// The API's HTTP status, above all if it refused with 429 or 403.
    #[serde(default)]
    pub status: u16,
    /// The API's rate-limit and retry-after headers, if you saw them.
    #[serde(default)]
    pub headers: BTreeMap<String, String>,
    /// The type of the API's error, such as "rate_limit_error".
    #[serde(default)]
    pub error_type: String,
    /// The API's own short error message. Never a prompt or a credential.
    #[serde(default)]
    pub error_message: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Cancel {
    /// From `ask`.
    pub lease_id: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Outlook {
    /// Only this pool, such as "claude/five_hour". By default, all.
    #[serde(default)]
    pub pool: String,
}
