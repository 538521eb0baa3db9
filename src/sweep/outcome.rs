//! The results of a sweep: the tables of its runs, each joined over the models.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::inputs::{InputFiles, seen_from};
use super::plan::Sweeper;
use super::store::FinishedModel;
use crate::error::Result;
use crate::output::{RUN_FILE, ResultFiles, ResultKind};
use crate::results::Spectrum;
use crate::run::Document;
use crate::tables::{StreamedTable, Table, TableWriter};

/// The metadata key of the names of the swept keys, one to a line.
pub(crate) const SWEPT_KEYS: &str = "windlight.swept_keys";
const SUMMARY: &str = "summary";
/// No more failures than this are listed one by one among the warnings.
const LISTED_FAILURES: usize = 10;

/// The results of a grid of models, from [`Sweeper::run`].
///
/// It has the tables of a [`Run`](crate::Run). Each starts with the number of the `model`, and a column for each
/// swept key under that key's name.
#[derive(Clone)]
pub struct Sweep {
    tables: Vec<StreamedTable>,
    warnings: Vec<String>,
    document: Document,
    inputs: InputFiles,
    pub(crate) models: usize,
}

impl Sweep {
    pub(crate) const KIND: ResultKind =
        ResultKind { name: "sweep", main_table: SUMMARY, metadata_key: SWEPT_KEYS, had_file: |_| false };

    /// Joins the results. Each of `outcomes` is the file of a model, or the cause of its failure.
    pub(super) fn gather(
        sweeper: &Sweeper,
        document: Document,
        inputs: InputFiles,
        outcomes: &[Result<PathBuf>],
    ) -> Result<Self> {
        let labels = Vec::from_iter((0..outcomes.len()).map(|model| sweeper.describe(model)));
        if let (false, Some(Err(first))) = (outcomes.iter().any(Result::is_ok), outcomes.first()) {
            return Err(first.clone().at(format!("every model failed; the first has {}", labels[0])));
        }
        let (models, prefix) =
            (sweeper.models(), format!("{}{}", document.folder.display(), std::path::MAIN_SEPARATOR));
        let portable =
            |message: &str| if prefix.len() > 2 { message.replace(&prefix, "") } else { message.into() };
        let tables_of = |model: usize| {
            let (mut tables, warnings, failure) = match &outcomes[model] {
                Ok(file) => {
                    FinishedModel::open(file).and_then(|it| Ok((it.tables()?, it.warnings, String::new())))?
                }
                Err(error) => (vec![Table::new(SUMMARY)], Vec::new(), portable(&error.to_string())),
            };
            for table in tables.iter_mut() {
                if table.name() == SUMMARY {
                    let summary = table.clone().text("warnings", vec![portable(&warnings.join("\n"))]);
                    *table = summary.text("failure", vec![&failure]);
                }
                *table = table.after(&models, model)?;
            }
            Ok((tables, warnings))
        };

        // Models may differ in their columns, as in the ions of their cells.
        let keys = models.columns()[1..].join("\n");
        let (mut headers, mut warned) = (BTreeMap::<String, Table>::new(), Vec::new());
        for model in (0..outcomes.len()).filter(|&model| outcomes[model].is_ok()) {
            let (tables, warnings): (Vec<Table>, Vec<String>) = tables_of(model)?;
            warned.extend(
                warnings
                    .first()
                    .map(|first| format!("model {model} ({}): {}", labels[model], portable(first))),
            );
            for table in tables {
                let header = headers
                    .remove(table.name())
                    .unwrap_or_else(|| Table::new(table.name()).meta(SWEPT_KEYS, &keys));
                headers.insert(table.name().into(), header.with_columns_of(&table)?);
            }
        }
        let mut writers = BTreeMap::new();
        for (name, header) in &headers {
            writers.insert(name.as_str(), TableWriter::create(sweeper.checkpoint.as_deref(), header)?);
        }
        for model in 0..outcomes.len() {
            for table in tables_of(model)?.0 {
                if let Some(writer) = writers.get_mut(table.name()) {
                    writer.append(&table.in_columns_of(&headers[table.name()])?)?;
                }
            }
        }
        let tables = writers.into_values().map(TableWriter::finish).collect::<Result<_>>()?;

        let failed = |(model, outcome): (usize, &Result<PathBuf>)| {
            Some(format!(
                "model {model} ({}) failed: {}",
                labels[model],
                portable(&outcome.as_ref().err()?.to_string())
            ))
        };
        let mut warnings: Vec<String> = outcomes.iter().enumerate().filter_map(failed).collect();
        if warnings.len() > LISTED_FAILURES {
            let more = warnings.drain(LISTED_FAILURES..).count();
            warnings.push(format!("{more} more models failed; the summary has their causes"));
        }
        if let Some(first) = warned.first() {
            let count = format!(
                "{} of {} models have warnings, which the summary lists",
                warned.len(),
                outcomes.len()
            );
            warnings.push(format!("{count}; the first is of {first}"));
        }
        Ok(Self { tables, warnings, document, inputs, models: outcomes.len() })
    }

