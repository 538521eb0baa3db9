//! Which pixels of an observed spectrum are fitted, and in which windows.

use crate::error::{Error, Result};
use crate::numerics::sort_by_number;
use crate::observed::{Observed, ObservedPixel, VarianceLaw, quantile, range_of, variance_laws};
use crate::run::{FitSettings, ResolvingPower};
use crate::units::{Length, Units};

// These change the result.

/// Pixels further apart than this in ln λ get runs and continua of their own.
const WINDOW_GAP: f64 = 0.02;
/// Data without errors are weighted as if their error were this fraction of the upper quartile of the flux.
const ASSUMED_ERROR: f64 = 0.02;

/// Neighbouring good pixels that share a continuum and a resolving power.
#[derive(Clone)]
pub(super) struct ObservedWindow {
    /// In the frame of the file.
    pub pixels: Vec<ObservedPixel>,
    /// One for each pixel.
    pub laws: Vec<VarianceLaw>,
    /// The index of its range, if each range has its own resolving power.
    pub range: Option<usize>,
}

/// The ranges and the masks of a fit whose radial velocity is free, in Å in the star's frame.
struct MovingRanges {
    ranges: Option<Vec<[f64; 2]>>,
    masks: Vec<[f64; 2]>,
    /// A bin cannot end at a mask that moves, so it is left out if it touches one.
    is_binned: bool,
}

/// The data of a fit.
pub(super) struct Selection {
    /// The whole spectrum, with all that the settings do to it.
    pub observed: Observed,
    /// In ascending order. They hold every pixel that is fitted at some radial velocity.
    pub windows: Vec<ObservedWindow>,
    moving: Option<MovingRanges>,
}

fn prepared(observed: &Observed, settings: &FitSettings, masks: &[[f64; 2]]) -> Result<Observed> {
    let mut observed = match settings.air {
        Some(true) => observed.in_air(),
        Some(false) => observed.in_vacuum(),
        None => observed.clone(),
    };
    if let Some(speed) = settings.radial_velocity {
        observed = observed.radial_velocity(speed)?;
    }
    for [min, max] in masks {
        observed = observed.mask(min.angstrom(), max.angstrom())?;
    }
    for &speed in &settings.interstellar {
        observed =
            observed.mask_interstellar(speed, settings.interstellar_width.unwrap_or(40.0.km_per_s()))?;
    }
    settings.bin_width.map_or(Ok(observed.clone()), |width| observed.rebin(width))
}

fn in_angstroms(ranges: &[[Length; 2]], key: &str) -> Result<Vec<[f64; 2]>> {
    ranges.iter().map(|&[min, max]| range_of(min, max).map_err(|error| error.at(key))).collect()
}

/// Checks that there is one range for each of `count` resolving powers, and that no pixel would get two.
fn check_own_powers(ranges: &[[f64; 2]], count: usize) -> Result<()> {
    ensure!(
        count == ranges.len() && count > 0,
        "fit.resolving_power is a list of {count}, and fit.ranges of {}; give one number, or one for each range",
        ranges.len()
    );
    for (index, [low, high]) in ranges.iter().enumerate() {
        if let Some([min, max]) = ranges[..index].iter().find(|[min, max]| min < high && max > low) {
            bail!(
                "fit.ranges: {min} to {max} A overlaps {low} to {high} A, and each has its own resolving power; let one \
                 end where the other starts"
            );
        }
    }
    Ok(())
}

fn is_inside(ranges: &[[f64; 2]], pixel: &ObservedPixel) -> bool {
    ranges.iter().any(|&[low, high]| (low..=high).contains(&pixel.wavelength))
}

/// The good pixels in some `ranges`, each with the law of its variance.
fn chosen(observed: &Observed, ranges: &[[f64; 2]]) -> Result<Vec<(ObservedPixel, VarianceLaw)>> {
    let good: Vec<ObservedPixel> = observed.good().copied().collect();
    let laws = if observed.has_errors() {
        variance_laws(&good)
    } else if good.iter().any(|pixel| pixel.error.is_finite()) {
        let problem =
            "the errors are all zero; give true ones, or remove their column to take them from the residuals";
        return Err(Error::input(problem).at(&observed.name));
    } else {
        let fluxes = good.iter().filter(|pixel| is_inside(ranges, pixel)).map(|pixel| pixel.flux.abs());
        vec![VarianceLaw::constant(ASSUMED_ERROR * quantile(fluxes, 0.75).max(1e-100)); good.len()]
    };
    Ok(good.into_iter().zip(laws).filter(|pair| is_inside(ranges, &pair.0)).collect())
}

