//! `forepace proxy`, and `forepace run` with no pools. The real SDKs and `gh` are in `tests/tools`.

mod faults;
mod github;
mod guards;
mod holding;
mod running;
mod upstreams;
mod wire;

use std::{net::TcpStream, process::Command};

use serde_json::Value;

use self::wire::{Message, Provider, Wire};
use crate::support::{Daemon, Process, Run, Signal, wait_until};

const CHAT: &str = "POST /v1/chat/completions";
const PROMPT: &str = r#"{"model":"m","messages":[{"role":"user","content":"Hi"}]}"#;
const STREAMED_PROMPT: &str = r#"{"model":"m","stream":true,"messages":[]}"#;
const USAGE: &str = r#"{"usage":{"prompt_tokens":100,"completion_tokens":23}}"#;

/// A running `forepace proxy`.
struct Proxy {
    process: Process,
    address: String,
}

impl Proxy {
    /// `arguments` begin with the provider. The upstream is always the test's own.
    fn command(daemon: &Daemon, upstream: &str, arguments: &str) -> Command {
        let mut command = daemon.command();
        command.arg("proxy").args(arguments.split_whitespace());
        if !arguments.contains("--listen") {
            command.args(["--listen", "127.0.0.1:0"]);
        }
        command.args(["--upstream", upstream]);
        command
    }

    fn start(command: &mut Command) -> Self {
        let process = command.start();
        process.wait_for("forepace proxy is ready: http://");
        let port = process.stdout();
        let address = format!("127.0.0.1:{}", port.trim_end().rsplit(':').next().unwrap());
        Self { process, address }
    }

    fn connect(&self) -> Wire {
        Wire::new(TcpStream::connect(&self.address).unwrap())
    }

    /// Sends a request such as `GET /user` on a new connection.
    fn send(&self, request: &str, headers: &[&str], body: impl AsRef<[u8]>) -> Wire {
        let (mut wire, host) = (self.connect(), format!("host: {}", self.address));
        let names_host = headers.iter().any(|header| header.starts_with("host:"));
        let host = if names_host { &[][..] } else { &[&*host] };
        let line = format!("{request} HTTP/1.1");
        wire.send(&line, &[host, headers].concat(), body);
        wire
    }

    /// Stops it once every call is settled, and gives its last line.
    fn totals(&mut self) -> String {
        self.process.signal(Signal::TERM);
        let said = self.process.wait().failure(0);
        said.lines().last().unwrap().to_owned()
    }
}

/// A proxy between its own daemon and its own provider.
struct Stack {
    proxy: Proxy,
    provider: Provider,
    daemon: Daemon,
}

impl Stack {
    fn start(arguments: &str) -> Self {
        Self::with_config("", arguments)
    }

    fn with_config(config: &str, arguments: &str) -> Self {
        let (daemon, provider) = (Daemon::start(config), Provider::start());
        Self {
            proxy: Proxy::start(&mut Proxy::command(&daemon, &provider.url(), arguments)),
            provider,
            daemon,
        }
    }

    /// A GET that the provider answers: what it received, and what the client did.
    fn get(&self, path: &str, headers: &[&str], reply: (u16, &[&str], &str)) -> [Message; 2] {
        let mut client = self.proxy.send(&format!("GET {path}"), headers, "");
        let request = self.provider.answer(reply.0, reply.1, reply.2);
        [request, client.read()]
    }
}

/// Waits until the daemon shows a pool, with this in one of its fields. A zero is left out of JSON.
fn wait_for_pool(daemon: &Daemon, id: &str, field: &str, value: f64) {
    wait_until(&format!("{field} = {value} in {id}"), || {
        let status = daemon.cli("status --json").json();
        let mut pools = status["pools"].as_array()?.iter();
        let pool = pools.find(|pool| pool["id"] == id)?;
        (pool[field].as_f64().unwrap_or(0.0) == value).then_some(())
    });
}

/// The identity, scope and urgency of each call that the daemon has decided.
fn callers(daemon: &Daemon) -> Vec<String> {
    let events = daemon.cli("events --json --type intent_decided").success();
    let caller = |line| {
        let event = &serde_json::from_str::<Value>(line).unwrap()["intent_decided"];
        let fields = ["identity", "scope", "urgency"];
        fields
            .map(|name| event[name].as_str().unwrap_or(""))
            .join(" ")
    };
    events.lines().map(caller).collect()
}
