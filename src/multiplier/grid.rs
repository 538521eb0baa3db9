//! The builder of the force multiplier, and the `[multiplier]` section of a run file.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use toml::Value;

use super::amrvac::SHAPE;
use super::gas::Mixture;
use super::outcome::Multiplier;
use crate::atomic::{BulkLines, ground_states};
use crate::error::{Error, Result};
use crate::machine::in_parallel;
use crate::numerics::log_steps;
use crate::plasma::Composition;
use crate::run::Document;
use crate::tables::brief_number;
use crate::units::{Density, Temperature};
use crate::warning::Warning;

/// The name of each axis, the range that its values may have, and the ends of its default.
const AXES: [(&str, [f64; 2], [f64; 2]); 3] = [
    ("temperatures", [3e3, 1e7], [2e4, 5e4]),
    ("densities", [1e-30, 1e-4], [1e-15, 1e-8]),
    ("depths", [0.0, 1e20], [1e-4, 1e5]),
];
const UNITS: [&str; 3] = [" K", " g/cm3", ""];
const DEFAULT_DEPTHS: usize = 37;
const MAX_POINTS: f64 = 1e6;
const MAX_ROWS: f64 = 1e7;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    temperatures: Option<Vec<Temperature>>,
    densities: Option<Vec<Density>>,
    depths: Option<Vec<f64>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    bulk_lines: Vec<PathBuf>,
}

/// The temperatures, densities and values of t at which the force multiplier of a composition is wanted.
///
/// By default they span the winds of hot stars: 20,000 to 50,000 K, 10⁻¹⁵ to 10⁻⁸ g/cm³, and t from 10⁻⁴ to 10⁵.
///
/// ```
/// use windlight::prelude::*;
///
/// let grid = MultiplierGrid::new(Composition::solar()).temperatures([40_000.0.kelvin()]);
/// let found = grid.densities([1e-13.g_per_cm3()]).depths([1.0]).run()?;
/// assert!((25.0..35.0).contains(&found.table().floats("multiplier")?[0]));
/// # Ok::<(), windlight::Error>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[must_use = "a grid does nothing until it is run"]
pub struct MultiplierGrid {
    #[serde(default = "Composition::solar")]
    composition: Composition,
    #[serde(default)]
    multiplier: Settings,
    #[serde(skip)]
    pub(crate) threads: Option<usize>,
}

impl MultiplierGrid {
    /// A solar or scaled [`Composition`] gains the elements up to nickel. Any other is taken as it is.
    pub fn new(composition: Composition) -> Self {
        Self { composition, multiplier: Settings::default(), threads: None }
    }

