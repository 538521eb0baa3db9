//! A run file as a tree of values, in which keys can be replaced before it is read.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use toml::Value;

use super::keys::DottedKey;
use super::run_file::{EXAMPLE, RunFile, explained, read_run_file};
use super::simulation::Simulation;
use super::spelling::tidied;
use crate::error::{Error, Result, guarded};
use crate::plasma::Composition;

#[derive(Clone)]
pub(crate) struct Document {
    /// A table of sections.
    pub values: Value,
    /// Where its paths start.
    pub folder: PathBuf,
    /// Where it was read from, for messages.
    pub source: Option<PathBuf>,
}

impl Document {
    pub fn read(path: &Path) -> Result<Self> {
        let (text, folder) = read_run_file(path)?;
        let document = Self::parse(&text, folder).map_err(|error| error.at(path.display()))?;
        Ok(Self { source: Some(path.into()), ..document })
    }

    pub fn example() -> Result<Self> {
        Self::parse(EXAMPLE, PathBuf::new())
    }

    pub fn of(simulation: &Simulation) -> Result<Self> {
        let folder = std::env::current_dir().unwrap_or_default();
        Ok(Self { values: simulation.document()?.into(), folder, source: None })
    }

    fn parse(text: &str, folder: PathBuf) -> Result<Self> {
        let tidy = tidied(text)?;
        let values: toml::Table =
            guarded(|| tidy.parse().map_err(|error| explained(&error, &tidy, Some(text))))?;
        Ok(Self { values: values.into(), folder, source: None })
    }

    /// Carries out an `assignment` such as `model.beta=2`.
    pub fn set(&mut self, assignment: &str) -> Result<()> {
        let (key, value) = assignment
            .split_once('=')
            .ok_or_else(|| Error::input("write a key and its value, as in model.beta=2"))?;
        let key = DottedKey::new(key)?;
        self.assign(&key, &key.value(value)?)
    }

    /// Replaces or adds one key. One element's mass fraction joins the default composition, if there is no other.
    pub fn assign(&mut self, key: &DottedKey, value: &Value) -> Result<()> {
        let is_element = key.path[0] == "composition" && !key.path[1].eq_ignore_ascii_case("metallicity");
        if is_element && self.values.get("composition").is_none() {
            let fractions = BTreeMap::from(Composition::default()).into_iter();
            self.insert(
                "composition",
                fractions.map(|(symbol, fraction)| (symbol, fraction.into())).collect(),
            );
        }
        key.set(&mut self.values, value)
    }

    pub fn remove(&mut self, section: &str) -> Option<Value> {
        self.values.as_table_mut()?.remove(section)
    }

    pub fn insert(&mut self, section: &str, keys: toml::Table) {
        self.values.as_table_mut().map(|sections| sections.insert(section.into(), keys.into()));
    }

    /// Removes the sections that only a simulation reads.
    pub fn remove_simulation(&mut self) {
        let sections = [
            "star",
            "photosphere",
            "model",
            "grid",
            "physics",
            "ions",
            "lines",
            "run",
            "spectrum",
            "observers",
            "images",
            "fit",
            "sweep",
        ];
        sections.into_iter().for_each(|section| drop(self.remove(section)));
    }

    fn text(&self) -> String {
        self.values.as_table().map(toml::Table::to_string).unwrap_or_default()
    }

    /// The settings of something else than a simulation. Errors do not name the file.
    pub fn parsed<T: DeserializeOwned>(&self) -> Result<T> {
        let text = self.text();
        guarded(|| toml::from_str(&text).map_err(|error| explained(&error, &text, None)))
    }

    /// Errors do not name the file.
    pub fn run_file(&self) -> Result<RunFile> {
        let mut file = RunFile::of_tidy(self.text(), None, &self.folder)?;
        file.source.clone_from(&self.source);
        Ok(file)
    }
}
