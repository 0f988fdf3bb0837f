//! Reads what `strace` recorded into the steps that changed a directory.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

/// `-xx` writes every string and path in hexadecimal, so none can be taken for punctuation.
pub const STRACE_FLAGS: &str = "-f --seccomp-bpf -qq -y -xx -ttt -s 100000000 -e signal=none -e \
    trace=openat,write,pwrite64,ftruncate,copy_file_range,fsync,fdatasync,\
    ?rename,?renameat,?renameat2,?mkdir,mkdirat,?unlink,unlinkat,?rmdir";

/// A file, whatever it is named at the time.
pub type Inode = usize;

pub enum Change {
    Write(Inode, usize, Vec<u8>),
    Resize(Inode, usize),
    /// What the directory holds from now on. A subdirectory has no inode.
    Names(Names),
    /// An `fsync` has returned, of a file or of any directory. It covers the steps before this one.
    Synced(Option<Inode>, usize),
}

pub type Names = HashMap<PathBuf, Option<Inode>>;

pub struct Step {
    /// Seconds since 1970, at or before the moment that it finished.
    pub time: f64,
    pub change: Change,
}

#[derive(Default)]
pub struct Trace {
    pub steps: Vec<Step>,
    names: Names,
    /// As the daemon sees them.
    contents: Vec<Vec<u8>>,
}

/// A call that has begun.
struct Call {
    time: f64,
    name: String,
    arguments: Vec<String>,
    /// Of each argument that is a descriptor or a path in the directory, its name there.
    paths: Vec<Option<PathBuf>>,
    inodes: Vec<Option<Inode>>,
    steps_before: usize,
}

impl Trace {
    /// Adds one run of the daemon, which was given `root` as its data directory.
    pub fn read(&mut self, text: &str, root: &Path) {
        let mut begun = HashMap::new();
        for line in text.lines() {
            let (thread, rest) = line.split_once(' ').unwrap();
            let (time, rest) = rest.trim_start().split_once(' ').unwrap();
            if !rest.starts_with("<...") {
                begun.extend(self.begin(time, rest, root).map(|call| (thread, call)));
            }
            let Some((_, result)) = rest.rsplit_once(" = ") else {
                continue;
            };
            // A failure is negative, and a call that a kill cut short has a question mark.
            let count = result.split(['<', ' ']).next().unwrap().parse();
            if let (Some(call), Ok(count)) = (begun.remove(thread), count) {
                self.finish(&call, count);
            }
        }
    }

    fn begin(&self, time: &str, text: &str, root: &Path) -> Option<Call> {
        let (name, arguments) = text.split_once('(')?;
        let arguments = arguments.split(')').next()?;
        let arguments = arguments.trim_end_matches(" <unfinished ...>").split(", ");
        let arguments: Vec<_> = arguments.map(String::from).collect();
        // A relative path begins at the descriptor before it, or else at the working directory.
        let mut base = root.parent()?.to_owned();
        let paths = arguments.iter().map(|argument| {
            let is_data = name.contains("write") && argument.starts_with('"');
            if is_data || argument.contains("deleted") || !argument.contains("\\x") {
                return None;
            }
            let path = base.join(String::from_utf8(unescape(argument)).unwrap());
            if !argument.starts_with('"') {
                base.clone_from(&path);
            }
            Some(path.strip_prefix(root).ok()?.to_owned())
        });
        let paths: Vec<_> = paths.collect();
        let inode = |path: &Option<PathBuf>| *self.names.get(path.as_ref()?)?;
        Some(Call {
            time: time.parse().unwrap(),
            name: name.into(),
            inodes: paths.iter().map(inode).collect(),
            paths,
            arguments,
            steps_before: self.steps.len(),
        })
    }

    fn finish(&mut self, call: &Call, count: usize) {
        let paths: Vec<_> = call.paths.iter().flatten().collect();
        let Some(&path) = paths.last() else { return };
        let number = |index: usize| call.arguments[index].parse::<usize>().unwrap();
        let data = || unescape(&call.arguments[1])[..count].to_vec();
        let flag = |name| call.arguments[2].contains(name);
        let change = match (call.name.as_str(), call.inodes[0]) {
            ("pwrite64", Some(inode)) => Change::Write(inode, number(3), data()),
            // The daemon never seeks, so these two add to the end.
            ("write", Some(inode)) => Change::Write(inode, self.contents[inode].len(), data()),
            ("copy_file_range", Some(from)) => {
                let to = call.inodes[2].unwrap();
                let end = self.contents[to].len();
                Change::Write(to, end, self.contents[from][end..end + count].to_vec())
            }
            ("ftruncate", Some(inode)) => Change::Resize(inode, number(1)),
            ("fsync" | "fdatasync", inode) => Change::Synced(inode, call.steps_before),
            ("openat", _) => match self.names.get(path) {
                Some(&Some(inode)) if flag("O_TRUNC") => Change::Resize(inode, 0),
                None if flag("O_CREAT") => {
                    self.contents.push(Vec::new());
                    self.name(path, Some(self.contents.len() - 1))
                }
                _ => return,
            },
            ("mkdir" | "mkdirat", _) => self.name(path, None),
            ("unlink" | "unlinkat" | "rmdir", _) => {
                self.names.remove(path).unwrap();
                Change::Names(self.names.clone())
            }
            ("rename" | "renameat" | "renameat2", _) => {
                let inode = self.names.remove(paths[0]).unwrap();
                self.name(path, Some(inode.expect("no directory is renamed")))
            }
            (name, _) => panic!("{name} on {} is not modelled", path.display()),
        };
        match &change {
            Change::Write(inode, at, bytes) => write(&mut self.contents[*inode], *at, bytes),
            Change::Resize(inode, length) => self.contents[*inode].resize(*length, 0),
            Change::Names(_) | Change::Synced(..) => {}
        }
        let time = call.time;
        self.steps.push(Step { time, change });
    }

    fn name(&mut self, path: &Path, inode: Option<Inode>) -> Change {
        self.names.insert(path.to_owned(), inode);
        Change::Names(self.names.clone())
    }

    /// Checks the recording against what the daemon really left.
    pub fn assert_matches(&self, root: &Path) {
        for (path, inode) in &self.names {
            let real = std::fs::read(root.join(path)).ok();
            let recorded = inode.map(|inode| &self.contents[inode]);
            assert!(real.as_ref() == recorded, "{} was misread", path.display());
        }
    }
}

pub fn write(file: &mut Vec<u8>, at: usize, bytes: &[u8]) {
    if file.len() < at + bytes.len() {
        file.extend(vec![0; at + bytes.len() - file.len()]);
    }
    file[at..at + bytes.len()].copy_from_slice(bytes);
}

fn unescape(text: &str) -> Vec<u8> {
    let digit = |byte: u8| (byte & 15) + 9 * (byte >> 6);
    let escapes = text.as_bytes()[text.find('\\').unwrap_or(0)..]
        .as_chunks::<4>()
        .0;
    let escapes = escapes.iter().take_while(|[first, ..]| *first == b'\\');
    escapes
        .map(|[_, _, high, low]| digit(*high) << 4 | digit(*low))
        .collect()
}
