//! The usual alternative: a fixed-window counter in a Redis script, which keeps nothing on disk.

use std::time::Duration;

use ::redis::{Client, Script, cmd};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::{
    cost::{Round, Server},
    drive,
};

const SCRIPT: &str = "
    local used = redis.call('INCRBY', KEYS[1], ARGV[1])
    if used == tonumber(ARGV[1]) then redis.call('EXPIRE', KEYS[1], ARGV[3]) end
    return used <= tonumber(ARGV[2])";

/// How Redis writes the script's `true`.
const ALLOWED: [u8; 4] = *b":1\r\n";

/// Each caller has a connection of its own, as separate programs would.
pub async fn run(server: &Server, count: usize, length: Duration) -> Round {
    let (client, mut callers) = (Client::open(&*server.endpoint).unwrap(), Vec::new());
    let script = Script::new(SCRIPT);
    let hash = script.load(&mut client.get_connection().unwrap()).unwrap();
    let address = client.get_connection_info().addr().to_string();
    for _ in 0..count {
        let mut connection = TcpStream::connect(&address).await.unwrap();
        let call = (cmd("EVALSHA").arg(&hash).arg(1).arg("bench"))
            .arg((1, 1e12, 3600))
            .get_packed_command();
        callers.push(async move |_| {
            let mut answer = [0; ALLOWED.len()];
            connection.write_all(&call).await.unwrap();
            connection.read_exact(&mut answer).await.unwrap();
            assert_eq!(answer, ALLOWED);
        });
    }
    server.measure(drive::callers(callers, length)).await
}
