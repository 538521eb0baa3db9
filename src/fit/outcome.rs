//! Everything that one fit gives, and its folder.

use std::fmt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, nearest};
use crate::output::{OutputFolder, RUN_FILE, ResultFiles, ResultKind};
use crate::results::Measurement;
use crate::run::Simulation;
use crate::tables::Table;
use crate::warning::Warning;

/// The metadata key that holds the summary, in every table of a fit.
const SUMMARY: &str = "windlight.fit";
/// The tables that a fit may have. It always has the first three.
const TABLES: [&str; 5] = ["fit", "fit_spectrum", "fit_correlations", "fit_samples", "fit_ions"];
const BEST: &str = "best.toml";

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Summary {
    /// The name of the spectrum.
    pub observed: String,
    pub chi_squared: f64,
    pub degrees_of_freedom: u64,
    pub rms: f64,
    pub packets: u64,
    pub warnings: Vec<String>,
    /// The same as values. A fit that was loaded from a folder has only their text.
    #[serde(skip)]
    pub diagnostics: Vec<Warning>,
    pub run_file: String,
    pub tables: Vec<String>,
}

/// The result of a fit: the free parameters with their errors, the model beside the data, and the warnings.
///
/// `docs/fitting.md` lists every table and column.
#[derive(Clone)]
pub struct Fit {
    tables: Vec<Table>,
    pub(crate) summary: Summary,
    /// A fit that was loaded from a folder has none.
    best: Option<Simulation>,
}

impl Fit {
    pub(crate) const TABLES: [&str; 5] = TABLES;
    pub(crate) const KIND: ResultKind = ResultKind {
        name: "fit",
        main_table: TABLES[0],
        metadata_key: SUMMARY,
        had_file: |name| {
            [BEST, "fit.png", "corner.png"].contains(&name)
                || name.strip_suffix(".parquet").is_some_and(|stem| TABLES.contains(&stem))
        },
    };

    pub(super) fn new(tables: Vec<Table>, mut summary: Summary, best: Simulation) -> Result<Self> {
        (summary.run_file, summary.tables) =
            (best.to_toml()?, tables.iter().map(|table| table.name().into()).collect());
        let text = toml::to_string(&summary).map_err(Error::internal)?;
        let stamp = |table: Table| table.meta(SUMMARY, &text).meta(RUN_FILE, &summary.run_file);
        Ok(Self { tables: tables.into_iter().map(stamp).collect(), summary, best: Some(best) })
    }

    /// One row for each free parameter: `parameter`, `value`, `error`, `unit`, `status` and the bounds.
    ///
    /// With samples of the posterior, it also has their `r_hat` and `effective_samples`.
    pub fn parameters(&self) -> Table {
        self.tables[0].clone()
    }

    /// The best value of a free parameter and its 1σ error, in the unit of its bounds.
    pub fn value(&self, key: &str) -> Result<(f64, f64)> {
        let (table, keys) = (&self.tables[0], self.tables[0].texts("parameter")?);
        let row = keys.iter().position(|own| own == key).ok_or_else(|| {
            let near = nearest(key, keys.iter().map(String::as_str)).unwrap_or_default();
            input_error!("the key \"{key}\" was not free; did you mean \"{near}\"?")
        })?;
        Ok((table.floats("value")?[row], table.floats("error")?[row]))
    }

    /// The data and the model at the fitted pixels, both normalised.
    pub fn spectrum(&self) -> Table {
        self.tables[1].clone()
    }

    /// The correlation of each pair of free parameters.
    pub fn correlations(&self) -> Table {
        self.tables[2].clone()
    }

    /// Samples of the posterior, with a column for each free parameter.
    pub fn samples(&self) -> Result<Table> {
        self.optional(
            "fit_samples",
            "this fit has no samples; ask for them with `.samples(n)` or fit.samples",
        )
    }

    /// Ṁq, the mass-loss rate times the mean fraction, of each ion that follows a law.
    pub fn ions(&self) -> Result<Table> {
        self.optional("fit_ions", "no ion of this fit follows a law; give one with `.ion_share(…)` or [ions]")
    }

    fn optional(&self, name: &str, problem: &str) -> Result<Table> {
        self.tables.iter().find(|table| table.name() == name).cloned().ok_or_else(|| Error::input(problem))
    }

    /// χ² of the best model.
    pub fn chi_squared(&self) -> f64 {
        self.summary.chi_squared
    }

    /// The pixels, less the free parameters and the terms of the continuum.
    pub fn degrees_of_freedom(&self) -> u64 {
        self.summary.degrees_of_freedom
    }

    /// The rms of data less model, in units of the continuum.
    pub fn rms(&self) -> f64 {
        self.summary.rms
    }

    /// What may make the values wrong, or less certain than they look.
    pub fn warnings(&self) -> &[String] {
        &self.summary.warnings
    }

