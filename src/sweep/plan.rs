//! Which models a sweep has, and in which order.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use toml::Value;

use crate::error::{Error, Result};
use crate::run::{Document, DottedKey, Simulation, Variation, in_unit_of};
use crate::tables::Table;

const MAX_MODELS: f64 = 1e5;
/// The sections on which the grid depends, and then those on which the populations do. Their keys change
/// slowest, in this order, so that neighbouring models share as much of their set-up as they can.
const SET_UP: [&str; 7] = ["star", "model", "grid", "composition", "ions", "lines", "physics"];

/// The ends of the names of keys that hold whole numbers.
const COUNTS: [&str; 8] = ["seed", "packets", "bins", "phases", "pixels", "channels", "cells", "iterations"];

/// A swept key and its values.
#[derive(Clone)]
pub(super) struct SweptKey {
    pub key: DottedKey,
    pub values: Vec<Value>,
}

/// A grid of models that is yet to be run, from [`Simulation::vary`]. It is the `[sweep]` of a run file.
#[derive(Clone)]
#[must_use = "a sweep does nothing until it is run"]
pub struct Sweeper {
    /// The run file without its sweep.
    pub(super) document: Result<Document>,
    /// It holds what a run file cannot, such as a function of position.
    pub(super) base: Option<Simulation>,
    /// The one that changes slowest comes first.
    pub(super) keys: Vec<SweptKey>,
    pub(crate) checkpoint: Option<PathBuf>,
    pub(crate) threads: Option<usize>,
}

impl Simulation {
    /// Starts a grid of models, in which a `key` of the run file takes each of `values`.
    ///
    /// ```
    /// use windlight::prelude::*;
    ///
    /// let rates = [1e-6.msun_per_yr(), 3e-6.msun_per_yr()];
    /// let base = Simulation::example()?.packets(10_000);
    /// let sweep = base.vary("model.beta", [0.8, 1.0, 2.0]).vary("model.mass_loss_rate", rates).run()?;
    /// assert_eq!(sweep.table("summary")?.rows(), 6);
    /// # Ok::<(), windlight::Error>(())
    /// ```
    pub fn vary(&self, key: &str, values: impl IntoIterator<Item = impl Display>) -> Sweeper {
        let (document, threads) = (Document::of(self), self.settings.run.threads);
        Sweeper { document, base: Some(self.clone()), keys: Vec::new(), checkpoint: None, threads }
            .vary(key, values)
    }
}

impl SweptKey {
    fn new(key: &str, texts: &[String]) -> Result<Self> {
        let key = DottedKey::new(key)?;
        ensure!(!texts.is_empty(), "it has no values; give at least one");
        ensure!(
            !["fit", "sweep"].contains(&key.path[0].as_str()) && key.path != ["run", "threads"],
            "it changes no run, and cannot be swept"
        );
        Ok(Self { values: texts.iter().map(|text| key.value(text)).collect::<Result<_>>()?, key })
    }

    fn rank(&self) -> usize {
        SET_UP.iter().position(|section| *section == self.key.path[0]).unwrap_or(SET_UP.len())
    }

    /// Adds its column to a table, in whose rows it has the values with these `indices`.
    fn column(&self, table: Table, indices: &[usize]) -> Table {
        fn rows<T: Clone>(values: Vec<T>, indices: &[usize]) -> Vec<T> {
            indices.iter().map(|&index| values[index].clone()).collect()
        }
        let (name, values) = (&self.key.text, || self.values.iter());
        let counts = values().map(|value| u64::try_from(value.as_integer()?).ok());
        let numbers = values().map(|value| in_unit_of(value, &self.values[0]));
        if let Some(flags) = values().map(Value::as_bool).collect() {
            table.flag(name, rows(flags, indices))
        } else if let Some(counts) =
            counts.collect::<Option<_>>().filter(|_| COUNTS.iter().any(|count| name.ends_with(count)))
        {
            table.count(name, rows(counts, indices))
        } else if let Some((numbers, units)) = numbers.collect::<Option<(Vec<f64>, Vec<String>)>>() {
            // astropy takes A for the ampere, and the tables give lengths in stellar radii no unit.
            let unit = match units[0].as_str() {
                "A" => "Angstrom",
                "Rstar" => "",
                unit => unit,
            };
            table.float(name, unit, rows(numbers, indices))
        } else {
            table.text(name, rows(values().map(plain_text).collect(), indices))
        }
    }
}

fn plain_text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

