//! Prepares an observed spectrum for a fit: its rest frame, masks, normalisation and binning.

use super::interstellar::{LINES, check_column, lyman_alpha};
use super::merging::Mean;
use super::spectrum::{Observed, ObservedPixel, UnitOrigin, WavelengthScale, WavelengthUnit};
use super::wavelengths::angstroms_in;
use crate::error::Result;
use crate::numerics::sort_by_number;
use crate::units::constants::LIGHT_SPEED;
use crate::units::{Length, Speed, in_air, in_vacuum};

/// Below this transmission, interstellar Lyα is masked and not divided out. It changes the result.
const MIN_TRANSMISSION: f64 = 0.2;

/// The wavelength seen from a source that recedes at `speed`, over that at rest.
pub(crate) fn doppler_factor(speed: Speed, key: &str) -> Result<f64> {
    let beta = speed.cgs() / LIGHT_SPEED;
    ensure!(beta.abs() < 0.9, "{key} is {speed}; give one well below the speed of light");
    Ok(1.0 + beta)
}

/// The ends in Å of a range that a user gave.
pub(crate) fn range_of(min: Length, max: Length) -> Result<[f64; 2]> {
    match [min.angstroms(), max.angstroms()] {
        [low, high] if low > 0.0 && high > low && high.is_finite() => Ok([low, high]),
        _ => Err(input_error!(
            "the range from {min} to {max} is empty; give two positive wavelengths, the shorter first"
        )),
    }
}

impl Observed {
    fn changed(&self, change: impl FnMut(&mut ObservedPixel)) -> Self {
        let mut changed = self.clone();
        changed.pixels.iter_mut().for_each(change);
        changed
    }

    /// Multiplies the wavelengths of each pixel by a factor that may depend on its centre.
    fn stretched(&self, factor: impl Fn(f64) -> f64) -> Self {
        self.changed(|pixel| pixel.stretch(factor(pixel.wavelength)))
    }

    /// Converts between air and vacuum in the frame of the file, if that `is_needed`.
    fn converted(&self, is_needed: bool, convert: fn(f64) -> f64) -> Self {
        self.stretched(|at| if is_needed { convert(at * self.redshift) / (at * self.redshift) } else { 1.0 })
    }

    /// Says that the wavelengths were given in `unit`, such as `"nm"`. It replaces an earlier unit.
    ///
    /// A file that states its unit keeps that, with a warning if it is another.
    pub fn wavelength_unit(&self, unit: &str) -> Result<Self> {
        let size = angstroms_in(Some(unit))?;
        let factor = size / self.wavelength_unit.size;
        if self.wavelength_unit.origin == UnitOrigin::File {
            let mut kept = self.clone();
            let note = format!("the file states another unit of wavelength, so \"{unit}\" is not used");
            kept.notes.extend((factor != 1.0).then_some(note));
            return Ok(kept);
        }
        // The conversion from air depends on the wavelength, so it is undone and done again.
        let is_air = self.scale == WavelengthScale::Air && factor != 1.0;
        let scaled = self.converted(is_air, in_air).stretched(|_| factor).converted(is_air, in_vacuum);
        Ok(Self { wavelength_unit: WavelengthUnit { size, origin: UnitOrigin::User }, ..scaled })
    }

    /// Says that the wavelengths were given in air, and converts those above 2000 Å to vacuum.
    ///
    /// A file that says so itself has been converted already, and stays as it is.
    #[must_use]
    pub fn in_air(&self) -> Self {
        let converted = self.converted(self.scale != WavelengthScale::Air, in_vacuum);
        Self { scale: WavelengthScale::Air, ..converted }
    }

    /// Says that the wavelengths were given in vacuum, whatever the file says.
    #[must_use]
    pub fn in_vacuum(&self) -> Self {
        let converted = self.converted(self.scale == WavelengthScale::Air, in_air);
        Self { scale: WavelengthScale::Vacuum, ..converted }
    }

    /// The spectrum in the frame of a star that recedes at `speed`. It replaces an earlier speed.
    pub fn radial_velocity(&self, speed: Speed) -> Result<Self> {
        let redshift = doppler_factor(speed, "radial_velocity")?;
        Ok(Self { redshift, ..self.stretched(|_| self.redshift / redshift) })
    }

    /// The good pixels whose centres lie in a range, of which there must be one.
    pub(crate) fn good_between(&self, min: Length, max: Length) -> Result<Vec<ObservedPixel>> {
        let [low, high] = range_of(min, max)?;
        let pixels: Vec<ObservedPixel> =
            self.good().filter(|pixel| (low..=high).contains(&pixel.wavelength)).copied().collect();
        ensure!(
            !pixels.is_empty(),
            "the range from {min} to {max} is empty: it holds no usable pixel of {}, which runs from {}{}",
            self.name,
            self.span(),
            self.doubt_of_unit().map(|doubt| format!("; {doubt}")).unwrap_or_default()
        );
        Ok(pixels)
    }

    /// The pixels whose centres lie from `min` to `max`.
    pub fn between(&self, min: Length, max: Length) -> Result<Self> {
        self.good_between(min, max)?;
        let mut cut = self.clone();
        cut.pixels.retain(|pixel| (min.angstroms()..=max.angstroms()).contains(&pixel.wavelength));
        Ok(cut)
    }

