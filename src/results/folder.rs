//! A run as a folder of files.
//!
//! The summary lists the files of its run, so that a later save knows which are its to remove,
//! and every table carries the run's identity, so that a mixture of two runs is noticed.

use std::fs::{self, File};
use std::path::{Component, Path};

use serde::{Deserialize, Serialize};

use super::Run;
use super::run::{RUN_FILE, RUN_ID};
use crate::error::{Error, Result};
use crate::machine::describe_bytes;
use crate::tables::{StreamedTable, Table, write_atomically};

const MANIFEST: &str = "windlight.manifest";
const SUMMARY: &str = "summary.parquet";
const LOG: &str = "interactions.parquet";
const RUN_TOML: &str = "run.toml";
const STAGING_PREFIX: &str = ".windlight-staging-";

/// The tables that a run may write.
const TABLES: [&str; 13] = [
    "spectrum",
    "observers",
    "correlations",
    "directions",
    "contributions",
    "images",
    "interactions",
    "summary",
    "grid",
    "chi",
    "cells",
    "levels",
    "convergence",
];

/// What a folder holds beside the rows of its tables.
#[derive(Default, Deserialize, Serialize)]
struct Manifest {
    files: Vec<String>,
    warnings: Vec<String>,
}

impl Manifest {
    fn of(summary: &Table) -> Option<Self> {
        let manifest: Self = toml::from_str(summary.metadata(MANIFEST)?).ok()?;
        // These files get deleted, so no name may lead out of the folder.
        let is_plain = |name: &String| {
            matches!(Path::new(name).components().collect::<Vec<_>>()[..], [Component::Normal(_)])
        };
        manifest.files.iter().all(is_plain).then_some(manifest)
    }
}

/// Checks that results of about `expected_bytes` can be saved in `folder`. It leaves nothing behind.
pub(crate) fn check_destination(folder: &Path, expected_bytes: u64) -> Result<()> {
    let existing = folder.ancestors().find(|ancestor| ancestor.exists()).unwrap_or(Path::new("."));
    if !existing.is_dir() {
        return Err(Error::io("save results in", existing, "it is a file, not a folder"));
    }
    tempfile::tempfile_in(existing).map_err(|cause| Error::io("write in", existing, cause.kind()))?;
    // Some network file systems report no size at all; the save itself then finds out.
    if let Ok(space) = fs4::statvfs(existing)
        && space.total_space() > 0
        && space.available_space() < expected_bytes
    {
        let [needed, free] =
            [expected_bytes, space.available_space()].map(|bytes| describe_bytes(bytes as f64));
        let cause = format!(
            "the results need about {needed} and the disk has {free} free; make room or log fewer packets"
        );
        return Err(Error::io("write in", folder, cause));
    }
    for name in TABLES {
        let path = folder.join(format!("{name}.parquet"));
        if StreamedTable::open(&path).is_ok_and(|file| file.header().metadata("windlight.version").is_none())
        {
            let cause = "another program wrote it; move it, or save the results in another folder";
            return Err(Error::io("replace", &path, cause));
        }
    }
    Ok(())
}

impl Run {
    /// Brings back the results that [`save`](Self::save) wrote into `folder`.
    ///
    /// The packet log is opened but not read. A folder that lacks one of its tables, or mixes
    /// those of different runs, is refused.
    pub fn load(folder: impl AsRef<Path>) -> Result<Run> {
        let folder = folder.as_ref();
        if folder.is_file() {
            let cause =
                "it is a file; give Run::load the folder of results, or read one table with Table::load";
            return Err(Error::io("load", folder, cause));
        }
        let summary = Table::load(folder.join(SUMMARY))?;
        let manifest = Manifest::of(&summary).ok_or_else(|| {
            Error::input("it is not the summary of a saved run; read single tables with Table::load")
                .at(folder.join(SUMMARY).display())
        })?;
        let open = |name: &str| {
            let file = StreamedTable::open(&folder.join(name))?;
            if file.header().metadata(RUN_ID) == summary.metadata(RUN_ID) {
                return Ok(file);
            }
            Err(input_error!(
                "{}: {name} and {SUMMARY} are from different runs; save the run again, or read \
                 single tables with Table::load",
                folder.display()
            ))
        };
        let names = manifest.files.iter().filter(|name| name.ends_with(".parquet") && *name != LOG);
        let tables = names.map(|name| open(name)?.read()).collect::<Result<_>>()?;
        let run_file = summary.metadata(RUN_FILE).unwrap_or_default().into();
        let diagnostics = manifest.warnings.iter().cloned().map(Into::into).collect();
        Ok(Run { run_file, tables, log: open(LOG)?, diagnostics, warnings: manifest.warnings, live: None })
    }

