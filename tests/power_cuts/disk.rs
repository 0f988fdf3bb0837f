//! What a device might hold if the power went partway through a recording.

use std::{collections::HashMap, fs, path::Path};

use rand::{RngExt, rngs::StdRng};

use super::trace::{Change, Step, write};

const PAGE_BYTES: usize = 4096;

/// Writes to `target` the files as a cut after these steps might leave them.
///
/// Only `fsync` and `fdatasync` make anything safe. Each page of any other write may or may not have
/// arrived, in any order. Changes of name arrive in order, as on a journalling file system.
pub fn after_cut(steps: &[Step], random: &mut StdRng, target: &Path) {
    let mut safe_before = HashMap::new();
    for step in steps {
        if let Change::Synced(inode, before) = step.change {
            let safe = safe_before.entry(inode).or_insert(0);
            *safe = before.max(*safe);
        }
    }
    let safe_before = |inode| safe_before.get(&inode).copied().unwrap_or(0);
    let names_before = random.random_range(safe_before(None)..=steps.len());
    let chance = [0.0, 0.5, 0.9, 0.99, random.random()][random.random_range(0..5)];

    let (mut files, mut names) = (HashMap::<_, Vec<u8>>::new(), None);
    for (index, step) in steps.iter().enumerate() {
        let mut arrived = |inode| index < safe_before(Some(inode)) || random.random_bool(chance);
        match &step.change {
            Change::Write(inode, at, bytes) => {
                let (mut at, mut rest) = (*at, bytes.as_slice());
                while !rest.is_empty() {
                    let (page, after) = rest.split_at(rest.len().min(PAGE_BYTES - at % PAGE_BYTES));
                    if arrived(*inode) {
                        write(files.entry(*inode).or_default(), at, page);
                    }
                    (at, rest) = (at + page.len(), after);
                }
            }
            Change::Resize(inode, length) if arrived(*inode) => {
                files.entry(*inode).or_default().resize(*length, 0);
            }
            Change::Names(now) if index < names_before => names = Some(now),
            _ => {}
        }
    }
    for (name, inode) in names.into_iter().flatten() {
        let path = target.join(name);
        fs::create_dir_all(inode.map_or(&*path, |_| path.parent().unwrap())).unwrap();
        if let Some(inode) = inode {
            fs::write(path, files.remove(inode).unwrap_or_default()).unwrap();
        }
    }
}
