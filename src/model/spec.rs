//! The `[model]` section of a run file.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::subgrid::{Law, SubgridLaw};
use crate::error::{Error, Result};
use crate::mesh::{Coordinates, Subgrid, Symmetry};
use crate::units::{Angle, AngularSpeed, Density, Length, MassLossRate, Speed, Temperature};

/// The most wedges that a table may be tiled with.
pub(super) const MAX_WEDGES: u32 = 1000;

/// Where a model comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    #[default]
    Beta,
    Homologous,
    File,
    Clumpy,
    /// A function in a program. A run file records it, but cannot rebuild it.
    Closure,
    /// A table in memory. A run file records it, but cannot rebuild it.
    Frame,
}

/// What the variable `e` of a snapshot holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Energy {
    /// The thermal, kinetic and magnetic energy.
    #[default]
    Total,
    /// The thermal and kinetic energy.
    Hydrodynamic,
    /// The thermal energy alone.
    Internal,
}

/// What one code unit of a table is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CodeUnits {
    pub length: Option<Length>,
    pub density: Option<Density>,
    pub velocity: Option<Speed>,
    pub temperature: Option<Temperature>,
    pub angle: Option<Angle>,
}

/// The settings of a model. It is flat, so that a parser's message can point at any key.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ModelSpec {
    pub(super) kind: Kind,
    pub(super) path: Option<PathBuf>,
    pub(super) outer_radius: Option<Length>,
    pub(super) terminal_velocity: Option<Speed>,
    pub(super) base_velocity: Option<Speed>,
    pub(super) beta: Option<f64>,
    pub(super) mass_loss_rate: Option<MassLossRate>,
    pub(super) temperature: Option<Temperature>,
    pub(super) filling_factor: Option<Law<f64>>,
    pub(super) velocity_filling_factor: Option<Law<f64>>,
    pub(super) interclump_density: Option<Law<f64>>,
    pub(super) porosity_length: Option<Law<Length>>,
    pub(super) turbulence: Option<Law<Speed>>,
    pub(super) resolution: Option<Vec<usize>>,
    pub(super) symmetry: Option<Symmetry>,
    pub(super) seed: Option<u64>,
    pub(super) stretch: Option<f64>,
    pub(super) wedges: Option<u32>,
    pub(super) coordinates: Option<Coordinates>,
    pub(super) scattered: Option<bool>,
    pub(super) mass_per_particle: Option<f64>,
    pub(super) frame_rotation: Option<AngularSpeed>,
    pub(super) energy: Option<Energy>,
    pub(super) adiabatic_index: Option<f64>,
    pub(super) average: Option<bool>,
    pub(super) units: Option<CodeUnits>,
    pub(super) columns: Option<BTreeMap<String, String>>,
}

/// An error about a key of the section.
pub(super) fn bad_key(problem: impl fmt::Display) -> Error {
    input_error!("[model] {problem}")
}

impl ModelSpec {
    /// In g/s, if the model has that key.
    pub fn given_mass_loss_rate(&self) -> Option<f64> {
        self.mass_loss_rate.map(MassLossRate::cgs)
    }

    /// Takes a relative path to start at the folder `base`.
    pub fn resolve_paths(&mut self, base: &Path) {
        self.path = self.path.take().map(|path| base.join(path));
    }

    /// The same settings for another file.
    pub fn with_path(&self, path: &Path) -> Self {
        Self { path: Some(path.into()), ..self.clone() }
    }

