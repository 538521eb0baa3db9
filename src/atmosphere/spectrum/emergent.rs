//! The luminosity that leaves a model atmosphere, in the bins of a spectrum.

use std::f64::consts::PI;
use std::iter::zip;

use super::continuum::{CONTINUUM_STEP, WindowContinuum, between};
use super::integral::{ComovingTables, FormalIntegral};
use super::line_list::{LineChoice, LineList};
use super::line_opacity::FineWavelengths;
use super::scattering::{electron_shift, tables};
use crate::atmosphere::solver::ModelAtmosphere;
use crate::atomic::{ANGSTROM_HERTZ, RYDBERG};
use crate::numerics::parallel;
use crate::photosphere::Broadening;
use crate::plasma::rates::edge::RADIANCE;
use crate::transport::Bins;
use crate::units::constants::LIGHT_SPEED;

/// The fine step is this fraction of the narrowest Doppler width at T_eff, within these speeds in cm/s. They change the
/// result, by the sampling of the lines.
const STEP_OVER_WIDTH: f64 = 0.45;
const STEP_SPEEDS: [f64; 2] = [2e5, 1.5e6];
/// The wavelengths of one stretch. It changes the cost, and the result only by rounding.
const STRETCH: usize = 4096;
/// Electrons bring light from up to so many of their rms shifts at T_eff.
const ELECTRON_REACH: f64 = 3.0;
/// The bulk lines block much light below this wavelength in Å. The structure has enough samples of them in this
/// span of ln λ.
pub(crate) const ULTRAVIOLET: f64 = 3000.0;
const SAMPLED_SPAN: f64 = 0.05;
/// The error of a line as a fraction of its depth. It is what the collision rates leave open, and what other programs
/// differ by.
pub(crate) const LINE_ERROR: f64 = 0.1;

/// L_λ in erg/(s Å), as the mean over each bin.
pub(crate) struct AtmosphereSpectrum {
    pub luminosity: Vec<f64>,
    /// The same from the same gas without any line.
    pub continuum: Vec<f64>,
    /// What the wind would emit beyond its outer radius, over the continuum, at most.
    pub missing_fraction: f64,
    /// The fraction by which the window's ultraviolet has more light than the structure lets out, which all bulk lines
    /// block. `None` if it is too narrow to tell, or does not show all elements.
    pub ultraviolet_excess: Option<f64>,
}

/// What a spectrum shows, and how.
pub(crate) struct SpectrumRequest {
    pub bins: Bins,
    pub chosen: LineChoice,
    pub broadening: Broadening,
}

/// A spectrum on its fine wavelengths, before any broadening.
pub struct FineSpectrum {
    pub wavelengths: FineWavelengths,
    pub continuum: WindowContinuum,
    pub lines: LineList,
    /// The microturbulence of the lines, unless it is the model's.
    pub turbulence: Option<f64>,
    /// The flux over that of the continuum.
    pub ratios: Vec<f64>,
    /// If they were asked for: the intensities that leave a depth point in each range of μ, with the lines and without, in
    /// units of [`Self::disc_intensity`].
    pub emerging: Vec<[Vec<f32>; 2]>,
    limb_darkening: f64,
}

impl FineSpectrum {
    /// The occupation number of a uniform disc of this `radius` that is as luminous as the continuum.
    pub fn disc_intensity(&self, ln_wavelength: f64, radius: f64) -> f64 {
        (4.0 * between(&self.continuum.flux, self.continuum.place(ln_wavelength)) / radius.powi(2))
            .max(1e-200)
    }

    pub fn broadened(&self, request: &SpectrumRequest, ratios: Vec<f64>) -> Vec<f64> {
        request.broadening.apply(ratios, self.wavelengths.step, self.limb_darkening)
    }

    /// L_λ in each bin, for a flux with these `ratios` to the continuum.
    pub fn binned(&self, request: &SpectrumRequest, ratios: Vec<f64>) -> Vec<f64> {
        let luminosity = |(point, ratio): (usize, f64)| {
            let at = self.wavelengths.at(point);
            16.0 * PI * PI * RADIANCE * (ANGSTROM_HERTZ * (-at).exp()).powi(5) / ANGSTROM_HERTZ
                * between(&self.continuum.flux, self.continuum.place(at))
                * ratio
        };
        binned(
            self.wavelengths,
            &Vec::from_iter(ratios.into_iter().enumerate().map(luminosity)),
            &request.bins,
        )
    }
}