impl Sweeper {
    /// The sweep that a run file describes. Paths in it are relative to the file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::of(Document::read(path.as_ref())?)
    }

    pub(crate) fn of(mut document: Document) -> Result<Self> {
        let source = document.source.clone();
        let in_file = |error: Error| error.in_run_file(source.as_deref());
        document.remove("fit");
        let section = document.remove("sweep");
        let entries = section.as_ref().and_then(Value::as_table).map(DottedKey::entries).unwrap_or_default();
        if entries.is_empty() {
            let fix = "add a section [sweep] with a line such as \"model.beta\" = [0.8, 1.0]";
            return Err(in_file(input_error!("no key is swept; {fix}")));
        }
        let threads = document.values.get("run").and_then(|run| run.get("threads")?.as_integer());
        let threads = threads.map(|count| count.max(0) as usize);
        let mut sweeper =
            Self { document: Ok(document), base: None, keys: Vec::new(), checkpoint: None, threads };
        for (key, values) in entries {
            let values = values.as_array().map_or(std::slice::from_ref(values), Vec::as_slice);
            sweeper = sweeper.vary(&key, values);
        }
        sweeper.document().map_err(in_file)?;
        Ok(sweeper)
    }

    /// Sweeps one more key. Every combination of the values is run.
    pub fn vary(&self, key: &str, values: impl IntoIterator<Item = impl Display>) -> Self {
        self.with_key(key, &Vec::from_iter(values.into_iter().map(|value| value.to_string())))
    }

    fn with_key(&self, key: &str, values: &[String]) -> Self {
        let mut changed = self.clone();
        let mut add = || {
            let swept = SweptKey::new(key, values)?;
            ensure!(!self.sweeps(key), "it is given twice; remove one");
            let models = self.count() as f64 * values.len() as f64;
            if models > MAX_MODELS {
                return Err(limit_error!(
                    "it brings the sweep to {models} models, and the limit is {MAX_MODELS}"
                ));
            }
            changed.keys.insert(
                self.keys.partition_point(|other| {
                    (other.rank(), &other.key.path) < (swept.rank(), &swept.key.path)
                }),
                swept,
            );
            Ok(())
        };
        if let (Err(error), Ok(_)) = (add(), &self.document) {
            changed.document = Err(error.at(format!("the swept key \"{key}\"")));
        }
        changed
    }

    /// Keeps each finished model in `folder`, and takes those that are there instead of running them again.
    pub fn checkpoint(&self, folder: impl AsRef<Path>) -> Self {
        Self { checkpoint: Some(folder.as_ref().into()), ..self.clone() }
    }

    pub(crate) fn sweeps(&self, key: &str) -> bool {
        DottedKey::new(key).is_ok_and(|key| self.keys.iter().any(|swept| swept.key.is_same_as(&key)))
    }

    pub(super) fn document(&self) -> Result<&Document> {
        self.document.as_ref().map_err(Error::clone)
    }

    pub(crate) fn count(&self) -> usize {
        self.keys.iter().map(|swept| swept.values.len()).product()
    }

    /// How many successive models have the same grid and populations.
    pub(super) fn models_per_set_up(&self) -> usize {
        self.keys
            .iter()
            .filter(|swept| swept.rank() == SET_UP.len())
            .map(|swept| swept.values.len())
            .product()
    }

    /// Which value a key has in a model.
    fn index(&self, key: usize, model: usize) -> usize {
        let faster: usize = self.keys[key + 1..].iter().map(|swept| swept.values.len()).product();
        model / faster % self.keys[key].values.len()
    }

    fn values(&self, model: usize) -> impl Iterator<Item = (&DottedKey, &Value)> {
        self.keys
            .iter()
            .enumerate()
            .map(move |(key, swept)| (&swept.key, &swept.values[self.index(key, model)]))
    }

    /// The swept values of a model, in words.
    pub(super) fn describe(&self, model: usize) -> String {
        let values = self.values(model).map(|(key, value)| format!("{} = {}", key.text, plain_text(value)));
        Vec::from_iter(values).join(", ")
    }

    /// One row for each model, with its number and its swept values.
    pub(super) fn models(&self) -> Table {
        let table = Table::new("models").count("model", (0..self.count() as u64).collect());
        self.keys.iter().enumerate().fold(table, |table, (key, swept)| {
            swept.column(table, &Vec::from_iter((0..self.count()).map(|model| self.index(key, model))))
        })
    }

    /// The run file of one model.
    pub(super) fn document_of(&self, model: usize) -> Result<Document> {
        let mut document = self.document()?.clone();
        for (key, value) in self.values(model) {
            document
                .assign(key, value)
                .map_err(|error| error.at(format!("the swept key \"{}\"", key.text)))?;
        }
        Ok(document)
    }

    /// What such a run file describes. Packets are logged only if it asks for that.
    pub(super) fn variation(&self, document: &Document) -> Result<Variation> {
        let mut variation = match (&self.base, &document.values) {
            (Some(base), Value::Table(values)) => base.varied(values.clone())?,
            _ => Variation::of(document.run_file()?)?,
        };
        let run = &mut variation.settings.run;
        (run.threads, run.log_packets) = (None, run.log_packets.or(Some(0)));
        Ok(variation)
    }

    /// The names of the tables that it will write, unless no model is valid.
    pub(crate) fn table_names(&self) -> Result<Vec<&'static str>> {
        let read = |model: usize| {
            let document = self.document_of(model)?;
            self.variation(&document).map(|variation| variation.settings.table_names(variation.model.star()))
        };
        let names = (0..self.count()).find_map(|model| read(model).ok()).map_or_else(|| read(0), Ok);
        let source = self.document()?.source.as_deref();
        let names =
            names.map_err(|error| if source.is_some() { error.in_run_file(source) } else { error })?;
        Ok([names, vec!["inputs"]].concat())
    }
}
