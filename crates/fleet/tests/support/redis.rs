//! A real `redis-server`, started for one test on a free port of loopback.
#![allow(dead_code, reason = "each user takes a part")]

use std::{
    net::{TcpListener, TcpStream},
    process::{Child, Command, Stdio},
    thread::sleep,
    time::Duration,
};

use tempfile::TempDir;

pub struct Redis {
    child: Child,
    pub port: u16,
    arguments: Vec<String>,
    directory: TempDir,
    _held: HeldPort,
}

/// A port that a server can listen on, and that no other test is given meanwhile.
pub struct HeldPort {
    pub number: u16,
    /// A connection keeps its port in use after the listener has closed.
    _ends: [TcpStream; 2],
}

pub fn hold_port() -> HeldPort {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let near = TcpStream::connect(address).unwrap();
    let (far, _) = listener.accept().unwrap();
    drop(listener);
    // A process that another test is starting has a copy of the listener until it calls exec.
    while TcpStream::connect(address).is_ok() {
        sleep(Duration::from_millis(20));
    }
    HeldPort {
        number: address.port(),
        _ends: [near, far],
    }
}

impl Redis {
    pub fn start() -> Self {
        Self::start_with(|port| format!("--port {port}"))
    }

    /// `arguments` is given the port to listen on.
    pub fn start_with(arguments: impl Fn(u16) -> String) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let held = hold_port();
        let port = held.number;
        let arguments: Vec<_> = arguments(port).split(' ').map(String::from).collect();
        Self {
            child: launch(&arguments, port, &directory).expect("redis-server did not start"),
            port,
            arguments,
            directory,
            _held: held,
        }
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn process_id(&self) -> u32 {
        self.child.id()
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        self.child.wait().unwrap();
    }

    /// It comes back with no data.
    pub fn restart(&mut self) {
        self.kill();
        let launched = launch(&self.arguments, self.port, &self.directory);
        self.child = launched.expect("redis-server did not start again");
    }

    /// Runs a command whose arguments contain no spaces.
    pub fn cli(&self, line: &str) -> String {
        let mut command = Command::new("redis-cli");
        command.args(["-p", &self.port.to_string()]);
        String::from_utf8(command.args(line.split(' ')).output().unwrap().stdout).unwrap()
    }

    /// How many scripts it has run, and how many microseconds they took.
    pub fn script_calls(&self) -> (f64, f64) {
        let stats = self.cli("info commandstats");
        let line = stats
            .lines()
            .find_map(|line| line.strip_prefix("cmdstat_evalsha:"));
        let mut figures = line.unwrap_or_default().split(',');
        let mut next = || {
            figures
                .next()
                .and_then(|f| f.split_once('=')?.1.parse().ok())
        };
        (next().unwrap_or(0.0), next().unwrap_or(0.0))
    }
}

fn launch(arguments: &[String], port: u16, directory: &TempDir) -> Option<Child> {
    let mut child = Command::new("redis-server")
        .current_dir(directory)
        .args(["--bind", "127.0.0.1", "--save", ""])
        .args(arguments)
        .stdout(Stdio::null())
        .spawn()
        .expect("redis-server is not installed");
    for _ in 0..3000 {
        sleep(Duration::from_millis(20));
        if child.try_wait().unwrap().is_some() {
            return None;
        }
        if TcpStream::connect(("127.0.0.1", port)).is_ok() {
            return Some(child);
        }
    }
    let _ = child.kill();
    child.wait().unwrap();
    None
}

impl Drop for Redis {
    fn drop(&mut self) {
        self.kill();
    }
}
