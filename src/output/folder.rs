//! A folder that one process holds, and saves its results in.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::earlier_checkpoint::EarlierCheckpoint;
use super::lock::FolderLock;
use super::manifest::{Manifest, ResultKind, checksum};
use super::replacement::Staging;
use crate::error::{Error, Result};
use crate::machine::{describe_bytes, say};
use crate::tables::{StreamedTable, Table, write_atomically};

/// How long a save waits for another one to end.
const WAIT_OF_A_SAVE: Duration = Duration::from_secs(60);
/// How long a command waits, which is enough for a process that was just killed to let go.
const WAIT_OF_A_COMMAND: Duration = Duration::from_secs(3);

/// All that one save writes.
#[derive(Default)]
pub(crate) struct ResultFiles {
    /// By the stems of their files.
    pub tables: Vec<(String, StreamedTable)>,
    /// Pictures, FITS images and run files, by their names.
    pub others: Vec<(String, Vec<u8>)>,
    pub warnings: Vec<String>,
}

impl ResultFiles {
    /// Each of these tables under its own name.
    pub fn of_tables(tables: &[Table]) -> Self {
        let tables = tables.iter().map(|table| (table.name().into(), table.clone().into())).collect();
        Self { tables, ..Self::default() }
    }
}

/// No other windlight writes in the folder until this is dropped.
pub(crate) struct OutputFolder {
    path: PathBuf,
    kind: &'static ResultKind,
    checkpoint: Option<PathBuf>,
    earlier_checkpoint: Option<EarlierCheckpoint>,
    /// Last, so that it is dropped last.
    lock: FolderLock,
}

impl OutputFolder {
    /// For the time of one save. Saves into one folder take turns.
    pub fn for_save(path: &Path, kind: &'static ResultKind) -> Result<Self> {
        Self::open(path, kind, WAIT_OF_A_SAVE)
    }

    /// For the whole time of a command.
    pub fn for_command(path: &Path, kind: &'static ResultKind) -> Result<Self> {
        let folder = Self::open(path, kind, WAIT_OF_A_COMMAND)?;
        if !folder.lock.is_exclusive {
            say(&format!("{} cannot be locked; see that no other process writes in it", path.display()));
        }
        Ok(folder)
    }

    fn open(path: &Path, kind: &'static ResultKind, longest_wait: Duration) -> Result<Self> {
        let path = if path.as_os_str().is_empty() { Path::new(".") } else { path };
        let lock = FolderLock::take(path, longest_wait)?;
        Ok(Self { path: path.into(), kind, checkpoint: None, earlier_checkpoint: None, lock })
    }

    /// The path of the command's checkpoint. Unless it is to `resume`, one that is there is set aside.
    pub fn checkpoint(&mut self, name: &str, resume: bool) -> Result<PathBuf> {
        let path = self.path.join(name);
        if !resume {
            self.earlier_checkpoint =
                EarlierCheckpoint::set_aside(&path, self.earlier().checkpoint.as_ref())?;
        } else if !path.exists() {
            say(&format!(
                "{} does not exist, so the {} starts from its beginning",
                path.display(),
                self.kind.name
            ));
        }
        Ok(self.checkpoint.insert(path).clone())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    fn earlier(&self) -> Manifest {
        Manifest::of_unchanged_files(&self.path, self.kind)
    }

    fn has(&self, name: &str) -> bool {
        self.path.join(name).symlink_metadata().is_ok()
    }

    /// Whether the user has written or edited a file of this name.
    pub fn has_users_file(&self, name: &str) -> bool {
        self.has(name) && !self.earlier().files.iter().any(|own| own == name)
    }

    /// Checks that tables with these stems, of about `bytes` in all, can be saved.
    pub fn check(&self, tables: &[impl AsRef<str>], bytes: u64) -> Result<()> {
        // Some network file systems report no size at all; the save itself then finds out.
        if let Ok(space) = fs4::statvfs(&self.path)
            && space.total_space() > 0
            && space.available_space() < bytes
        {
            let [needed, free] = [bytes, space.available_space()].map(|bytes| describe_bytes(bytes as f64));
            let cause = format!(
                "the results need about {needed} and the disk has {free} free; make room or log fewer packets"
            );
            return Err(Error::io("write in", &self.path, cause));
        }
        for name in tables.iter().map(|stem| format!("{}.parquet", stem.as_ref())) {
            if self.has(&name) && self.kind.own_table(&self.path.join(&name)).is_none() {
                let cause = format!(
                    "it is not known to be part of a {}: it holds another kind of result, another program wrote it, or it is \
                     damaged; move it, or save the results in another folder",
                    self.kind.name
                );
                return Err(Error::io("replace", &self.path.join(name), cause));
            }
        }
        Ok(())
    }

    /// Replaces the earlier results of the same kind by `files`. On failure they are untouched.
    pub fn save(&self, files: &ResultFiles) -> Result<()> {
        if self.lock.is_exclusive {
            Staging::remove_abandoned(&self.path);
        }
        let stems: Vec<&str> = files.tables.iter().map(|table| table.0.as_str()).collect();
        self.check(&stems, files.tables.iter().map(|table| table.1.stored_bytes()).sum())?;
        self.stage_and_replace(files)
            .map_err(|error| error.at(format!("{}: nothing was saved or replaced", self.path.display())))?;
        self.earlier_checkpoint.iter().for_each(EarlierCheckpoint::remove_if_finished);
        Ok(())
    }

    fn stage_and_replace(&self, files: &ResultFiles) -> Result<()> {
        let (staging, mut old) = (Staging::new(&self.path)?, self.earlier().files);
        let mut manifest = Manifest {
            warnings: files.warnings.clone(),
            checkpoint: self.checkpoint.as_deref().and_then(checksum),
            ..Manifest::default()
        };
        for (name, bytes) in &files.others {
            let name = self.free_name(name, &old);
            write_atomically(staging.path_of(&name), bytes)?;
            manifest.checksums.extend(checksum(&staging.path_of(&name)).map(|sum| (name.clone(), sum)));
            manifest.files.push(name);
        }
        // The main table lists all files, so it comes last.
        let mut tables: Vec<_> = files.tables.iter().collect();
        tables.sort_by_key(|table| table.0 == self.kind.main_table);
        for (stem, table) in tables {
            let name = format!("{stem}.parquet");
            if self.has(&name) && !old.contains(&name) {
                old.push(name.clone());
            }
            manifest.files.push(name.clone());
            let table =
                if stem == self.kind.main_table { &manifest.stored_in(table.clone())? } else { table };
            table.save(&staging.path_of(&name))?;
        }
        staging.replace(&old, &manifest.files)
    }

    /// `name`, or one like `best.1.toml` if a file that is not among the `old` results has that name.
    fn free_name(&self, name: &str, old: &[String]) -> String {
        let (stem, ending) = name.split_at(name.rfind('.').unwrap_or(name.len()));
        let mut names =
            [name.to_string()].into_iter().chain((1_u64..).map(|n| format!("{stem}.{n}{ending}")));
        let free = names.find(|name| old.contains(name) || !self.has(name)).unwrap_or_default();
        if free != name {
            let path = self.path.join(name);
            say(&format!(
                "{} is not as windlight saved it, so it is kept; the new one is {free}",
                path.display()
            ));
        }
        free
    }
}