    /// The `[composition]` and the `[multiplier]` of a run file. Paths in it are relative to the file.
    ///
    /// It takes the `bulk_lines` of `[physics]`, unless `[multiplier]` has its own.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::of(Document::read(path)?).map_err(|error| error.in_run_file(Some(path)))
    }

    pub(crate) fn of(mut document: Document) -> Result<Self> {
        let of_physics =
            document.values.get("physics").and_then(|physics| physics.get("bulk_lines")).cloned();
        document.remove_simulation();
        let section = document.remove("multiplier").unwrap_or_else(|| toml::Table::new().into());
        let Value::Table(mut keys) = section else { bail!("multiplier must be one section, [multiplier]") };
        if let Some(lists) = of_physics {
            keys.entry("bulk_lines").or_insert(lists);
        }
        // Every key takes a list, and a single value stands for a list of one.
        for (_, value) in keys.iter_mut().filter(|entry| !entry.1.is_array()) {
            *value = vec![value.clone()].into();
        }
        document.insert("multiplier", keys);
        let mut grid: Self = document.parsed()?;
        grid.multiplier.bulk_lines.iter_mut().for_each(|path| *path = document.folder.join(&path));
        Ok(grid)
    }

    fn with(&self, change: impl FnOnce(&mut Settings)) -> Self {
        let mut changed = self.clone();
        change(&mut changed.multiplier);
        changed
    }

    /// Sets the temperatures of the gas, which are also those of the star.
    pub fn temperatures(&self, temperatures: impl IntoIterator<Item = Temperature>) -> Self {
        self.with(|settings| settings.temperatures = Some(temperatures.into_iter().collect()))
    }

    /// Sets the densities.
    pub fn densities(&self, densities: impl IntoIterator<Item = Density>) -> Self {
        self.with(|settings| settings.densities = Some(densities.into_iter().collect()))
    }

    /// Sets the values of t = κ_e ρ c/(dv/dr), where κ_e is the electron opacity of the gas.
    pub fn depths(&self, depths: impl IntoIterator<Item = f64>) -> Self {
        self.with(|settings| settings.depths = Some(depths.into_iter().collect()))
    }

    /// Adds a Kurucz list, or an oscillator file of CMFGEN. Each ion that it has replaces the built-in one.
    pub fn bulk_lines(&self, path: impl AsRef<Path>) -> Self {
        self.with(|settings| settings.bulk_lines.push(path.as_ref().into()))
    }

    /// The three axes in cgs.
    fn axes(&self) -> Result<[Vec<f64>; 3]> {
        let Settings { temperatures, densities, depths, .. } = &self.multiplier;
        let given = [
            temperatures.as_ref().map(|all| all.iter().map(|it| it.cgs()).collect()),
            densities.as_ref().map(|all| all.iter().map(|it| it.cgs()).collect()),
            depths.clone(),
        ];
        let counts = [SHAPE[0], SHAPE[1], DEFAULT_DEPTHS];
        let axes = [0, 1, 2].map(|axis| given[axis].clone().unwrap_or(log_steps(AXES[axis].2, counts[axis])));
        for (((name, [least, most], _), unit), values) in AXES.into_iter().zip(UNITS).zip(&axes) {
            ensure!(
                !values.is_empty(),
                "multiplier.{name} is empty; give at least one value, or leave it out"
            );
            if let Some(value) = values.iter().find(|value| !(least..=most).contains(*value)) {
                let [value, least, most] = [*value, least, most].map(brief_number);
                bail!("multiplier.{name} has {value}{unit}; give values from {least}{unit} to {most}{unit}");
            }
        }
        let points = axes[0].len() as f64 * axes[1].len() as f64;
        if points > MAX_POINTS || points * axes[2].len() as f64 > MAX_ROWS {
            return Err(limit_error!(
                "the limit is {MAX_POINTS} pairs of a temperature and a density, and {MAX_ROWS} rows with the \
                 values of t; ask for fewer"
            ));
        }
        Ok(axes)
    }

    /// Sums the force of all lines at each point of the grid, on all cores.
    pub fn run(&self) -> Result<Multiplier> {
        in_parallel(self.threads, || {
            let (axes, composition) = (self.axes()?, self.composition.up_to_nickel());
            let mixture = Mixture::new(&composition, BulkLines::new(&self.multiplier.bulk_lines)?)?;
            let of_files = mixture.lines.warnings(|symbol| composition.mass_fraction(symbol) > 0.0);
            let mut warnings = Vec::from_iter(of_files.map(|text| warning!("{text}")));
            warnings.extend(composition.incomplete_total());
            warnings.extend(composition.missing_drivers());
            warnings.extend(unlisted_elements(&composition, &mixture.lines));
            let run_file = toml::to_string(&Self { composition, ..self.clone() }).map_err(Error::internal)?;
            Ok(Multiplier::new(mixture, [0, 1, 2].map(|axis| &axes[axis][..]), &run_file, warnings))
        })
    }
}

/// A warning if a composition has elements without lines.
fn unlisted_elements(composition: &Composition, lines: &BulkLines) -> Option<Warning> {
    let elements = ground_states().into_iter();
    let unlisted =
        elements.filter(|it| composition.mass_fraction(&it.symbol) > 0.0 && !lines.has_element(it.number));
    let unlisted = Vec::from_iter(unlisted.map(|element| element.symbol)).join(", ");
    (!unlisted.is_empty())
        .then(|| warning!("the lists have no lines of {unlisted}, which add only electrons"))
}