/// The mean in each bin of what is linear between these `wavelengths`, where it has these `values`.
fn binned(wavelengths: FineWavelengths, values: &[f64], bins: &Bins) -> Vec<f64> {
    let at = |point: usize| wavelengths.at(point).exp();
    let mean = |bin: usize| {
        let [low, high] = bins.edges(bin);
        let [first, last] =
            [low, high].map(|edge| ((edge.ln() - wavelengths.start) / wavelengths.step) as usize);
        let part = |point: usize| {
            let [from, to] = [at(point), at(point + 1)];
            let [start, end] = [from.max(low), to.min(high)];
            (end - start)
                * (values[point]
                    + (values[point + 1] - values[point]) * (start.midpoint(end) - from) / (to - from))
        };
        (first..=last).map(part).sum::<f64>() / (high - low)
    };
    parallel::map_indices(bins.count, mean)
}

/// The line-free tables around a `stretch`, and the stretch's first and last point in them.
fn line_free(
    model: &ModelAtmosphere,
    continuum: &WindowContinuum,
    stretch: FineWavelengths,
    unit: f64,
) -> (ComovingTables, usize, [usize; 2]) {
    let margin = (model.star.terminal_speed() / (LIGHT_SPEED * CONTINUUM_STEP)) as usize + 2;
    let [first, last] = [0, stretch.count].map(|point| continuum.place(stretch.at(point)).0);
    let rows = continuum.electrons.iter().enumerate().map(|(depth, electrons)| {
        let points = continuum.points[first - margin..=last + margin + 1].iter().map(|all| all[depth]);
        points.map(|gas| [gas.absorption + electrons, (gas.emission + electrons * gas.mean) / unit]).collect()
    });
    (
        ComovingTables::new(&model.state.structure, LIGHT_SPEED * CONTINUUM_STEP, rows),
        first,
        [margin, margin + last + 1 - first],
    )
}

impl ModelAtmosphere {
    fn ultraviolet_excess(&self, bins: &Bins, luminosity: &[f64]) -> Option<f64> {
        let count = (0..bins.count).take_while(|&bin| bins.centre(bin) < ULTRAVIOLET).count();
        let end = bins.edges(count.checked_sub(1)?)[1];
        let light: f64 = (0..count).map(|bin| luminosity[bin] * bins.width(bin)).sum();
        let expected = self.luminosity_between([end, bins.min].map(|end| ANGSTROM_HERTZ / end));
        ((end / bins.min).ln() > SAMPLED_SPAN).then(|| (light / expected - 1.0).max(0.0))
    }

    pub fn spectrum(&self, request: &SpectrumRequest) -> AtmosphereSpectrum {
        self.finished(&self.fine_spectrum(request, None), request)
    }

