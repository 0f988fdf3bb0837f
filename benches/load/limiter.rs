//! The usual alternative: a fixed-window counter in a Redis script, which keeps nothing on disk.

use std::time::Duration;

use ::redis::{Client, Script};

use crate::drive::{self, Outcome};

const SCRIPT: &str = "
    local used = redis.call('INCRBY', KEYS[1], ARGV[1])
    if used == tonumber(ARGV[1]) then redis.call('EXPIRE', KEYS[1], ARGV[3]) end
    return used <= tonumber(ARGV[2])";

/// Each caller has a connection of its own, as separate programs would.
pub async fn run(url: &str, count: usize, length: Duration) -> Outcome {
    let (client, mut callers) = (Client::open(url).unwrap(), Vec::new());
    for _ in 0..count {
        let mut connection = client.get_multiplexed_async_connection().await.unwrap();
        let script = Script::new(SCRIPT);
        callers.push(async move |_| {
            let mut call = script.key("bench");
            let allowed = call
                .arg(1)
                .arg(1e12)
                .arg(3600)
                .invoke_async(&mut connection)
                .await;
            assert_eq!(allowed, Ok(true));
        });
    }
    drive::callers(callers, length).await
}
