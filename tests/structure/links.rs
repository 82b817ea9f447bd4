//! Links in the manual, and mentions of its pages in the source.

use std::path::{Path, PathBuf};

use crate::root;

fn files(path: &Path, ending: &str) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| files(&entry.unwrap().path(), ending)).collect(),
        Err(_) => Vec::from_iter(path.to_str().unwrap().ends_with(ending).then(|| path.into())),
    }
}

/// As GitHub makes them of headings.
fn has_anchor(page: &Path, anchor: &str) -> bool {
    let of = |heading: &str| {
        let kept = heading.trim_start_matches('#').trim().chars().filter(|c| c.is_alphanumeric() || " -_".contains(*c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    std::fs::read_to_string(page).unwrap().lines().any(|line| line.starts_with('#') && of(line) == anchor)
}

#[test]
fn each_link_leads_to_a_file_and_a_heading_and_the_index_has_each_page() {
    let (pages, mut broken) = (files(&root().join("docs"), ".md"), Vec::new());
    for page in pages.iter().cloned().chain(["README.md", "CONTRIBUTING.md"].map(|name| root().join(name))) {
        let text = std::fs::read_to_string(&page).unwrap();
        for link in text.split("](").skip(1).filter_map(|rest| rest.split(')').next()).filter(|it| !it.contains("://"))
        {
            let (file, anchor) = link.split_once('#').map_or((link, None), |(file, anchor)| (file, Some(anchor)));
            let target = if file.is_empty() { page.clone() } else { page.parent().unwrap().join(file) };
            if !target.exists() || anchor.is_some_and(|anchor| !has_anchor(&target, anchor)) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    for source in files(&root().join("crates"), ".rs").into_iter().chain(files(&root().join("config"), "")) {
        let text = std::fs::read_to_string(&source).unwrap();
        let paths = text.split(|c: char| !c.is_alphanumeric() && !"/-.".contains(c)).map(|it| it.trim_end_matches('.'));
        let missing = paths.filter(|it| it.starts_with("docs/") && it.ends_with(".md") && !root().join(it).exists());
        broken.extend(missing.map(|path| format!("{}: {path}", source.display())));
    }
    let index = std::fs::read_to_string(root().join("docs/README.md")).unwrap();
    let names = pages.iter().map(|page| page.strip_prefix(root().join("docs")).unwrap().to_str().unwrap());
    broken.extend(
        names.filter(|name| *name != "README.md" && !index.contains(name)).map(|name| format!("index: {name}")),
    );
    assert!(broken.is_empty() && pages.len() > 30, "{broken:#?}");
}