    /// The continuum is that of the moment equations, which conserve the flux. The rays give the lines, as a factor on it.
    ///
    /// `inside` is a depth point and a number of ranges of μ, for [`FineSpectrum::emerging`].
    pub(in crate::atmosphere) fn fine_spectrum(
        &self,
        request: &SpectrumRequest,
        inside: Option<(usize, usize)>,
    ) -> FineSpectrum {
        let SpectrumRequest { bins, chosen, broadening } = request;
        let (structure, star) = (&self.state.structure, &self.star);
        let beyond = broadening.extent() + 4.0 * STEP_SPEEDS[1] / LIGHT_SPEED;
        let [start, end] = [bins.min.ln() - beyond, bins.max.ln() + beyond];
        let reach =
            (2.0 * star.terminal_speed() + ELECTRON_REACH * electron_shift(star.temperature)) / LIGHT_SPEED;
        let margin = reach + 6.0 * CONTINUUM_STEP;
        let continuum = WindowContinuum::new(self, [start - margin, end + margin]);
        let lines = LineList::new(self, &(start - reach..end + reach), chosen);
        let narrowest = lines.doppler(structure.len() - 1, star.temperature, lines.heaviest(self));
        let step = (STEP_OVER_WIDTH * narrowest).clamp(STEP_SPEEDS[0], STEP_SPEEDS[1]) / LIGHT_SPEED;
        let all = FineWavelengths { start, step, count: ((end - start) / step) as usize + 1 };
        let integral = FormalIntegral::new(structure, star.radius, all.speed());
        let (depth, ranges) = inside.unwrap_or_default();
        let inner_rays = FormalIntegral::up_to(structure, depth, ranges, all.speed());
        let unit_at = |ln_wavelength: f64| {
            (between(&continuum.flux, continuum.place(ln_wavelength)) / star.radius.powi(2)).max(1e-200)
        };

        let of_stretch = |index: usize| {
            let stretch = FineWavelengths {
                start: all.at(index * STRETCH),
                step,
                count: STRETCH.min(all.count - index * STRETCH),
            };
            let margin = (reach / step) as usize;
            let wider = FineWavelengths {
                start: stretch.start - step * margin as f64,
                step,
                count: stretch.count + 2 * margin,
            };
            let has_lines = lines.near(&wider.range()).next().is_some();
            if !has_lines && ranges == 0 {
                return (vec![1.0; stretch.count], Vec::new());
            }
            let unit = unit_at(stretch.at(stretch.count / 2));
            let (coarse, offset, [first, last]) = line_free(self, &continuum, stretch, unit);
            let on_stretch = |coarse: &[f64]| {
                let places = (0..stretch.count).map(|point| continuum.place(stretch.at(point)));
                Vec::from_iter(places.map(|(below, fraction)| between(coarse, (below - offset, fraction))))
            };
            let without = inner_rays.intensities(&coarse, first..last + 1);
            let without = Vec::from_iter(without.iter().map(|ray| on_stretch(ray)));
            let (ratios, with_lines) = if has_lines {
                let (fine, points) =
                    (tables(self, &continuum, &lines, wider, unit), margin..margin + stretch.count);
                let fluxes = zip(
                    integral.flux(&fine, points.clone()),
                    on_stretch(&integral.flux(&coarse, first..last + 1)),
                );
                (
                    fluxes.map(|(with_lines, without)| with_lines / without).collect(),
                    inner_rays.intensities(&fine, points),
                )
            } else {
                (vec![1.0; stretch.count], without.clone())
            };
            let scale = unit * (structure.radius[depth] / star.radius).powi(2) / 4.0;
            let in_units = |ray: Vec<f64>| {
                Vec::from_iter(
                    ray.iter()
                        .enumerate()
                        .map(|(point, own)| (own * scale / unit_at(stretch.at(point))) as f32),
                )
            };
            (
                ratios,
                zip(with_lines, without)
                    .map(|(with_lines, without)| [with_lines, without].map(in_units))
                    .collect(),
            )
        };
        let (ratios, emerging): (Vec<_>, Vec<Vec<_>>) =
            parallel::map_indices(all.count.div_ceil(STRETCH), of_stretch).into_iter().unzip();
        let of_range = |range: usize| {
            [0, 1].map(|kind| emerging.iter().flat_map(|stretch| &stretch[range][kind]).copied().collect())
        };

        let middle = FineWavelengths { start: start.midpoint(end), step, count: 1 };
        let (coarse, _, [point, _]) = line_free(self, &continuum, middle, unit_at(middle.start));
        FineSpectrum {
            wavelengths: all,
            turbulence: chosen.turbulence,
            ratios: ratios.concat(),
            emerging: (0..ranges).map(of_range).collect(),
            limb_darkening: integral.limb_darkening(&coarse, point),
            continuum,
            lines,
        }
    }

    /// A `fine` spectrum, broadened and in its bins.
    pub(in crate::atmosphere) fn finished(
        &self,
        fine: &FineSpectrum,
        request: &SpectrumRequest,
    ) -> AtmosphereSpectrum {
        let (continuum, structure) = (&fine.continuum, &self.state.structure);
        // The emissivity falls as r⁻⁴. Beyond the Lyman edge the outer wind may be opaque instead.
        let ionising = (((ANGSTROM_HERTZ / RYDBERG).ln() - continuum.start) / CONTINUUM_STEP + 2.0) as usize;
        let points = continuum.points.iter().zip(&continuum.flux).skip(ionising);
        let missing = points.map(|(gas, flux)| gas[0].emission * structure.radius[0].powi(3) / flux);
        let luminosity = fine.binned(request, fine.broadened(request, fine.ratios.clone()));
        let shows_all = request.chosen.elements.len() == self.atoms.species().elements.len();
        AtmosphereSpectrum {
            ultraviolet_excess: self.ultraviolet_excess(&request.bins, &luminosity).filter(|_| shows_all),
            luminosity,
            continuum: fine.binned(request, vec![1.0; fine.ratios.len()]),
            missing_fraction: missing.fold(0.0, f64::max),
        }
    }
}