    /// The run file of the best model, in TOML.
    pub fn run_file(&self) -> &str {
        &self.summary.run_file
    }

    /// The best model, ready to run. After [`load`](Self::load), it needs the files that the run file names.
    pub fn simulation(&self) -> Result<Simulation> {
        self.best.clone().map_or_else(|| Simulation::from_toml(self.run_file()), Ok)
    }

    /// Each free parameter with its value, as people write it.
    pub(crate) fn facts(&self) -> Vec<(String, String)> {
        let table = &self.tables[0];
        let [keys, units, statuses] =
            ["parameter", "unit", "status"].map(|name| table.texts(name).unwrap_or_default());
        let fact = |((key, unit), status): ((String, String), String)| {
            let (value, error) = self.value(&key).unwrap_or_default();
            let status =
                if status == "measured" { String::new() } else { format!(" ({})", status.replace('_', " ")) };
            (key, format!("{}{status}", in_words(value, error, &unit)))
        };
        let mut facts: Vec<_> = keys.into_iter().zip(units).zip(statuses).map(fact).collect();
        if let Ok(ions) = self.ions() {
            let [rates, errors] =
                ["mdot_q", "mdot_q_error"].map(|name| ions.floats(name).unwrap_or_default());
            let rows = ions.texts("ion").unwrap_or_default().into_iter().zip(rates).zip(errors);
            facts.extend(
                rows.map(|((ion, rate), error)| (format!("Ṁq of {ion}"), in_words(rate, error, "Msun/yr"))),
            );
        }
        let Summary { chi_squared, degrees_of_freedom, rms, .. } = &self.summary;
        facts.push((
            "χ²".into(),
            format!("{chi_squared:.1} for {degrees_of_freedom} degrees of freedom; rms {rms:.4}"),
        ));
        if let (Ok(r_hats), Ok(sizes)) = (table.floats("r_hat"), table.floats("effective_samples")) {
            let (r_hat, size) =
                (r_hats.into_iter().fold(f64::NAN, f64::max), sizes.into_iter().fold(f64::NAN, f64::min));
            let text = format!("R̂ at most {r_hat:.3}; at least {size:.0} effective samples");
            facts.extend((!r_hat.is_nan()).then(|| ("posterior".into(), text)));
        }
        facts
    }

    /// Saves the tables, the run file and `figures` (file names and contents) in `folder`.
    pub(crate) fn save_with(&self, folder: &OutputFolder, figures: Vec<(String, Vec<u8>)>) -> Result<()> {
        let mut files = ResultFiles::of_tables(&self.tables);
        (files.others, files.warnings) = (figures, self.warnings().into());
        files.others.push((BEST.into(), self.run_file().into()));
        folder.save(&files)
    }

    /// Brings back the fit that [`save`](Self::save) wrote into `folder`.
    pub fn load(folder: impl AsRef<Path>) -> Result<Self> {
        let open = |name: &str| Table::load(folder.as_ref().join(format!("{name}.parquet")));
        let fault = |problem: &str| Error::input(problem).at(folder.as_ref().display());
        let first = open(TABLES[0])?;
        let summary: Summary =
            first.metadata(SUMMARY).and_then(|text| toml::from_str(text).ok()).unwrap_or_default();
        if summary.tables.iter().take(3).ne(&TABLES[..3]) {
            return Err(fault(
                "its fit.parquet is not that of a saved fit; read single tables with Table::load",
            ));
        }
        let names = TABLES.into_iter().filter(|name| summary.tables.iter().any(|own| own == name));
        let tables = names.map(open).collect::<Result<Vec<Table>>>()?;
        if tables.iter().any(|table| table.metadata(SUMMARY) != first.metadata(SUMMARY)) {
            return Err(fault(
                "its tables are from different fits; save the fit again, or read single tables with Table::load",
            ));
        }
        Ok(Self { tables, summary, best: None })
    }
}

/// A value to two digits of its error, with a power of ten for both where they need one.
fn in_words(value: f64, error: f64, unit: &str) -> String {
    let power = value.abs().max(error).log10().floor();
    let scaled = |power: f64| {
        Measurement { value: value / 10f64.powf(power), error: error / 10f64.powf(power), unit: "" }
            .to_string()
    };
    let numbers = if power.is_finite() && !(-3.0..6.0).contains(&power) {
        format!("({})e{power}", scaled(power).trim_end())
    } else {
        scaled(0.0)
    };
    format!("{} {unit}", numbers.trim_end()).trim_end().into()
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let facts = self.facts();
        let width = facts.iter().map(|fact| fact.0.chars().count()).max().unwrap_or(0);
        write!(f, "fit of {}", self.summary.observed)?;
        facts.iter().try_for_each(|(name, value)| write!(f, "\n{name:width$}  {value}"))?;
        self.warnings().iter().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
    }
}

debug_as_display!(Fit);
