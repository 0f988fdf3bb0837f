//! What holds for the binary as a whole.

use crate::support::{Run, forepace};

#[test]
fn completions_are_printed_for_each_shell() {
    for shell in ["bash", "ZSH", "fish"] {
        let script = forepace().args(["completions", shell]).run().success();
        assert!(script.contains("completions"), "{shell}");
    }
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = forepace()
        .args(["completions", "bash"])
        .stdout(writer)
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(141));
    assert_eq!(output.stderr, b"");
}
