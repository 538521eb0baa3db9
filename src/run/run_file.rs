//! The run file: a simulation in TOML.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::fit_settings::FitSettings;
use super::ion_laws::IonLaws;
use super::observers::Observer;
use super::settings::{ImageSettings, RunSettings, Settings, Window};
use super::simulation::Simulation;
use super::spelling::tidied;
use crate::error::{Error, Result, guarded, nearest};
use crate::grid::Grid;
use crate::model::{Model, ModelSpec, Star};
use crate::photosphere::StellarLines;
use crate::plasma::{Composition, Line, Physics};
use crate::tables::text::read_text;

/// The largest run file, which leaves room for a million `[[lines]]`.
const MAX_BYTES: u64 = 200_000_000;

pub(super) const EXAMPLE: &str = include_str!("../../data/example.toml");

fn check_size(bytes: u64) -> Result<()> {
    if bytes > MAX_BYTES {
        return Err(limit_error!(
            "a run file may have {MAX_BYTES} bytes; give long line lists as atomic_data"
        ));
    }
    Ok(())
}

/// The text of a run file, and the folder in which its paths start.
pub(super) fn read_run_file(path: &Path) -> Result<(String, PathBuf)> {
    let absolute = std::path::absolute(path).map_err(|cause| Error::io("read", path, cause))?;
    check_size(path.metadata().map_or(0, |file| file.len())).map_err(|error| error.at(path.display()))?;
    Ok((read_text(path)?, absolute.parent().unwrap_or(&absolute).into()))
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RunFile {
    star: Star,
    photosphere: Option<StellarLines>,
    model: ModelSpec,
    #[serde(default)]
    composition: Composition,
    #[serde(default)]
    grid: Grid,
    #[serde(default)]
    physics: Physics,
    #[serde(default, skip_serializing_if = "IonLaws::is_empty")]
    ions: IonLaws,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    lines: Vec<Line>,
    #[serde(default)]
    pub run: RunSettings,
    #[serde(default)]
    spectrum: Window,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    observers: Vec<Observer>,
    images: Option<ImageSettings>,
    pub fit: Option<FitSettings>,
    /// Only a sweep reads it, before the rest.
    pub sweep: Option<toml::Table>,
    /// Only `windlight multiplier` reads it.
    #[serde(default, skip_serializing, rename = "multiplier")]
    _multiplier: IgnoredAny,
    /// Where it was read from, for messages.
    #[serde(skip)]
    pub source: Option<PathBuf>,
}

impl Simulation {
    /// The simulation that a run file describes. Paths in it are relative to the file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        RunFile::read(path.as_ref())?.simulation()
    }

    /// The same from the text of a run file. Paths in it are relative to the working folder.
    pub fn from_toml(text: &str) -> Result<Self> {
        RunFile::parse(text, Path::new(""))?.simulation()
    }

    /// The embedded example: the C IV doublet in the wind of an O supergiant.
    pub fn example() -> Result<Self> {
        RunFile::example()?.simulation()
    }

    /// This simulation as the text of a run file.
    pub fn to_toml(&self) -> Result<String> {
        RunFile::of(self).into_toml()
    }
}

impl RunFile {
    pub fn read(path: &Path) -> Result<Self> {
        let (text, folder) = read_run_file(path)?;
        let parsed = Self::parse(&text, &folder);
        Ok(Self { source: Some(path.into()), ..parsed.map_err(|error| error.at(path.display()))? })
    }

    pub fn example() -> Result<Self> {
        Self::parse(EXAMPLE, Path::new(""))
    }

    pub(super) fn parse(text: &str, folder: &Path) -> Result<Self> {
        check_size(text.len() as u64)?;
        Self::of_tidy(tidied(text)?, Some(text), folder)
    }

    /// From strict TOML, which has the lines of the `original` if there is one.
    pub(super) fn of_tidy(mut tidy: String, original: Option<&str>, folder: &Path) -> Result<Self> {
        tidy += &recorded_star(&tidy, folder)?;
        let mut file: Self =
            guarded(|| toml::from_str(&tidy).map_err(|error| explained(&error, &tidy, original)))?;
        file.model.resolve_paths(folder);
        file.physics.resolve_paths(folder);
        let lines = file.photosphere.iter_mut().flat_map(|lines| &mut lines.spectrum);
        let observed =
            file.fit.iter_mut().flat_map(|fit| fit.observed.iter_mut().chain(&mut fit.model_folder));
        for path in file.star.spectrum.iter_mut().chain(lines).chain(observed) {
            *path = folder.join(&path);
        }
        Ok(file)
    }

    /// The same settings for another snapshot.
    pub fn with_snapshot(&self, path: &Path) -> Self {
        Self { model: self.model.with_path(path), ..self.clone() }
    }

