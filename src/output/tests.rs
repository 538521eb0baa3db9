use std::fs;
use std::path::Path;
use std::time::Duration;

use super::lock::FolderLock;
use super::replacement::Staging;
use super::*;
use crate::tables::Table;

const KIND: ResultKind = ResultKind {
    name: "test",
    main_table: "main",
    metadata_key: RUN_FILE,
    had_file: |name| ["main.parquet", "main.png"].contains(&name),
};

fn table(name: &str) -> Table {
    Table::new(name).float("x", "", vec![1.0]).meta(RUN_FILE, "seed = 1")
}

fn save(folder: &Path, tables: &[&str], others: &[(&str, &str)]) -> crate::Result<()> {
    let mut files = ResultFiles::of_tables(&Vec::from_iter(tables.iter().map(|name| table(name))));
    files.others = others.iter().map(|&(name, text)| (name.into(), text.into())).collect();
    OutputFolder::for_save(folder, &KIND)?.save(&files)
}

/// The name of each file, with its text if it is not a table.
fn listing(folder: &Path) -> String {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let text = |path: &Path| fs::read_to_string(path).map_or(String::new(), |text| format!("={text}"));
    let mut files: Vec<_> =
        paths.map(|it| format!("{}{}", it.file_name().unwrap().display(), text(&it))).collect();
    files.sort();
    files.join(" ")
}

#[test]
fn a_save_replaces_and_removes_only_what_is_still_its_own() {
    let temporary = tempfile::tempdir().unwrap();
    let (folder, path) = (temporary.path(), |name| temporary.path().join(name));
    let pictures = [("a.png", "1"), ("b.png", "1"), ("c.png", "1"), ("d.png", "1")];
    save(folder, &["main", "stale", "taken"], &pictures).unwrap();
    table("model").save(path("taken.parquet")).unwrap();
    table("single").save(path("single.parquet")).unwrap();
    fs::write(path("b.png"), "edited").unwrap();
    fs::write(path("d.png"), "edited").unwrap();
    for text in ["2", "3"] {
        save(folder, &["main"], &[("a.png", text), ("b.png", text)]).unwrap();
        let kept = "b.png=edited d.png=edited main.parquet single.parquet taken.parquet";
        assert_eq!(listing(folder), format!("a.png={text} b.1.png={text} {kept}"));
    }
    let before = listing(folder);
    let refusal = save(folder, &["main", "taken"], &pictures).unwrap_err().to_string();
    assert!(refusal.contains("taken.parquet: cannot replace it") && listing(folder) == before, "{refusal}");
}

#[test]
fn the_pictures_of_a_save_without_a_manifest_are_replaced() {
    let folder = tempfile::tempdir().unwrap();
    table("main").save(folder.path().join("main.parquet")).unwrap();
    fs::write(folder.path().join("main.png"), "1").unwrap();
    save(folder.path(), &["main"], &[("main.png", "2")]).unwrap();
    assert_eq!(listing(folder.path()), "main.parquet main.png=2");
}

#[test]
fn a_replacement_that_fails_half_way_is_undone() {
    let folder = tempfile::tempdir().unwrap();
    let names = ["a", "b"].map(String::from);
    names.iter().for_each(|name| fs::write(folder.path().join(name), "old").unwrap());
    let staging = Staging::new(folder.path()).unwrap();
    fs::write(staging.path_of("a"), "new").unwrap();
    assert!(staging.replace(&names, &names).is_err());
    assert_eq!(listing(folder.path()), "a=old b=old");
}

#[test]
fn a_folder_has_one_holder_and_is_left_as_it_was_found() {
    let folder = tempfile::tempdir().unwrap();
    let target = folder.path().join("a/b");
    let held = OutputFolder::for_save(&target, &KIND).unwrap();
    assert!(held.check(&["main"], u64::MAX).unwrap_err().to_string().contains("free"));
    let refusal = FolderLock::take(&target, Duration::ZERO).err().unwrap();
    assert!(refusal.to_string().contains("another windlight is working in it"));
    drop(held);
    assert_eq!(listing(folder.path()), "");
    fs::write(folder.path().join("a"), "").unwrap();
    assert!(save(&target, &["main"], &[]).unwrap_err().to_string().contains("not a folder"));
}
