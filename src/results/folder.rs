//! A run as a folder of files.
//!
//! Every table carries the run's identity, so that a mixture of two runs is noticed.

use std::path::Path;

use super::Run;
use super::run::RUN_ID;
use crate::error::{Error, Result};
use crate::output::{Manifest, OutputFolder, RUN_FILE, ResultFiles, ResultKind};
use crate::tables::{StreamedTable, Table};

const SUMMARY: &str = "summary.parquet";
const LOG: &str = "interactions.parquet";
const RUN_TOML: &str = "run.toml";

impl Run {
    pub(crate) const KIND: ResultKind =
        ResultKind { name: "run", main_table: "summary", metadata_key: RUN_ID, had_file: |_| false };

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
        Ok(Run {
            run_file,
            tables,
            log: open(LOG)?,
            diagnostics,
            warnings: manifest.warnings,
            live: None,
            atmosphere: None,
        })
    }

    /// Saves the tables, the FITS images and `figures` (file names and contents) in `folder`.
    pub(crate) fn save_with(&self, folder: &OutputFolder, figures: Vec<(String, Vec<u8>)>) -> Result<()> {
        let mut files = ResultFiles::of_tables(&self.tables);
        (files.others, files.warnings) = (figures, self.warnings.clone());
        files.tables.push(("interactions".into(), self.log.clone()));
        for image in self.images()? {
            files.others.push((format!("image_{}.fits", image.observer()), image.summed().fits()?));
            if image.channels() > 1 {
                files.others.push((format!("cube_{}.fits", image.observer()), image.fits()?));
            }
        }
        // The user's own is usually the input of this run, so no second one is put beside it.
        if !folder.has_users_file(RUN_TOML) {
            files.others.push((RUN_TOML.into(), self.run_file.clone().into()));
        }
        folder.save(&files)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::super::synthetic;
    use super::*;

    fn save(run: &Run, folder: &Path) {
        run.save_with(&OutputFolder::for_save(folder, &Run::KIND).unwrap(), Vec::new()).unwrap();
    }

    #[test]
    fn a_saved_run_comes_back_whole() {
        let folder = tempfile::tempdir().unwrap();
        let run = synthetic::run("seed = 1", true);
        save(&run, folder.path());
        let loaded = Run::load(folder.path()).unwrap();
        assert_eq!((loaded.run_file(), loaded.warnings()), (run.run_file(), run.warnings()));
        for table in &run.tables {
            let back = loaded.table(table.name()).unwrap().arrow();
            assert_eq!(back.columns(), table.arrow().columns());
            assert_eq!(back.schema().fields(), table.arrow().schema().fields());
        }
        // The log is still readable after its own file was replaced.
        save(&loaded, folder.path());
        let log = |run: &Run| run.interactions().arrow().unwrap().columns().to_vec();
        assert_eq!(log(&loaded), log(&run));
        assert_eq!(log(&Run::load(folder.path()).unwrap()), log(&run));
    }

    #[test]
    fn a_run_file_is_replaced_until_it_is_edited() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("run.toml");
        for text in ["seed = 1", "seed = 2"] {
            save(&synthetic::run(text, false), folder.path());
            assert_eq!(fs::read_to_string(&path).unwrap(), text);
        }
        fs::write(&path, "# edited").unwrap();
        for _ in 0..2 {
            save(&synthetic::run("seed = 1", false), folder.path());
            assert_eq!(fs::read_to_string(&path).unwrap(), "# edited");
        }
    }

    #[test]
    fn a_mixture_of_two_runs_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        save(&synthetic::run("seed = 1", false), folder.path());
        synthetic::run("seed = 2", false).spectrum().save(folder.path().join("spectrum.parquet")).unwrap();
        assert!(Run::load(folder.path()).unwrap_err().to_string().contains("different runs"));
    }
}