    pub(super) fn into_parts(self) -> (Star, ModelSpec, Grid, Settings) {
        let Self { composition, physics, lines, ions, photosphere, run, spectrum, observers, images, .. } =
            self;
        let settings =
            Settings { composition, physics, lines, ions, photosphere, run, spectrum, observers, images };
        (self.star, self.model, self.grid, settings)
    }

    pub fn model(&self) -> Model {
        Model::from_spec(self.star.clone(), self.model.clone())
    }

    /// The simulation, with errors in the words of a run file.
    pub fn simulation(self) -> Result<Simulation> {
        let source = self.source.clone();
        self.built().map_err(|error| error.in_run_file(source.as_deref()))
    }

    pub fn built(self) -> Result<Simulation> {
        let (star, model, grid, settings) = self.into_parts();
        Simulation::new(Model::from_spec(star, model), grid, settings)
    }

    /// All that comes after the grid.
    pub fn settings(&self) -> Settings {
        self.clone().into_parts().3
    }

    pub fn of(simulation: &Simulation) -> Self {
        let Settings { composition, physics, lines, ions, photosphere, run, spectrum, observers, images } =
            simulation.settings.clone();
        let (star, model) = (simulation.model.star().clone(), simulation.model.spec().clone());
        let grid = simulation.grid_settings.clone();
        Self {
            star,
            model,
            composition,
            grid,
            physics,
            lines,
            run,
            spectrum,
            observers,
            images,
            ions,
            photosphere,
            fit: None,
            sweep: None,
            _multiplier: IgnoredAny,
            source: None,
        }
    }

    pub(super) fn into_toml(mut self) -> Result<String> {
        // The defaults of a solved photosphere follow from its composition, and so are not written.
        if !self.star.is_hydrostatic() {
            self.physics.given_populations = Some(self.physics.populations);
            self.physics.given_blanketing = self.physics.blanketing.then_some(true);
        }
        if self.physics.blanketing || self.star.is_hydrostatic() {
            self.composition = self.composition.written_with_metallicity();
        }
        // The serialiser takes a kilobyte for each line, so a long list goes through it in parts.
        let lines = std::mem::take(&mut self.lines);
        let parts = lines
            .chunks(1000)
            .map(|part| toml::to_string(&BTreeMap::from([("lines", part)])).map(|text| format!("\n{text}")));
        [toml::to_string(&self)]
            .into_iter()
            .chain(parts)
            .collect::<Result<String, _>>()
            .map_err(Error::internal)
    }
}

/// The section `[star]` for a run file that has none, if the file of its model records one.
fn recorded_star(text: &str, folder: &Path) -> Result<String> {
    let sections = (!text.contains("[star]")).then(|| text.parse::<toml::Table>().ok()).flatten();
    let sections = sections.filter(|sections| !sections.contains_key("star"));
    let Some(path) = sections.as_ref().and_then(|it| it.get("model")?.get("path")?.as_str()) else {
        return Ok(String::new());
    };
    let star = Star::read(folder.join(path)).map_err(|error| error.at("the section [star] is missing"))?;
    toml::to_string(&star).map(|keys| format!("\n[star]\n{keys}")).map_err(Error::internal)
}

/// A parser's error in plain words, with the nearest name for an unknown one.
pub(crate) fn cause_of(error: &toml::de::Error) -> String {
    let message = error.message().trim();
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    let unknown = [("unknown field", "key"), ("unknown variant", "value")]
        .into_iter()
        .find(|kind| message.starts_with(kind.0));
    match (unknown, quoted.split_first()) {
        (Some((_, what)), Some((name, known))) => match nearest(name, known.iter().copied()) {
            Some(near) => format!(
                "unknown {what} `{name}`; did you mean `{near}`? The choices are {}",
                known.join(", ")
            ),
            None => format!("unknown {what} `{name}`; remove it"),
        },
        (None, Some((&name @ ("star" | "model"), _))) if message.starts_with("missing field") => {
            format!("the section [{name}] is missing; a run file needs [star] and [model]")
        }
        (None, Some((name, _))) if message.starts_with("missing field") => {
            format!("the key `{name}` is missing; add it")
        }
        _ => ["u64", "u32", "usize"].iter().fold(message.replace("f64", "a number"), |text, name| {
            text.replace(name, "a whole number that is not negative")
        }),
    }
}

/// The same with its line, as the user wrote it.
pub(super) fn explained(error: &toml::de::Error, tidy: &str, original: Option<&str>) -> Error {
    let cause = cause_of(error);
    let Some(before) =
        error.span().and_then(|span| tidy.get(..span.start)).filter(|_| !cause.starts_with("the section"))
    else {
        return Error::input(cause);
    };
    let index = before.matches('\n').count();
    let line: String =
        original.unwrap_or(tidy).lines().nth(index).unwrap_or_default().trim().chars().take(100).collect();
    Error::input(cause).at(if original.is_some() { format!("line {} ({line})", index + 1) } else { line })
}
