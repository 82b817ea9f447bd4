//! No module of a crate uses another that uses it in turn. A folder counts as one module.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use syn::{Item, UseTree};

use crate::{root, sources};

/// Each path that a `use` brings in.
fn paths(tree: &UseTree) -> Vec<Vec<String>> {
    match tree {
        UseTree::Path(path) => {
            paths(&path.tree).into_iter().map(|rest| [vec![path.ident.to_string()], rest].concat()).collect()
        }
        UseTree::Name(syn::UseName { ident }) | UseTree::Rename(syn::UseRename { ident, .. }) => {
            vec![vec![ident.to_string()]]
        }
        UseTree::Group(group) => group.items.iter().flat_map(paths).collect(),
        UseTree::Glob(_) => Vec::new(),
    }
}

fn imports(file: &syn::File) -> impl Iterator<Item = Vec<String>> {
    file.items.iter().flat_map(|item| if let Item::Use(item) = item { paths(&item.tree) } else { Vec::new() })
}

/// The modules that each one uses, directly or by a name that `lib.rs` passes on.
fn graph(source: &Path) -> BTreeMap<String, BTreeSet<String>> {
    let (_, library) = sources(&source.join("lib.rs")).remove(0);
    let homes = BTreeMap::from_iter(
        imports(&library).map(|path| (path[path.len() - 1].clone(), path[usize::from(path[0] == "self")].clone())),
    );
    let mut graph = BTreeMap::<_, BTreeSet<_>>::new();
    for (path, file) in sources(source) {
        let place = path.strip_prefix(source).unwrap().with_extension("");
        let own = place.iter().next().unwrap().to_str().unwrap().to_owned();
        let is_top = place.iter().filter(|part| *part != "mod").count() == 1;
        let used = imports(&file).filter(|path| path[0] == "crate" || is_top && path[0] == "super");
        let used = used.map(|path| homes.get(&path[1]).unwrap_or(&path[1]).clone()).filter(|other| *other != own);
        graph.entry(own.clone()).or_default().extend(used);
    }
    graph
}

/// The modules that lie on a circle, or between two.
fn circled(mut graph: BTreeMap<String, BTreeSet<String>>) -> Vec<String> {
    let is_end = |graph: &BTreeMap<String, BTreeSet<String>>, name: &String| {
        !graph[name].iter().any(|other| graph.contains_key(other)) || !graph.values().any(|used| used.contains(name))
    };
    while let Some(end) = graph.keys().find(|name| is_end(&graph, name)).cloned() {
        graph.remove(&end);
    }
    graph.into_keys().collect()
}

#[test]
fn the_engine_the_runtime_and_the_service_have_no_import_circle() {
    for name in ["engine", "model-health", "runtime", "service"] {
        let mut graph = graph(&root().join("crates").join(name).join("src"));
        assert_eq!(circled(graph.clone()), [""; 0], "{name}");
        // The check finds one that is put in.
        let (user, used) = graph
            .iter()
            .find_map(|(user, used)| Some((user.clone(), used.iter().find(|it| graph.contains_key(*it))?.clone())))
            .unwrap();
        graph.get_mut(&used).unwrap().insert(user.clone());
        assert!(circled(graph).contains(&user), "{name}");
    }
}
