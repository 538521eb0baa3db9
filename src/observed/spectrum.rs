//! An observed spectrum and its pixels.

use std::fmt;

use crate::tables::{Table, brief_number};

/// A spectrum without a unit counts as normalised if its upper quartile lies here.
const NORMALISED_RANGE: std::ops::Range<f64> = 0.5..3.0;
/// Beyond this wavelength, Å, spectra are taken from the ground, and are usually given in air.
const ATMOSPHERIC_CUTOFF: f64 = 3200.0;
/// A spectrum whose unit is assumed gets a warning if its middle lies outside these wavelengths, in Å.
const USUAL_WAVELENGTHS: std::ops::Range<f64> = 900.0..30_000.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct ObservedPixel {
    /// In Å, as are the edges.
    pub wavelength: f64,
    pub edges: [f64; 2],
    /// NaN in a gap.
    pub flux: f64,
    /// NaN if the spectrum has no errors.
    pub error: f64,
    /// Flagged by the archive, or masked by the user.
    pub masked: bool,
}

impl ObservedPixel {
    pub(super) fn new(wavelength: f64, flux: f64, error: Option<f64>, masked: bool) -> Self {
        Self { wavelength, edges: [wavelength; 2], flux, error: error.unwrap_or(f64::NAN), masked }
    }

    /// Multiplies its wavelengths by a factor.
    pub fn stretch(&mut self, factor: f64) {
        (self.wavelength, self.edges) = (self.wavelength * factor, self.edges.map(|edge| edge * factor));
    }

    pub fn is_good(&self) -> bool {
        !self.masked && self.flux.is_finite()
    }

    pub fn width(&self) -> f64 {
        self.edges[1] - self.edges[0]
    }
}

/// What is known of the wavelengths as they were given.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum WavelengthScale {
    /// They are taken to be in vacuum.
    #[default]
    Unstated,
    Vacuum,
    /// They have been converted to vacuum.
    Air,
}

/// The unit in which the file's wavelengths have been read.
#[derive(Clone, Copy)]
pub(super) struct WavelengthUnit {
    /// In Å.
    pub size: f64,
    pub origin: UnitOrigin,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum UnitOrigin {
    File,
    Assumed,
    User,
}

/// The spectrum of a real star, to draw over a model or to fit.
///
/// Every tool returns a new spectrum. `docs/observed.md` lists the formats.
///
/// ```no_run
/// use windlight::prelude::*;
///
/// let observed = Observed::read("star_x1d.fits")?
///     .mask_interstellar(0.0.km_per_s(), 40.0.km_per_s())?
///     .radial_velocity(140.0.km_per_s())?
///     .between(1510.0.angstrom(), 1580.0.angstrom())?;
/// observed.plot().save("c_iv.png")?;
/// # Ok::<(), windlight::Error>(())
/// ```
#[derive(Clone)]
pub struct Observed {
    /// In ascending order of wavelength. There is at least one.
    pub(crate) pixels: Vec<ObservedPixel>,
    /// The file's name, for titles and messages.
    pub(crate) name: String,
    /// That of the flux, as the file spells it.
    pub(crate) unit: String,
    pub(crate) is_normalised: bool,
    pub(crate) scale: WavelengthScale,
    /// The wavelengths have been divided by this, to bring them to the star's frame.
    pub(crate) redshift: f64,
    pub(super) wavelength_unit: WavelengthUnit,
    pub(super) notes: Vec<String>,
}

/// The value that this fraction of the finite `values` lies below, or NaN if there are none.
pub(crate) fn quantile(values: impl Iterator<Item = f64>, fraction: f64) -> f64 {
    let mut values: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    let place = ((fraction * values.len() as f64) as usize).min(values.len().saturating_sub(1));
    if values.is_empty() { f64::NAN } else { *values.select_nth_unstable_by(place, f64::total_cmp).1 }
}

pub(super) fn looks_normalised(fluxes: impl Iterator<Item = f64>, unit: &str) -> bool {
    let is_pure =
        unit.is_empty() || ["norm", "relative"].iter().any(|word| unit.to_lowercase().contains(word));
    is_pure && NORMALISED_RANGE.contains(&quantile(fluxes, 0.75))
}

impl Observed {
    pub(crate) fn good(&self) -> impl Iterator<Item = &ObservedPixel> + Clone {
        self.pixels.iter().filter(|pixel| pixel.is_good())
    }

    pub(crate) fn has_errors(&self) -> bool {
        self.good().any(|pixel| pixel.error > 0.0)
    }

    /// The range of the wavelengths, in words.
    pub(crate) fn span(&self) -> String {
        let end =
            |pixel: Option<&ObservedPixel>| brief_number(pixel.map_or(f64::NAN, |pixel| pixel.wavelength));
        format!("{} to {} A", end(self.pixels.first()), end(self.pixels.last()))
    }

    /// One row for each pixel: `wavelength`, `flux`, `error` if there is one, `masked` and the edges.
    ///
    /// A gap has no flux. [`read`](Self::read) takes the table back once it is saved.
    pub fn table(&self) -> Table {
        let column = |of: fn(&ObservedPixel) -> f64| self.pixels.iter().map(of).collect::<Vec<f64>>();
        let optional = |of| column(of).into_iter().map(|value| value.is_finite().then_some(value)).collect();
        let mut table = Table::new("observed")
            .float("wavelength", "Angstrom", column(|pixel| pixel.wavelength))
            .optional_float("flux", &self.unit, optional(|pixel| pixel.flux));
        if self.good().any(|pixel| pixel.error.is_finite()) {
            table = table.optional_float("error", &self.unit, optional(|pixel| pixel.error));
        }
        table
            .flag("masked", self.pixels.iter().map(|pixel| pixel.masked).collect())
            .float("wavelength_min", "Angstrom", column(|pixel| pixel.edges[0]))
            .float("wavelength_max", "Angstrom", column(|pixel| pixel.edges[1]))
    }

    /// A warning, if the unit of wavelength had to be assumed and gives unusual wavelengths.
    pub(super) fn doubt_of_unit(&self) -> Option<&'static str> {
        let middle = self.pixels.get(self.pixels.len() / 2)?.wavelength;
        (self.wavelength_unit.origin == UnitOrigin::Assumed && !USUAL_WAVELENGTHS.contains(&middle))
            .then_some(
                "the file gives no unit of wavelength, and the one assumed may be wrong; name it with \
             `.wavelength_unit(…)`, or with `wavelength_unit` under [fit]",
            )
    }

    /// What had to be assumed to read the spectrum.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.notes.clone();
        warnings.extend(self.doubt_of_unit().map(String::from));
        if self.scale == WavelengthScale::Unstated
            && self.good().any(|pixel| pixel.wavelength > ATMOSPHERIC_CUTOFF)
        {
            warnings.push(
                "the wavelengths are taken to be in vacuum, but optical ones are usually in air, 83 km/s shorter; \
                 say which with `.in_air()` or `.in_vacuum()`, or with `air` under [fit]"
                    .into(),
            );
        }
        warnings
    }
}

impl fmt::Display for Observed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (all, good) = (self.pixels.len(), self.good().count());
        let errors = if self.has_errors() { "with" } else { "without" };
        write!(f, "{}: {all} pixels from {}, {errors} errors", self.name, self.span())?;
        if good < all {
            write!(f, "; {} are gaps or masked", all - good)?;
        }
        self.warnings().iter().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
    }
}

debug_as_display!(Observed);
