//! The docs' configs are valid, their commands exist, and their links lead somewhere.

use std::{
    fs,
    path::{Path, PathBuf},
};

use crate::support::{Run, forepace};

/// Each page's path and text.
fn pages() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let entries = [root.clone(), root.join("docs")].map(|folder| fs::read_dir(folder).unwrap());
    let paths = entries
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path());
    let pages = paths.filter(|path| path.extension().is_some_and(|end| end == "md"));
    pages
        .map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
        .collect()
}

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

#[test]
fn every_config_and_scenario_is_valid() {
    let directory = tempfile::tempdir().unwrap();
    let keys = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    fs::write(directory.path().join("fullchain.pem"), keys.cert.pem()).unwrap();
    fs::write(
        directory.path().join("key.pem"),
        keys.signing_key.serialize_pem(),
    )
    .unwrap();
    let (file, mut checked) = (directory.path().join("forepace.toml"), 0);
    for (path, page) in pages() {
        for block in blocks(&page, "toml") {
            fs::write(&file, block).unwrap();
            let command = if block.contains("[[agents]]") {
                "simulate"
            } else {
                "check"
            };
            let outcome = forepace().arg(command).arg(&file).run();
            assert_eq!(
                outcome.code,
                0,
                "{}:\n{block}\n{}",
                path.display(),
                outcome.stderr
            );
            checked += 1;
        }
    }
    assert!(checked >= 8, "{checked}");
}

/// Makes each text in double quotes one word.
fn join_quoted(line: &str) -> String {
    let join = |(index, part): (usize, &str)| match index % 2 {
        0 => part.to_owned(),
        _ => part.replace(' ', "_"),
    };
    line.split('"').enumerate().map(join).collect()
}

#[test]
fn every_command_and_flag_exists() {
    let mut checked = 0;
    for (path, page) in pages() {
        for line in blocks(&page, "sh")
            .chain(blocks(&page, "console"))
            .flat_map(str::lines)
        {
            let line = join_quoted(line)
                .replace("cargo run --release --", "forepace")
                .replace("$(", " ");
            let words = line
                .split_whitespace()
                .skip_while(|word| *word != "forepace")
                .skip(1);
            let words = words.take_while(|word| !["--", "#", ">", ">>", "|", "||"].contains(word));
            let words: Vec<_> = words
                .map(|word| word.trim_matches(['"', '\'', ')']))
                .collect();
            if !words.is_empty() {
                // The arguments before it are read, and a wrong one is an error.
                let outcome = forepace().args(words).arg("--help").run();
                assert_eq!(
                    outcome.code,
                    0,
                    "{}: {line}\n{}",
                    path.display(),
                    outcome.stderr
                );
                checked += 1;
            }
        }
    }
    assert!(checked >= 20, "{checked}");
}

fn anchor(heading: &str) -> String {
    let words = heading
        .trim_start_matches('#')
        .trim()
        .to_lowercase()
        .replace(' ', "-");
    words.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
}

#[test]
fn every_link_within_the_project_leads_somewhere() {
    for (path, page) in pages() {
        let links = page
            .split("](")
            .skip(1)
            .filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            let (file, section) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                path.clone()
            } else {
                path.with_file_name(file)
            };
            let has_section = || {
                let text = fs::read_to_string(&target).unwrap();
                text.lines()
                    .any(|line| line.starts_with('#') && anchor(line) == section)
            };
            let found = target.exists() && (section.is_empty() || has_section());
            assert!(found, "{}: {link}", path.display());
        }
    }
}
