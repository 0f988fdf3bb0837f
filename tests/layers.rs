//! In the engine and the server, the modules depend one way only.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|e| sources(&e.unwrap().path())).collect(),
        Err(_) => vec![path.into()],
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
    words.filter(|word| !word.is_empty())
}

/// The first name of each path that begins with `crate::`, in a `use` tree or anywhere else.
fn used_names(source: &str) -> BTreeSet<&str> {
    let mut names = BTreeSet::new();
    for rest in source.split("crate::").skip(1) {
        let mut depth = 0;
        for (at, c) in rest.char_indices() {
            depth += i32::from(c == '{') - i32::from(c == '}');
            let begins_path = depth == 1 && matches!(c, '{' | ',') || at == 0;
            // A list may end with a comma.
            if begins_path && !rest[at + 1..].trim_start().starts_with('}') {
                names.extend(words(&rest[at..]).next());
            }
            if depth == 0 {
                break;
            }
        }
    }
    names
}

/// `known` is one import that must be found, to show that the source was read properly.
fn assert_no_cycle(crate_name: &str, known: (&str, &str)) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../{crate_name}/src"));
    let lib = fs::read_to_string(root.join("lib.rs")).unwrap();
    let mut homes = BTreeMap::new();
    for export in lib.split("pub use ").skip(1) {
        let mut names = words(export.split(';').next().unwrap());
        let module = names.next().unwrap();
        homes.extend(names.map(|name| (name, module)));
    }

    let mut imports = BTreeMap::<String, BTreeSet<String>>::new();
    let is_product = |file: &PathBuf| {
        file.extension().is_some_and(|end| end == "rs") && !file.ends_with("tests.rs")
    };
    for file in sources(&root).into_iter().filter(is_product) {
        let top = file.strip_prefix(&root).unwrap().iter().next().unwrap();
        let module = top.to_str().unwrap().trim_end_matches(".rs");
        let text = fs::read_to_string(&file).unwrap();
        let code: Vec<_> = text
            .lines()
            .filter(|line| !line.trim().starts_with("//"))
            .collect();
        let code = code.join("\n");
        let used = used_names(&code)
            .into_iter()
            .map(|name| *homes.get(name).unwrap_or(&name));
        let others = used.filter(|name| *name != module).map(String::from);
        imports.entry(module.into()).or_default().extend(others);
    }
    assert!(imports[known.0].contains(known.1), "{imports:#?}");

    // Peel off the modules that use none of the others that are left.
    while let Some(bottom) = (imports.iter())
        .find(|(_, used)| used.iter().all(|name| !imports.contains_key(name)))
        .map(|(module, _)| module.clone())
    {
        imports.remove(&bottom);
    }
    assert!(imports.is_empty(), "there is a cycle among {imports:#?}");
}

#[test]
fn no_modules_of_the_engine_import_each_other() {
    assert_no_cycle("engine", ("scheduler", "admission"));
}

#[test]
fn no_modules_of_the_server_import_each_other() {
    assert_no_cycle("server", ("service", "writer"));
}