    /// Refuses a key that does not belong to the kind, and a value that no kind could use.
    pub(super) fn validate(&self, star_radius: f64) -> Result<()> {
        use Kind::{Beta, Closure, Clumpy, File, Frame, Homologous};
        let (laws, tables): (&[Kind], &[Kind]) = (&[Beta, Homologous, Clumpy], &[File, Frame]);
        let keys: [(&str, bool, &[Kind]); 19] = [
            ("path", self.path.is_some(), &[File]),
            ("terminal_velocity", self.terminal_velocity.is_some(), laws),
            ("base_velocity", self.base_velocity.is_some(), &[Beta, Clumpy]),
            ("beta", self.beta.is_some(), &[Beta, Clumpy]),
            ("mass_loss_rate", self.mass_loss_rate.is_some(), laws),
            ("temperature", self.temperature.is_some(), &[Beta, Homologous, Clumpy, File, Frame]),
            ("resolution", self.resolution.is_some(), &[Beta, Homologous, Clumpy, Closure]),
            ("symmetry", self.symmetry.is_some(), &[Closure]),
            ("seed", self.seed.is_some(), &[Clumpy]),
            ("stretch", self.stretch.is_some(), &[File]),
            ("wedges", self.wedges.is_some(), &[File, Frame, Clumpy]),
            ("coordinates", self.coordinates.is_some(), tables),
            ("scattered", self.scattered.is_some(), tables),
            ("mass_per_particle", self.mass_per_particle.is_some(), tables),
            ("frame_rotation", self.frame_rotation.is_some(), tables),
            ("energy", self.energy.is_some(), tables),
            ("adiabatic_index", self.adiabatic_index.is_some(), tables),
            ("units", self.units.is_some(), tables),
            ("columns", self.columns.is_some(), tables),
        ];
        if let Some((key, _, kinds)) = keys.iter().find(|key| key.1 && !key.2.contains(&self.kind)) {
            let name = |kind: &Kind| format!("\"{kind:?}\"").to_lowercase();
            let owners = kinds.iter().map(name).collect::<Vec<_>>().join(" or ");
            let kind = name(&self.kind);
            bail!("[model] {key} does not apply to kind = {kind}, only to {owners}; remove it");
        }

        let units = self.units.clone().unwrap_or_default();
        let positive = [
            ("temperature", self.temperature.map(Temperature::cgs)),
            ("terminal_velocity", self.terminal_velocity.map(Speed::cgs)),
            ("stretch", self.stretch),
            ("mass_per_particle", self.mass_per_particle),
            ("units.length", units.length.map(|unit| unit.beside_star(star_radius))),
            ("units.density", units.density.map(Density::cgs)),
            ("units.velocity", units.velocity.map(Speed::cgs)),
            ("units.temperature", units.temperature.map(Temperature::cgs)),
            ("units.angle", units.angle.map(Angle::cgs)),
        ];
        if let Some((key, _)) = positive.iter().find(|key| key.1.is_some_and(|x| !(x > 0.0 && x.is_finite())))
        {
            bail!("[model] {key} must be finite and more than 0");
        }
        if let Some(index) = self.adiabatic_index.filter(|index| !(*index > 1.0 && index.is_finite())) {
            bail!("[model] adiabatic_index is {index}; give more than 1");
        }
        if let Some(wedges) = self.wedges.filter(|wedges| !(1..=MAX_WEDGES).contains(wedges)) {
            bail!("[model] wedges is {wedges}; give 1 to {MAX_WEDGES}");
        }
        Ok(())
    }

    /// The laws of clumps and turbulence that are given.
    pub(super) fn subgrid_laws(&self, star_radius: f64) -> Result<Vec<SubgridLaw>> {
        let fraction =
            |law: &Option<Law<f64>>, subgrid| Some(law.as_ref()?.in_cgs(subgrid, star_radius, |x| x));
        let length = |length: Length| length.beside_star(star_radius);
        let laws = [
            fraction(&self.filling_factor, Subgrid::Filling),
            fraction(&self.velocity_filling_factor, Subgrid::VelocityFilling),
            fraction(&self.interclump_density, Subgrid::Interclump),
            self.porosity_length.as_ref().map(|law| law.in_cgs(Subgrid::PorosityLength, star_radius, length)),
            self.turbulence.as_ref().map(|law| law.in_cgs(Subgrid::Turbulence, star_radius, Speed::cgs)),
        ];
        laws.into_iter().flatten().collect()
    }

    /// The outer radius in cm, if it is given.
    pub(super) fn outer_radius(&self, star_radius: f64) -> Result<Option<f64>> {
        let Some(given) = self.outer_radius else { return Ok(None) };
        let radius = given.beside_star(star_radius);
        if (1.0 + 1e-6..=1e12).contains(&(radius / star_radius)) {
            return Ok(Some(radius));
        }
        Err(bad_key(format!(
            "outer_radius is {given}, or {:.3e} Rstar; it must lie outside the star, within 1e12 Rstar",
            radius / star_radius
        )))
    }

    /// The number of cells along each axis of a mesh that has `default` unless the user says otherwise.
    pub(super) fn resolution(&self, default: &[usize]) -> Result<Vec<usize>> {
        let counts = self.resolution.as_deref().unwrap_or(default);
        if counts.len() != default.len() || counts.iter().any(|&count| count < 2) {
            let axes = ["r", "θ", "φ"][..default.len()].join(", ");
            bail!(
                "[model] resolution is {counts:?}; give the cells along {axes}, at least 2 each, like {default:?}"
            );
        }
        crate::mesh::check_count(counts.iter().map(|&count| count as f64).product(), "lower the resolution")?;
        Ok(counts.into())
    }

    /// The shells of a spherical velocity law, if a valid `resolution` gives them.
    pub(crate) fn shells_of_law(&self) -> Option<usize> {
        let is_law = matches!(self.kind, Kind::Beta | Kind::Homologous) && self.resolution.is_some();
        Some(self.resolution(&[2]).ok().filter(|_| is_law)?[0])
    }
}
