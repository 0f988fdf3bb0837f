//! Configs that many tests start from.

pub const POOL: &str = "acme/requests";
pub const SLOT: &str = "acme/slots";

/// [`POOL`], with a fixed window.
pub fn one_pool(limit: u32, window: &str) -> String {
    format!("[pools.\"{POOL}\"]\nlimit = {limit}\nwindow = \"{window}\"\n")
}

/// 100 an hour of [`POOL`], and one [`SLOT`].
pub fn pool_and_slot() -> String {
    one_pool(100, "1h") + &format!("[pools.\"{SLOT}\"]\nlimit = 1\nkind = \"concurrency\"\n")
}