/// Splits pixels into windows, and takes them back to the frame of the file.
fn in_windows(
    chosen: &[(ObservedPixel, VarianceLaw)],
    redshift: f64,
    range: Option<usize>,
) -> Vec<ObservedWindow> {
    let window = |part: &[(ObservedPixel, VarianceLaw)]| {
        let (mut pixels, laws): (Vec<ObservedPixel>, _) = part.iter().copied().unzip();
        pixels.iter_mut().for_each(|pixel| pixel.stretch(redshift));
        ObservedWindow { pixels, laws, range }
    };
    chosen.chunk_by(|a, b| b.0.edges[0] < a.0.edges[1] * (1.0 + WINDOW_GAP)).map(window).collect()
}

impl Selection {
    /// `redshifts` are the Doppler factors at the bounds of the radial velocity, if that is free.
    pub fn new(observed: &Observed, settings: &FitSettings, redshifts: Option<[f64; 2]>) -> Result<Self> {
        let masks = in_angstroms(&settings.masks, "fit.masks")?;
        let ranges = settings.ranges.as_ref().map(|ranges| in_angstroms(ranges, "fit.ranges")).transpose()?;
        let observed = prepared(observed, settings, if redshifts.is_some() { &[] } else { &masks })?;
        let [least, most] = redshifts.map_or([1.0; 2], |ends| ends.map(|end| end / observed.redshift));
        let mut widened = Vec::new();
        for &[min, max] in settings.ranges.iter().flatten() {
            observed.good_between(min * least, max * most).map_err(|error| error.at("fit.ranges"))?;
            widened.push([min.angstroms() * least, max.angstroms() * most]);
        }
        let chosen = chosen(&observed, if ranges.is_some() { &widened } else { &[[0.0, f64::INFINITY]] })?;
        ensure!(!chosen.is_empty(), "fit.ranges is empty, or every pixel is masked; there is nothing to fit");
        let mut windows = Vec::new();
        if let Some(ResolvingPower::ByRange(powers)) = &settings.resolving_power {
            check_own_powers(ranges.as_deref().unwrap_or_default(), powers.len())?;
            for (index, range) in widened.into_iter().enumerate() {
                let own = Vec::from_iter(chosen.iter().filter(|pair| is_inside(&[range], &pair.0)).copied());
                windows.extend(in_windows(&own, observed.redshift, Some(index)));
            }
            sort_by_number(&mut windows, |it| it.pixels[0].wavelength);
        } else {
            windows = in_windows(&chosen, observed.redshift, None);
        }
        let moving =
            redshifts.map(|_| MovingRanges { ranges, masks, is_binned: settings.bin_width.is_some() });
        Ok(Self { observed, windows, moving })
    }

    /// The wavelengths of the first pixel and the last, in the frame of the file.
    pub fn extent(&self) -> [f64; 2] {
        let all = self.windows.iter().flat_map(|window| &window.pixels);
        all.fold([f64::INFINITY, 0.0], |[low, high], pixel| {
            [low.min(pixel.wavelength), high.max(pixel.wavelength)]
        })
    }

    /// Whether a pixel of a window is fitted when the star has this Doppler factor.
    pub fn holds(&self, window: &ObservedWindow, pixel: &ObservedPixel, redshift: f64) -> bool {
        let Some(MovingRanges { ranges, masks, is_binned }) = &self.moving else { return true };
        let touches = |ranges: &[[f64; 2]], [from, to]: [f64; 2]| {
            ranges.iter().any(|[low, high]| to >= low * redshift && from <= high * redshift)
        };
        let centre = [pixel.wavelength; 2];
        let own = ranges.as_ref().map(|all| window.range.map_or(&all[..], |index| &all[index..=index]));
        own.is_none_or(|ranges| touches(ranges, centre))
            && !touches(masks, if *is_binned { pixel.edges } else { centre })
    }
}
