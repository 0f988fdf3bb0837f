use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use rustix::process::Signal;
use tempfile::TempDir;
use tokio::net::TcpSocket;

use super::{Finished, Process, Run, command::clean_command, forepace, wait::poll};

const CONFIG: &str = "forepace.toml";
const ANY_PORT: &str = "127.0.0.1:0";

/// `forepace serve`, in a temporary directory that is also its working directory.
pub struct Daemon {
    // Declared first, so that it is killed before its directory is removed.
    pub process: Process,
    pub grpc_address: String,
    pub http_address: String,
    setup: Setup,
    _ports: [Option<TcpSocket>; 2],
}

/// A daemon that has not started yet.
pub struct Setup {
    directory: TempDir,
    grpc: String,
    http: String,
    env: Vec<(String, String)>,
    /// What comes before `serve`.
    program: Vec<String>,
}

impl Setup {
    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn file(self, name: &str, contents: impl AsRef<[u8]>) -> Self {
        fs::write(self.path(name), contents).unwrap();
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.env.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Has it run by another program, whose arguments contain no spaces.
    pub fn under(mut self, wrapper: &str) -> Self {
        self.program
            .splice(..0, wrapper.split_whitespace().map(String::from));
        self
    }

    /// Runs another build of forepace.
    pub fn program(mut self, path: &str) -> Self {
        self.program = vec![path.to_owned()];
        self
    }

    pub fn listen(mut self, grpc: &str, http: &str) -> Self {
        (self.grpc, self.http) = (grpc.to_owned(), http.to_owned());
        self
    }

    /// The `serve` command, for a test that expects it to fail.
    pub fn command(&self) -> Command {
        let mut command = clean_command(&self.program[0]);
        command.args(&self.program[1..]);
        command
            .current_dir(&self.directory)
            .envs(self.env.iter().cloned())
            .args(["serve", "--config", CONFIG, "--data-dir", "data"])
            .args(["--grpc", &self.grpc, "--http", &self.http]);
        command
    }

    pub fn start(mut self) -> Daemon {
        let ports = [&mut self.grpc, &mut self.http].map(hold_port);
        let (process, grpc_address, http_address) =
            self.launch().unwrap_or_else(|log| panic!("{log}"));
        Daemon {
            process,
            grpc_address,
            http_address,
            setup: self,
            _ports: ports,
        }
    }

    fn launch(&self) -> Result<(Process, String, String), String> {
        let mut process = self.command().start();
        let addresses = poll(|| match addresses(&process.output()) {
            None => process.child.try_wait().unwrap().map(|_| None),
            found => Some(found),
        });
        match addresses.flatten() {
            Some((grpc, http)) => Ok((process, grpc, http)),
            None => Err(format!("the daemon did not start:\n{}", process.output())),
        }
    }
}

/// Turns [`ANY_PORT`] into a port that no other test is given, even while the daemon is down.
///
/// Linux lets the daemon listen beside a socket that is only bound, and refuses connections when
/// that socket is alone.
fn hold_port(address: &mut String) -> Option<TcpSocket> {
    (cfg!(target_os = "linux") && address.as_str() == ANY_PORT).then(|| {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind(ANY_PORT.parse().unwrap()).unwrap();
        *address = socket.local_addr().unwrap().to_string();
        socket
    })
}

fn addresses(output: &str) -> Option<(String, String)> {
    let mut whole_lines = output
        .split_inclusive('\n')
        .filter(|line| line.ends_with('\n'));
    whole_lines.find_map(|line| {
        let after = |key| {
            line.split_whitespace()
                .find_map(|word| word.strip_prefix(key))
        };
        Some((after("grpc=")?.to_owned(), after("http=")?.to_owned()))
    })
}

impl Daemon {
    /// Starts a daemon with this config on free ports, and waits until it is ready.
    pub fn start(config: &str) -> Self {
        Self::setup(config).start()
    }

    pub fn setup(config: &str) -> Setup {
        let setup = Setup {
            directory: tempfile::tempdir().unwrap(),
            grpc: ANY_PORT.to_owned(),
            http: ANY_PORT.to_owned(),
            env: Vec::new(),
            program: vec![env!("CARGO_BIN_EXE_forepace").into()],
        };
        setup.file(CONFIG, config)
    }

    /// The value for `FOREPACE_ENDPOINT`.
    pub fn endpoint(&self) -> String {
        match self.grpc_address.strip_prefix("unix:") {
            Some(socket) => format!("unix:{}", self.path(socket).display()),
            None => format!("http://{}", self.grpc_address),
        }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.http_address)
    }

    /// A path in the daemon's directory, which holds `forepace.toml` and `data`.
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.setup.directory.path().join(name)
    }

    /// Replaces the config file in one step, as editors do.
    pub fn write_config(&self, config: &str) {
        fs::write(self.path("next.toml"), config).unwrap();
        fs::rename(self.path("next.toml"), self.path(CONFIG)).unwrap();
    }

    /// The binary, pointed at this daemon and run in its directory.
    pub fn command(&self) -> Command {
        let mut command = forepace();
        command
            .current_dir(&self.setup.directory)
            .env("FOREPACE_ENDPOINT", self.endpoint());
        command
    }

    /// Runs a command line whose arguments contain no spaces.
    pub fn cli(&self, line: &str) -> Finished {
        self.command().args(line.split_whitespace()).run()
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        self.process.child.kill().unwrap();
        self.process.wait();
    }

    /// SIGTERM, and then waits for the exit.
    pub fn stop(&mut self) -> Finished {
        self.process.signal(Signal::TERM);
        self.process.wait()
    }

    /// Kills the daemon if it still runs, and starts it again with the same data and addresses.
    pub fn restart(&mut self) {
        self.try_restart().unwrap_or_else(|log| panic!("{log}"));
    }

    /// The error is what it printed.
    pub fn try_restart(&mut self) -> Result<(), String> {
        self.kill();
        self.setup.grpc.clone_from(&self.grpc_address);
        self.setup.http.clone_from(&self.http_address);
        let mut failure = String::new();
        // Where the ports are not held, another test may have one of them for a moment.
        let launched = poll(|| match self.setup.launch() {
            Err(log) if log.contains("in use") => {
                failure = log;
                None
            }
            result => Some(result),
        });
        (self.process, ..) = launched.unwrap_or(Err(failure))?;
        Ok(())
    }
}
