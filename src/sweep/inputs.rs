//! The files that a sweep reads: their checksums, and their paths as seen from its results.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};
use toml::Value;

use crate::run::{Document, DottedKey};
use crate::tables::Table;

/// The keys that name a file or a folder.
const PATH_KEYS: [[&str; 2]; 5] = [
    ["model", "path"],
    ["star", "spectrum"],
    ["photosphere", "spectrum"],
    ["physics", "atomic_data"],
    ["physics", "population_table"],
];

/// Calls `visit` with each key and value that may be a path, in the sections and in `[sweep]`.
fn for_each_path(values: &mut Value, visit: &mut dyn FnMut(String, &mut String)) {
    for [section, name] in PATH_KEYS {
        if let Some(Value::String(path)) = values.get_mut(section).and_then(|section| section.get_mut(name)) {
            visit(format!("{section}.{name}"), path);
        }
    }
    let lists = values.get_mut("physics").and_then(|physics| physics.get_mut("bulk_lines")?.as_array_mut());
    for value in lists.into_iter().flatten() {
        if let Value::String(path) = value {
            visit("physics.bulk_lines".into(), path);
        }
    }
    for (key, list) in values.get_mut("sweep").and_then(Value::as_table_mut).into_iter().flatten() {
        if DottedKey::new(key).is_ok_and(|key| PATH_KEYS.iter().any(|known| key.path == known)) {
            for value in list.as_array_mut().into_iter().flatten() {
                if let Value::String(path) = value {
                    visit(key.clone(), path);
                }
            }
        }
    }
}

/// The way from `folder` to `path`.
fn relative(path: &Path, folder: &Path) -> String {
    let resolved =
        |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).unwrap_or(path.into());
    // A link keeps its own name.
    let (path, folder) = match path.parent().zip(path.file_name()) {
        Some((parent, name)) => (resolved(parent).join(name), resolved(folder)),
        None => (resolved(path), resolved(folder)),
    };
    let common = path.components().zip(folder.components()).take_while(|(a, b)| a == b).count();
    let up =
        std::iter::repeat_n("..".into(), if common == 0 { 0 } else { folder.components().count() - common });
    let down = path.components().skip(common).map(|part| part.as_os_str().to_string_lossy());
    Vec::from_iter(up.chain(down)).join("/")
}

/// The text of a run file whose paths start from `folder`.
pub(super) fn seen_from(document: &Document, folder: &Path) -> String {
    let mut values = document.values.clone();
    for_each_path(&mut values, &mut |key, path| {
        let whole = document.folder.join(&*path);
        // Such as "builtin".
        if whole.exists() || !key.starts_with("physics") {
            *path = relative(&whole, folder);
        }
    });
    values.as_table().map(toml::Table::to_string).unwrap_or_default()
}

#[derive(Clone)]
struct InputFile {
    key: String,
    bytes: u64,
    sha256: String,
}

impl InputFile {
    fn read(key: &str, path: &Path) -> Option<Self> {
        let mut file = path.is_file().then(|| File::open(path).ok())??;
        let (mut hash, mut bytes, mut part) = (Sha256::new(), 0, vec![0; 1 << 16]);
        while let count @ 1.. = file.read(&mut part).ok()? {
            hash.update(&part[..count]);
            bytes += count as u64;
        }
        Some(Self {
            key: key.into(),
            bytes,
            sha256: hash.finalize().iter().map(|it| format!("{it:02x}")).collect(),
        })
    }
}

/// Every file that a run file names, or that lies in a folder which it names.
#[derive(Clone, Default)]
pub(super) struct InputFiles(BTreeMap<PathBuf, InputFile>);

fn named_paths(document: &Document) -> Vec<(String, PathBuf)> {
    let mut paths = Vec::new();
    for_each_path(&mut document.values.clone(), &mut |key, path| {
        paths.push((key, document.folder.join(path)))
    });
    paths
}

impl InputFiles {
    /// A file that cannot be read is left out. The model that needs it will say so.
    pub fn of(document: &Document) -> Self {
        let mut files = BTreeMap::new();
        for (key, path) in named_paths(document) {
            let within = fs::read_dir(&path).into_iter().flatten().flatten().map(|entry| entry.path());
            for path in within.chain([path.clone()]) {
                files.extend(InputFile::read(&key, &path).map(|file| (path, file)));
            }
        }
        Self(files)
    }

    /// The checksums of those that the run file of one model names.
    pub fn checksums_for(&self, document: &Document) -> String {
        let within =
            |named: PathBuf| self.0.range(named.clone()..).take_while(move |file| file.0.starts_with(&named));
        named_paths(document)
            .into_iter()
            .flat_map(|named| within(named.1))
            .map(|file| file.1.sha256.as_str())
            .collect()
    }

    pub fn table(&self, folder: &Path) -> Table {
        Table::new("inputs")
            .text("key", self.0.values().map(|file| &file.key).collect())
            .text("path", self.0.keys().map(|path| relative(path, folder)).collect())
            .count("bytes", self.0.values().map(|file| file.bytes).collect())
            .text("sha256", self.0.values().map(|file| &file.sha256).collect())
    }
}
