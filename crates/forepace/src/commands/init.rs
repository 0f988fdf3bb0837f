//! `forepace init`: a commented config to start from.

use std::{
    fs::OpenOptions,
    io::{ErrorKind, Write},
    path::PathBuf,
    process::ExitCode,
};

use anyhow::Context;

use crate::{exit::bad_input, output};

#[derive(clap::Args)]
pub struct Args {
    /// Where to write it. Without a file, it is printed
    file: Option<PathBuf>,
    /// Replace the file if it exists
    #[arg(long, requires = "file")]
    force: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let Some(path) = args.file.filter(|path| path != "-") else {
        output::line(config().trim_end())?;
        return Ok(ExitCode::SUCCESS);
    };
    let name = path.display();
    let mut options = OpenOptions::new();
    options
        .write(true)
        .create(true)
        .truncate(true)
        .create_new(!args.force);
    match options
        .open(&path)
        .and_then(|mut file| file.write_all(config().as_bytes()))
    {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            return Err(bad_input(format!("{name} exists; replace it with --force")));
        }
        written => written.with_context(|| format!("cannot write {name}"))?,
    }
    output::note(format_args!(
        "Wrote {name}. Start the daemon with: forepace serve --config {name}"
    ));
    Ok(ExitCode::SUCCESS)
}

/// The built-in rules are commented out, so that an operator who keeps them gets their improvements.
fn config() -> String {
    let commented = |line: &str| match line {
        _ if line.is_empty() || line.starts_with('#') => format!("{line}\n"),
        _ => format!("#{line}\n"),
    };
    let builtin: String = forepace_policy::BUILTIN.lines().map(commented).collect();
    format!("{}\n{builtin}", include_str!("init.toml"))
}