    /// Saves the tables, the FITS images and `figures` (file names and contents) in `folder`.
    pub(crate) fn save_with(&self, folder: &Path, figures: &[(String, Vec<u8>)]) -> Result<()> {
        check_destination(folder, self.log.stored_bytes())?;
        fs::create_dir_all(folder).map_err(|cause| Error::io("create", folder, cause))?;
        // Two saves take turns, where the file system has locks.
        let lock = File::open(folder).ok().filter(|handle| handle.lock().is_ok());
        if lock.is_some() {
            remove_abandoned_staging(folder);
        }
        let earlier = earlier_files(folder);
        let staging = tempfile::Builder::new().prefix(STAGING_PREFIX).tempdir_in(folder);
        let staging = staging.map_err(|cause| Error::io("write in", folder, cause.kind()))?;
        let with_run_file =
            earlier.iter().any(|name| name == RUN_TOML) || folder.join(RUN_TOML).symlink_metadata().is_err();
        let untouched =
            |error: Error| error.at(format!("{}: nothing was saved or replaced", folder.display()));
        let files = self.stage(staging.path(), figures, with_run_file).map_err(untouched)?;
        if let Some(path) = files.iter().map(|name| folder.join(name)).find(|path| path.is_dir()) {
            return Err(untouched(Error::io("replace", &path, "it is a folder")));
        }
        for name in earlier.iter().filter(|name| !files.contains(name)) {
            let path = folder.join(name);
            if path.is_file() {
                fs::remove_file(&path).map_err(|cause| Error::io("remove", &path, cause))?;
            }
        }
        files.iter().try_for_each(|name| {
            let path = folder.join(name);
            fs::rename(staging.path().join(name), &path).map_err(|cause| Error::io("replace", &path, cause))
        })
    }

    /// Writes every file into `staging`, and returns their names with the summary last.
    fn stage(
        &self,
        staging: &Path,
        figures: &[(String, Vec<u8>)],
        with_run_file: bool,
    ) -> Result<Vec<String>> {
        let mut files = Vec::new();
        let mut path_of = |name: String| {
            let path = staging.join(&name);
            files.push(name);
            path
        };
        for table in self.tables.iter().filter(|table| table.name() != "summary") {
            table.save(path_of(format!("{}.parquet", table.name())))?;
        }
        self.log.save(&path_of(LOG.into()))?;
        for image in self.images()? {
            image.summed().save_fits(path_of(format!("image_{}.fits", image.observer())))?;
            if image.channels() > 1 {
                image.save_fits(path_of(format!("cube_{}.fits", image.observer())))?;
            }
        }
        for (name, bytes) in figures {
            write_atomically(path_of(name.clone()), bytes)?;
        }
        if with_run_file {
            write_atomically(path_of(RUN_TOML.into()), self.run_file.as_bytes())?;
        }
        let summary_path = path_of(SUMMARY.into());
        let manifest = Manifest { files, warnings: self.warnings.clone() };
        let text = toml::to_string(&manifest).map_err(Error::internal)?;
        self.summary().meta(MANIFEST, text).save(summary_path)?;
        Ok(manifest.files)
    }
}

/// The files that an earlier save put in `folder`. A run file that was edited since is the user's.
fn earlier_files(folder: &Path) -> Vec<String> {
    let Ok(summary) = StreamedTable::open(&folder.join(SUMMARY)) else { return Vec::new() };
    let mut files = Manifest::of(summary.header()).unwrap_or_default().files;
    if fs::read_to_string(folder.join(RUN_TOML)).ok().as_deref() != summary.header().metadata(RUN_FILE) {
        files.retain(|name| name != RUN_TOML);
    }
    files
}

