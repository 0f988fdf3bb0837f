//! What holds for the binary as a whole.

use std::io::Write;

use crate::support::{Run, forepace, wait_until};

#[test]
fn completions_are_printed_for_each_shell() {
    for shell in ["bash", "ZSH", "fish"] {
        let script = forepace().args(["completions", shell]).run().success();
        assert!(script.contains("completions"), "{shell}");
    }
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let (reader, mut writer) = std::io::pipe().unwrap();
    drop(reader);
    // A process that another test is starting has a copy of the reader until it calls exec.
    wait_until("the pipe to close", || writer.write_all(b"x").err());
    let output = forepace()
        .args(["completions", "bash"])
        .stdout(writer)
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(141));
    assert_eq!(output.stderr, b"");
}
