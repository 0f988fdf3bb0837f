//! What a sidecar and the fleet's authority say to each other. The authority's script reads and
//! writes these by field name, so a change here must suit sidecars of earlier versions.

use serde::{Deserialize, Serialize};

use crate::{Amount, Kind, Span, Time};

/// One figure for each urgency, from background to critical.
pub type ByUrgency<T> = [T; 4];

/// One exchange with one shard: a provider's pools, or all the budgets.
#[derive(Clone, Debug, Serialize)]
pub struct SyncRequest {
    pub shard: String,
    pub member: String,
    /// Names this exchange. It rises with each.
    pub serial: Time,
    /// When the shard began, or began again, as of the last reply.
    pub born_at: Time,
    /// How many members it had then: so many are waited for if it has begun again since.
    pub members: u32,
    /// How long grants pause, at the least, when it begins.
    pub pause: Span,
    /// How long this member counts as present.
    pub presence: Span,
    /// Until when the last reply's exchange had it present, on Redis's clock.
    pub present_until: Time,
    /// More of its accounts are due than fit in this request.
    pub behind: bool,
    pub can_poll: bool,
    pub leaving: bool,
    /// Events for the other members to hear, as JSON.
    pub notes: Vec<String>,
    /// The last note that this member has heard.
    pub cursor: String,
    /// Asks which accounts have changed since this point.
    pub changes_after: Option<Time>,
    pub interventions: Vec<SharedIntervention>,
    /// Asks for the interventions that the shard has taken since this point.
    pub interventions_after: Time,
    pub accounts: Vec<AccountRequest>,
}

/// An operator's intervention. Its times are on Redis's clock.
#[derive(Clone, Debug, Serialize)]
pub struct SharedIntervention {
    /// What it is about. For a count, the account's key.
    pub key: String,
    pub version: i64,
    /// The `Intervention`, as JSON.
    pub event: String,
    /// Absent for a pause with no end.
    pub kept_until: Option<Time>,
    /// The account's count is to be set to this, unless that cannot be done before it lapses.
    pub used: Option<Amount>,
    pub used_lapses_at: Time,
    /// The account is to be dropped.
    pub forget: bool,
}

/// The figures are those of the sidecar's `Escrow` unless they say otherwise.
#[derive(Clone, Debug, Default, Serialize)]
pub struct AccountRequest {
    pub key: String,
    pub kind: Kind,
    pub limit: Amount,
    pub window: Span,
    /// The quota in words, for a member whose own differs.
    pub terms: String,
    /// Of a window that follows the clock, the one running now on Redis's.
    pub edges: Option<(Time, Time)>,
    /// When the next exchange is due.
    pub interval: Span,
    /// After how long a silence the slice counts as spent.
    pub life: Span,

    pub acked: Time,
    pub window_id: Option<Time>,
    pub window_end: Option<Time>,
    pub ended: Option<Time>,
    pub spent: Amount,
    pub refunded: Amount,
    pub refunded_from: Span,
    /// In flight, and so to be counted in the next fixed window too.
    pub leased: Amount,
    /// The part of `spent` that is the worst case of calls still running.
    pub reserved: Amount,
    /// All that was used or held as far as this member knows, should Redis have lost it.
    pub view: Amount,

    /// The part of its slice that the member goes on holding.
    pub keep: Amount,
    /// What its waiters need beyond that, and the least that would serve the first of them.
    pub need: Amount,
    pub least: Amount,
    /// What it would like on top, in whole calls of `cost`.
    pub extra: Amount,
    pub cost: Amount,

    /// The provider says that so much is used.
    pub floor: Amount,
    /// The provider says that the window ends after so long.
    pub told_end_in: Option<Span>,
    /// The provider says that the window named in `ended` is over.
    pub ended_early: bool,

    /// Since the last exchange.
    pub demand: ByUrgency<Amount>,
    /// Of the identities that use the pool through this member.
    pub weights: ByUrgency<f64>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct SyncReply {
    /// Redis's clock, which the other times here follow.
    pub now: Time,
    pub born_at: Time,
    pub members: u32,
    /// Set while grants are paused. Zero when that is for members who have not come back.
    pub paused_for: Option<Span>,
    /// This member is the one to poll the provider.
    pub polls: bool,
    pub notes: Vec<String>,
    pub cursor: String,
    /// If asked: the keys of accounts that have changed, and the point to ask from next.
    pub changed: Vec<String>,
    pub changes_after: Option<Time>,
    /// Those that are new to this member, as JSON, and the point to ask from next.
    pub interventions: Vec<String>,
    pub interventions_after: Time,
    pub accounts: Vec<AccountReply>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct AccountReply {
    /// Another member's terms, if they differ.
    pub conflict: Option<String>,
    /// Nothing was counted or granted: the terms differ in kind or window, or the request came late.
    pub excluded: bool,
    pub used: Amount,
    /// The member's part of `used`, for a fixed window or slots.
    pub own: Amount,
    /// Less than was asked if the slice was for a window that has ended.
    pub kept: Amount,
    pub granted: Amount,
    pub window_id: Option<Time>,
    pub window_end: Option<Time>,

    pub peers_held: Amount,
    pub peers_reserved: Amount,
    /// How many peers hold a slice or want one.
    pub peers_holding: u32,
    /// What a peer has been refused and is waiting for.
    pub peer_claim: Amount,
    pub peers_weights: ByUrgency<f64>,
    /// These three are since the member's last exchange.
    pub peers_spent: Amount,
    pub demand: ByUrgency<Amount>,
    pub outside: Amount,
}
