//! Makes `forepace run` transparent to signals.

use std::{io, os::unix::process::ExitStatusExt, process::ExitStatus, thread};

use forepace_server::Platform;
use rustix::process::{Pid, Signal, kill_process};
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2},
    iterator::{SignalsInfo, exfiltrator::WithOrigin},
    low_level::emulate_default_handler,
};
use tokio::{process::Child, sync::mpsc};

const RELAYED: [i32; 6] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2];

/// Catches signals from the moment it starts, to pass them to a child.
pub struct Relay(mpsc::Receiver<Signal>);

impl Relay {
    pub fn start() -> io::Result<Self> {
        // Catching a signal that `nohup` had set to be ignored would undo that for the child.
        let platform = Platform::current();
        let caught = RELAYED
            .into_iter()
            .filter(|signal| !platform.ignores_signal(*signal));
        let mut signals = SignalsInfo::<WithOrigin>::new(caught)?;
        let (sender, receiver) = mpsc::channel(RELAYED.len());
        thread::Builder::new().spawn(move || {
            signals
                .forever()
                // The terminal sends its keys' signals to the child too, and many programs take a
                // second Ctrl-C to mean "skip the clean-up".
                .filter(|origin| {
                    origin.process.is_some() || !matches!(origin.signal, SIGINT | SIGQUIT)
                })
                .filter_map(|origin| Signal::from_named_raw(origin.signal))
                .try_for_each(|signal| sender.blocking_send(signal))
        })?;
        Ok(Self(receiver))
    }

    pub async fn wait(&mut self, child: &mut Child) -> io::Result<ExitStatus> {
        let pid = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        loop {
            tokio::select! {
                status = child.wait() => return status,
                Some(signal) = self.0.recv() => {
                    // The child is not reaped yet, so the id is still its own. It may have become
                    // another user's, as under sudo, and then it cannot be signalled.
                    let _ = pid.map(|pid| kill_process(pid, signal));
                }
            }
        }
    }
}

/// A shell stops its script on Ctrl-C only if the command died of it, so do as the child did.
pub fn repeat_interrupt(status: ExitStatus) {
    if status.signal() == Some(SIGINT) {
        let _ = emulate_default_handler(SIGINT);
    }
}