    /// Leaves the pixels from `min` to `max` out of fits, continua and overlays.
    ///
    /// These pixels stay masked at any radial velocity. For a mask that moves with the star, see `Fitter::mask`.
    pub fn mask(&self, min: Length, max: Length) -> Result<Self> {
        let [low, high] = range_of(min, max)?;
        Ok(self.changed(|pixel| pixel.masked |= (low..=high).contains(&pixel.wavelength)))
    }

    /// Masks the strong interstellar lines of a cloud, to `half_width` on each side.
    ///
    /// The cloud recedes at `speed` in the frame of the file, whatever the star's radial velocity.
    pub fn mask_interstellar(&self, speed: Speed, half_width: Speed) -> Result<Self> {
        let shift = doppler_factor(speed, "the speed of an interstellar cloud")? / self.redshift;
        let width = half_width.cgs() / LIGHT_SPEED;
        ensure!(width > 0.0 && width < 0.1, "interstellar_width is {half_width}; give one like 40 km/s");
        let lines = LINES.concat();
        Ok(self.changed(|pixel| {
            let [low, high] = [pixel.edges[0] / (1.0 + width), pixel.edges[1] / (1.0 - width)];
            pixel.masked |= lines.iter().any(|line| (low..=high).contains(&(line * shift)));
        }))
    }

    /// Divides out interstellar Lyα, for a `column` of hydrogen (1/cm²) that recedes at `speed` in
    /// the frame of the file. Pixels that keep less than a fifth of their flux are masked.
    pub fn without_lyman_alpha(&self, column: f64, speed: Speed) -> Result<Self> {
        check_column(column)?;
        let shift = self.redshift / doppler_factor(speed, "the speed of the hydrogen")?;
        Ok(self.changed(|pixel| match lyman_alpha(pixel.wavelength * shift, column) {
            ..MIN_TRANSMISSION => pixel.masked = true,
            transmission => {
                (pixel.flux, pixel.error) = (pixel.flux / transmission, pixel.error / transmission)
            }
        }))
    }

    /// The spectrum in units of a continuum through line-free `windows` (from, to).
    ///
    /// The continuum is straight between the means of the windows, and goes on straight beyond the
    /// outer ones. Pixels where it is not positive become gaps. Its own error is not propagated.
    pub fn normalise_in(&self, windows: &[(Length, Length)]) -> Result<Self> {
        let mut nodes = Vec::new();
        for &(min, max) in windows {
            let pixels = self.good_between(min, max)?;
            let mean =
                |of: fn(&ObservedPixel) -> f64| pixels.iter().map(of).sum::<f64>() / pixels.len() as f64;
            let node = [mean(|pixel| pixel.wavelength), mean(|pixel| pixel.flux)];
            if node[1] <= 0.0 {
                bail!("the mean flux from {min} to {max} is not positive; choose another window");
            }
            nodes.push(node);
        }
        sort_by_number(&mut nodes, |it| it[0]);
        nodes.dedup_by_key(|node| node[0]);
        match nodes[..] {
            [] => bail!("there is no window to fit the continuum in; give at least one"),
            [[at, continuum]] => nodes.push([at + 1.0, continuum]),
            _ => {}
        }
        let divided = self.changed(|pixel| {
            let below = nodes[1..nodes.len() - 1].partition_point(|node| node[0] < pixel.wavelength);
            let ([from, first], [to, second]) = (nodes[below], nodes[below + 1]);
            let continuum = first + (second - first) * (pixel.wavelength - from) / (to - from);
            let continuum = if continuum > 0.0 { continuum } else { f64::NAN };
            (pixel.flux, pixel.error) = (pixel.flux / continuum, pixel.error / continuum);
        });
        Ok(Self { unit: String::new(), is_normalised: true, ..divided })
    }

    /// Averages whole pixels into bins about `width` wide. A bin ends at a gap or a mask.
    pub fn rebin(&self, width: Length) -> Result<Self> {
        let step = width.angstroms();
        ensure!(step > 0.0 && step.is_finite(), "bin_width is {width}; give a positive length in A or nm");
        let place =
            |pixel: &ObservedPixel| ((pixel.wavelength / step).floor(), pixel.masked, pixel.flux.is_finite());
        let together = |a: &ObservedPixel, b: &ObservedPixel| {
            place(a) == place(b) && b.edges[0] - a.edges[1] < 0.5 * a.width()
        };
        let binned = |group: &[ObservedPixel]| {
            let (mut mean, edges) = (Mean::default(), [group[0].edges[0], group[group.len() - 1].edges[1]]);
            group.iter().for_each(|pixel| mean.add(pixel, pixel.width()));
            let pixel = ObservedPixel { wavelength: edges[0].midpoint(edges[1]), edges, ..group[0] };
            ObservedPixel { masked: pixel.masked, ..mean.put_in(pixel) }
        };
        Ok(Self { pixels: self.pixels.chunk_by(together).map(binned).collect(), ..self.clone() })
    }
}
