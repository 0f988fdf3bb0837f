//! Finds the files that the paths stand for.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use walkdir::{DirEntry, WalkDir};

use super::TraceError;

/// A file in a folder is read if its name has no extension, or has one of these anywhere, as
/// `api.log.2.gz` does.
const EXTENSIONS: [&str; 9] = [
    "csv", "tsv", "tab", "txt", "log", "out", "json", "jsonl", "ndjson",
];
const COMPRESSED: [&str; 2] = ["gz", "zst"];

pub(super) struct Input {
    path: PathBuf,
    /// It was found in a folder, and not named.
    pub in_folder: bool,
}

impl Input {
    pub fn name(&self) -> String {
        name(std::slice::from_ref(&self.path))
    }

    pub fn open(&self) -> io::Result<Box<dyn Read>> {
        Ok(if self.path == Path::new("-") {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(&self.path)?)
        })
    }
}

/// How to name the paths in a message.
pub(super) fn name(paths: &[PathBuf]) -> String {
    match paths {
        [path] if path == Path::new("-") => "standard input".into(),
        [path] => path.display().to_string(),
        _ => format!("the {} logs", paths.len()),
    }
}

pub(super) fn list(paths: &[PathBuf]) -> Result<Vec<Input>, TraceError> {
    let mut inputs = Vec::new();
    for path in paths {
        let in_folder = path.is_dir();
        let found = if in_folder {
            logs_in(path)?
        } else {
            vec![path.clone()]
        };
        inputs.extend(found.into_iter().map(|path| Input { path, in_folder }));
    }
    Ok(inputs)
}

/// In order of file name, which for dated names is the order of time across subfolders.
fn logs_in(folder: &Path) -> Result<Vec<PathBuf>, TraceError> {
    let is_visible = |entry: &DirEntry| {
        entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
    };
    let mut logs = Vec::new();
    for entry in WalkDir::new(folder).into_iter().filter_entry(is_visible) {
        let path = (entry.map_err(|error| TraceError::Unreadable(error.to_string())))?.into_path();
        if path.is_file() && is_named_like_a_log(&path) {
            logs.push(path);
        }
    }
    if logs.is_empty() {
        let problem = format!("it has no file that ends in .{}", EXTENSIONS.join(", ."));
        return Err(TraceError::NotALog(problem).at(folder.display()));
    }
    logs.sort_by(|a, b| (a.file_name(), a).cmp(&(b.file_name(), b)));
    Ok(logs)
}

fn is_named_like_a_log(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = name.to_lowercase();
    let mut extensions: Vec<_> = name.split(['.', '-']).skip(1).collect();
    let compressed = extensions
        .pop_if(|last| COMPRESSED.contains(last))
        .is_some();
    // Unpacking a file often leaves the packed one beside it.
    let is_copy = compressed && path.with_extension("").is_file();
    let is_bare = name.matches('.').count() == usize::from(compressed);
    !is_copy && (is_bare || extensions.iter().any(|part| EXTENSIONS.contains(part)))
}