    /// One of the tables of a run, such as `spectrum`, `observers` or `cells`, with the rows of all models.
    pub fn table(&self, name: &str) -> Result<Table> {
        let names: Vec<&str> = self.tables.iter().map(|table| table.header().name()).collect();
        let index = names.iter().position(|own| *own == name);
        let index = index
            .ok_or_else(|| input_error!("this sweep has no {name} table; it has {}", names.join(", ")))?;
        Ok(self.tables[index].read()?.meta(RUN_FILE, seen_from(&self.document, Path::new("."))))
    }

    /// One row for each model, with its swept values, the summary of its run, its `warnings`, and any `failure`.
    pub fn summary(&self) -> Result<Table> {
        self.table(SUMMARY)
    }

    /// The spectrum of one model, averaged over directions, with the correlations of its errors.
    pub fn spectrum(&self, model: usize) -> Result<Spectrum> {
        let rows_of = |table: Table| {
            table.filter(table.floats("model")?.iter().map(|it| *it == model as f64).collect())
        };
        let spectrum = rows_of(self.table("spectrum")?)?;
        ensure!(
            spectrum.rows() > 0,
            "model {model} has no spectrum; the summary lists those that have, from 0"
        );
        Ok(Spectrum::of_run(spectrum, self.table("correlations").ok().map(rows_of).transpose()?))
    }

    /// Such as `18 models, of which 2 failed and 1 did not converge`.
    pub(crate) fn count_in_words(&self) -> Result<String> {
        let summary = self.summary()?;
        let failed = summary.texts("failure")?.iter().filter(|cause| !cause.is_empty()).count();
        let unsettled =
            summary.floats("converged").unwrap_or_default().iter().filter(|&&flag| flag == 0.0).count();
        let faults =
            [(failed, "failed"), (unsettled, "did not converge")].into_iter().filter(|fault| fault.0 > 0);
        let faults = Vec::from_iter(faults.map(|(count, fault)| format!("{count} {fault}"))).join(" and ");
        Ok(format!("{} models{}{faults}", summary.rows(), if faults.is_empty() { "" } else { ", of which " }))
    }

    /// The models that failed, and how many have warnings.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// All but the picture, with paths that start from `folder`.
    pub(crate) fn files(&self, folder: &Path) -> ResultFiles {
        let run_file = seen_from(&self.document, folder);
        let keys = self.tables[0].header().metadata(SWEPT_KEYS).unwrap_or_default();
        let inputs = StreamedTable::from(self.inputs.table(folder).meta(SWEPT_KEYS, keys));
        let named =
            |table: &StreamedTable| (table.header().name().into(), table.clone().meta(RUN_FILE, &run_file));
        let tables = self.tables.iter().chain([&inputs]).map(named).collect();
        ResultFiles {
            tables,
            others: vec![("sweep.toml".into(), run_file.into())],
            warnings: self.warnings.clone(),
        }
    }
}
