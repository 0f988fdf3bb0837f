//! The command's process.

use std::{
    ffi::{OsStr, OsString},
    io::{self, ErrorKind},
    os::unix::process::ExitStatusExt,
    process::{ExitCode, ExitStatus},
};

use tokio::process::Command;

use super::signals::{self, Relay};
use crate::{exit, output::warn};

/// A shell's codes for a command that cannot be run, and for one that cannot be found.
const NOT_RUNNABLE: u8 = 126;
const NOT_FOUND: u8 = 127;

pub struct Child {
    process: tokio::process::Child,
    relay: Relay,
}

pub struct Ended(ExitStatus);

impl Child {
    /// If the command cannot be started, says why and gives the code to exit with.
    pub fn spawn(
        command: &[OsString],
        variables: impl IntoIterator<Item = (impl AsRef<OsStr>, impl AsRef<OsStr>)>,
    ) -> Result<Self, ExitCode> {
        let (program, arguments) = command.split_first().ok_or(NOT_FOUND)?;
        let spawned = Relay::start().and_then(|relay| {
            let mut command = Command::new(program);
            let process = command.args(arguments).envs(variables).spawn()?;
            Ok(Self { process, relay })
        });
        spawned.map_err(|error| {
            warn(&format!("cannot run {}: {error}", program.display()));
            let missing = error.kind() == ErrorKind::NotFound;
            if missing { NOT_FOUND } else { NOT_RUNNABLE }.into()
        })
    }

    /// Passes signals on until the command ends.
    pub async fn wait(mut self) -> io::Result<Ended> {
        self.relay.wait(&mut self.process).await.map(Ended)
    }
}

impl Ended {
    /// The command's exit code. If Ctrl-C ended the command, it ends this process too.
    pub fn exit_alike(self) -> ExitCode {
        signals::repeat_interrupt(self.0);
        let signalled = (self.0.signal()).map(|signal| i32::from(exit::SIGNALLED) + signal);
        let code = self.0.code().or(signalled);
        code.and_then(|code| u8::try_from(code).ok())
            .map_or(ExitCode::FAILURE, ExitCode::from)
    }
}
