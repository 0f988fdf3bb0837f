use std::{
    fs::File,
    io::{Seek, Write},
    os::unix::{fs::FileExt, process::ExitStatusExt},
    process::{Child, Command, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};

use super::wait::poll;

/// The binary, with none of the developer's settings or provider tokens in its environment.
pub fn forepace() -> Command {
    clean_command(env!("CARGO_BIN_EXE_forepace"))
}

pub fn clean_command(program: &str) -> Command {
    let mut command = Command::new(program);
    command.env_clear().env("TZ", "UTC").stdin(Stdio::null());
    for name in ["PATH", "TMPDIR", "LLVM_PROFILE_FILE"] {
        command.envs(std::env::var_os(name).map(|value| (name, value)));
    }
    command
}

/// Ways to run a command that capture its output and bound its time.
pub trait Run {
    /// Starts it in the background.
    fn start(&mut self) -> Process;
    fn run(&mut self) -> Finished;
    fn run_with_input(&mut self, input: impl AsRef<[u8]>) -> Finished;
}

impl Run for Command {
    fn start(&mut self) -> Process {
        // Files never fill up and block the child, as pipes would.
        let [stdout, stderr] = [(); 2].map(|()| tempfile::tempfile().unwrap());
        self.stdout(stdout.try_clone().unwrap());
        self.stderr(stderr.try_clone().unwrap());
        Process {
            child: self.spawn().unwrap(),
            stdout,
            stderr,
        }
    }

    fn run(&mut self) -> Finished {
        self.start().wait()
    }

    fn run_with_input(&mut self, input: impl AsRef<[u8]>) -> Finished {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(input.as_ref()).unwrap();
        file.rewind().unwrap();
        self.stdin(file).run()
    }
}

/// A running command. Dropping it kills it.
pub struct Process {
    pub child: Child,
    stdout: File,
    stderr: File,
}

fn contents(file: &File) -> String {
    let mut bytes = vec![0; file.metadata().unwrap().len() as usize];
    file.read_exact_at(&mut bytes, 0).unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

impl Process {
    pub fn stdout(&self) -> String {
        contents(&self.stdout)
    }

    pub fn stderr(&self) -> String {
        contents(&self.stderr)
    }

    /// Everything printed so far, standard output first.
    pub fn output(&self) -> String {
        self.stdout() + &self.stderr()
    }

    /// Waits until either stream contains `text`.
    pub fn wait_for(&self, text: &str) {
        poll(|| self.output().contains(text).then_some(()))
            .unwrap_or_else(|| panic!("{text:?} never appeared in:\n{}", self.output()));
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn wait(&mut self) -> Finished {
        let status = poll(|| self.child.try_wait().unwrap())
            .unwrap_or_else(|| panic!("the command never ended:\n{}", self.output()));
        Finished {
            code: status
                .code()
                .or(status.signal().map(|signal| 128 + signal))
                .unwrap(),
            stdout: self.stdout(),
            stderr: self.stderr(),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[derive(Debug)]
pub struct Finished {
    /// As a shell reports it: 128 plus the signal, if one ended the command.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    /// Asserts exit code 0, and gives standard output.
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.code, 0, "{self:#?}");
        self.stdout
    }

    /// Asserts this exit code, and gives standard error.
    #[track_caller]
    pub fn failure(self, code: i32) -> String {
        assert_eq!(self.code, code, "{self:#?}");
        self.stderr
    }

    /// Asserts exit code 0, and parses standard output.
    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.success()).unwrap()
    }
}
