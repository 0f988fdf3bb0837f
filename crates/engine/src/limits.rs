//! Every bound that the engine keeps. docs/configuration.md lists them for operators.

use crate::Span;

/// The largest cost or limit.
pub const MAX_AMOUNT: f64 = 1e12;
/// Of a pool id, identity, scope, request id, or a label's name or value.
pub const MAX_NAME_BYTES: usize = 256;
pub const MAX_SCOPE_DEPTH: usize = 8;
pub const MAX_LABELS: usize = 32;
pub const MAX_POOLS_PER_INTENT: usize = 16;
/// Of a described call's path.
pub const MAX_ROUTE_BYTES: usize = 8192;
pub const MAX_WAIT: Span = Span::HOUR;
pub const MAX_LEASE_TTL: Span = Span::DAY;

/// What a caller reports can block a pool for its window, or for this long if that is more.
pub const PLAUSIBLE_BLOCK: Span = Span::seconds(900);

/// Declared in the config.
pub const MAX_POOLS: usize = 10_000;
/// For each provider. Near it, those that have been idle for their window and this long are forgotten.
pub const MAX_LEARNED_POOLS: usize = 1000;
pub const IDLE_POOL_MEMORY: Span = Span::seconds(600);
pub const MAX_BUDGETS: usize = 1000;
pub const MAX_PRICES: usize = 10_000;
pub const MAX_THRESHOLDS: usize = 8;
pub const MIN_WINDOW: Span = Span::millis(100);
pub const MAX_WINDOW: Span = Span::days(366);

/// Past this, the leases nearest their end expire early. Those that hold slots never do.
pub const MAX_OPEN_LEASES: usize = 100_000;
/// Calls that are being held. As many throttled callers keep their places besides.
pub const MAX_WAITERS: usize = 20_000;
/// Identities and scopes, counted once for each pool that they use. The rest share one name.
pub const MAX_SPENDERS: usize = 200_000;
/// Identities and scopes that have spent part of a budget.
pub const MAX_BUDGET_ACCOUNTS: usize = 200_000;
/// Identities whose money is totalled, and as many scopes and models. The rest share one name.
pub const MAX_SPEND_NAMES: usize = 50_000;
/// Identities that have waited, and what each waited for, counted together. More are not totalled.
pub const MAX_WAIT_TOTALS: usize = 50_000;
/// Operators' pauses in force.
pub const MAX_PAUSES: usize = 1000;
/// Any other intervention is remembered for this long, or until so many others have followed it.
pub const INTERVENTION_MEMORY: (Span, usize) = (Span::days(30), 10_000);

/// For each pool, the calls whose timing is kept to weigh readings against. Further calls in flight
/// count in full until they end.
pub const MAX_RECENT_CALLS: usize = 2048;
/// However well a provider that states no limit takes it, so many more calls go at once.
pub const MAX_SLOW_START: u32 = 256;
/// For each pool, the pools that count its calls too, and the counts that a provider runs at once.
pub const MAX_FOLLOWERS: usize = 8;
pub const MAX_COUNTERS: usize = 4;

/// An estimate, a route or a session is remembered for this long, or until so many others follow.
pub const LEARNED_MEMORY: (Span, usize) = (Span::days(30), 10_000);
/// A request id is remembered for this long, or until so many others have followed it.
pub const REQUEST_MEMORY: (Span, usize) = (Span::HOUR, 100_000);
/// Likewise, an expired lease, for the sake of a late report.
pub const EXPIRED_LEASE_MEMORY: (Span, usize) = (Span::HOUR, 25_000);
pub const USAGE_MEMORY: Span = Span::days(400);
