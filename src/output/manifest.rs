//! Tells the files of an earlier save from the user's own.
//!
//! A table says itself what wrote it. Any other file is known by its checksum, which the save has put
//! in the metadata of its main table.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Component, Path};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use crate::error::{Error, Result};
use crate::tables::{StreamedTable, Table};

/// The metadata key of the run file.
pub(crate) const RUN_FILE: &str = "windlight.run_file";
const MANIFEST: &str = "windlight.manifest";

/// How the files of a run, a fit, a series or a validation are recognised.
pub(crate) struct ResultKind {
    /// Such as "run", for messages.
    pub name: &'static str,
    /// The table that holds the manifest.
    pub main_table: &'static str,
    /// A metadata key that all its tables have.
    pub metadata_key: &'static str,
    /// Whether a file was part of it, in the releases that wrote no manifest for it.
    pub had_file: fn(&str) -> bool,
}

/// What a folder holds beside the rows of its tables.
#[derive(Default, Deserialize, Serialize)]
pub(crate) struct Manifest {
    pub files: Vec<String>,
    pub warnings: Vec<String>,
    /// The checksum of the checkpoint that these results came from.
    pub(super) checkpoint: Option<String>,
    /// Of the files that are not tables. The first two releases wrote none.
    #[serde(default)]
    pub(super) checksums: BTreeMap<String, String>,
}

impl Manifest {
    pub fn of(main_table: &Table) -> Option<Self> {
        let manifest: Self = toml::from_str(main_table.metadata(MANIFEST)?).ok()?;
        // These files get deleted, so no name may lead out of the folder.
        let is_plain = |name: &String| {
            matches!(Path::new(name).components().collect::<Vec<_>>()[..], [Component::Normal(_)])
        };
        manifest.files.iter().all(is_plain).then_some(manifest)
    }

    pub(super) fn stored_in(&self, main_table: StreamedTable) -> Result<StreamedTable> {
        Ok(main_table.meta(MANIFEST, toml::to_string(self).map_err(Error::internal)?))
    }

    /// That of the earlier save of this kind in `folder`, less the files that were changed or removed since.
    pub(super) fn of_unchanged_files(folder: &Path, kind: &ResultKind) -> Self {
        let Some(main_table) = kind.own_table(&folder.join(format!("{}.parquet", kind.main_table))) else {
            return Self::default();
        };
        let mut manifest = Self::of(&main_table).unwrap_or_else(|| {
            let entries = fs::read_dir(folder).into_iter().flatten().flatten();
            let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
            Self { files: names.filter(|name| (kind.had_file)(name)).collect(), ..Self::default() }
        });
        manifest.files.retain(|name| {
            let path = folder.join(name);
            match manifest.checksums.get(name) {
                _ if !path.is_file() => false,
                _ if name.ends_with(".parquet") => kind.own_table(&path).is_some(),
                Some(stored) => checksum(&path).as_ref() == Some(stored),
                None if name.ends_with(".toml") => {
                    fs::read_to_string(&path).ok().as_deref() == main_table.metadata(RUN_FILE)
                }
                None => true,
            }
        });
        manifest
    }
}

impl ResultKind {
    /// The header of the table at `path`, if windlight wrote it for this kind of result under this name.
    pub(super) fn own_table(&self, path: &Path) -> Option<Table> {
        let file = path.is_file().then(|| StreamedTable::open(path).ok())??;
        let (header, stem) = (file.header(), path.file_stem()?.to_str()?);
        let is_own = file.is_written_by_windlight()
            && header.metadata(self.metadata_key).is_some()
            && without_number(stem) == header.name();
        is_own.then(|| header.clone())
    }
}

/// A file's stem without the number of an observer: `mean` for `mean_0`.
pub(crate) fn without_number(stem: &str) -> &str {
    stem.rsplit_once('_').filter(|parts| parts.1.parse::<u32>().is_ok()).map_or(stem, |parts| parts.0)
}

/// The XXH3 of a file, or of the files in a folder.
pub(super) fn checksum(path: &Path) -> Option<String> {
    let mut hash = Xxh3::new();
    if path.is_dir() {
        let entries = fs::read_dir(path).ok()?.flatten();
        for (name, sum) in BTreeMap::from_iter(entries.map(|file| (file.file_name(), checksum(&file.path()))))
        {
            hash.update(name.as_encoded_bytes());
            hash.update(sum?.as_bytes());
        }
    } else {
        let (mut file, mut part) = (path.is_file().then(|| File::open(path).ok())??, vec![0; 1 << 16]);
        while let count @ 1.. = file.read(&mut part).ok()? {
            hash.update(&part[..count]);
        }
    }
    Some(format!("{:016x}", hash.digest()))
}