/// Frees the space of saves that were killed. Failing to is no reason to give up this one.
fn remove_abandoned_staging(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(STAGING_PREFIX) {
            fs::remove_dir_all(entry.path()).ok();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::synthetic;
    use super::*;
    use crate::ErrorKind;

    fn contents(folder: &Path) -> Vec<(String, Vec<u8>)> {
        let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap());
        let read = |entry: fs::DirEntry| {
            (entry.file_name().into_string().unwrap(), fs::read(entry.path()).unwrap_or_default())
        };
        let mut files: Vec<_> = entries.map(read).collect();
        files.sort();
        files
    }

    #[test]
    fn a_saved_run_comes_back_whole() {
        let folder = tempfile::tempdir().unwrap();
        let run = synthetic::run("seed = 1", true);
        run.save_with(folder.path(), &[]).unwrap();
        let loaded = Run::load(folder.path()).unwrap();
        assert_eq!((loaded.run_file(), loaded.warnings()), (run.run_file(), run.warnings()));
        for table in &run.tables {
            let back = loaded.table(table.name()).unwrap().arrow();
            assert_eq!(back.columns(), table.arrow().columns());
            assert_eq!(back.schema().fields(), table.arrow().schema().fields());
        }
        // The log is still readable after its own file was replaced.
        loaded.save_with(folder.path(), &[]).unwrap();
        let log = |run: &Run| run.interactions().arrow().unwrap().columns().to_vec();
        assert_eq!(log(&loaded), log(&run));
        assert_eq!(log(&Run::load(folder.path()).unwrap()), log(&run));
    }

    #[test]
    fn a_save_removes_stale_results_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        let first = synthetic::run("seed = 1", true);
        first.save_with(folder.path(), &[("observers.png".into(), vec![1])]).unwrap();
        first.spectrum().save(path("kept.parquet")).unwrap();
        fs::write(path("checkpoint.bin"), "state").unwrap();
        synthetic::run("seed = 2", false).save_with(folder.path(), &[]).unwrap();
        let names: Vec<_> = contents(folder.path()).into_iter().map(|file| file.0).collect();
        let expected =
            "checkpoint.bin interactions.parquet kept.parquet run.toml spectrum.parquet summary.parquet";
        assert_eq!(names.join(" "), expected);
        assert_eq!(fs::read_to_string(path("run.toml")).unwrap(), "seed = 2");

        fs::write(path("run.toml"), "# edited").unwrap();
        for _ in 0..2 {
            first.save_with(folder.path(), &[]).unwrap();
            assert_eq!(fs::read_to_string(path("run.toml")).unwrap(), "# edited");
        }
    }

    #[test]
    fn a_failed_save_leaves_the_earlier_results() {
        let folder = tempfile::tempdir().unwrap();
        synthetic::run("seed = 1", false).save_with(folder.path(), &[]).unwrap();
        fs::create_dir(folder.path().join("spectrum.png")).unwrap();
        let before = contents(folder.path());
        // The first cannot be written, and the second cannot be put in place.
        for name in ["spectrum.parquet/figure.png", "spectrum.png"] {
            let error = synthetic::run("seed = 2", false).save_with(folder.path(), &[(name.into(), vec![1])]);
            assert!(error.unwrap_err().to_string().contains("nothing was saved"));
            assert_eq!(contents(folder.path()), before);
        }
    }

    #[test]
    fn a_mixture_of_two_runs_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        synthetic::run("seed = 1", false).save_with(folder.path(), &[]).unwrap();
        synthetic::run("seed = 2", false).spectrum().save(folder.path().join("spectrum.parquet")).unwrap();
        assert!(Run::load(folder.path()).unwrap_err().to_string().contains("different runs"));
    }

    #[test]
    fn a_destination_is_checked_without_being_made() {
        let folder = tempfile::tempdir().unwrap();
        let target = folder.path().join("a/b");
        check_destination(&target, 1000).unwrap();
        assert!(contents(folder.path()).is_empty());
        assert!(check_destination(&target, u64::MAX).unwrap_err().to_string().contains("free"));
        fs::write(folder.path().join("a"), "").unwrap();
        assert_eq!(check_destination(&target, 0).unwrap_err().kind(), ErrorKind::Io);
    }

    #[test]
    fn another_programs_table_is_never_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let batch = Table::new("model").float("r", "cm", vec![1.0]).arrow();
        let file = File::create(folder.path().join("grid.parquet")).unwrap();
        parquet::arrow::ArrowWriter::try_new(file, batch.schema(), None).unwrap().close().unwrap();
        assert!(check_destination(folder.path(), 0).unwrap_err().to_string().contains("another program"));
    }
}
