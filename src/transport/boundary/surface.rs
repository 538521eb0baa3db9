//! The radiation of the star itself: its spectrum and its limb darkening.
//!
//! The numbers of points and rows, and the range of a black body, change the result by their accuracy.

use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::sync::Arc;

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use crate::error::Result;
use crate::model::{Impact, Photosphere, Star, TabulatedStar, Wind};
use crate::numerics::Cdf;
use crate::numerics::sort_by_number;
use crate::photosphere::Residual;
use crate::transport::random::{on_cone, uniform};
use crate::units::constants::{ANGSTROM, BOLTZMANN, LIGHT_SPEED, PLANCK, STEFAN_BOLTZMANN};

/// hc/k in Å K.
const SECOND_RADIATION: f64 = PLANCK * LIGHT_SPEED / (BOLTZMANN * ANGSTROM);
/// Points on the star at which a local temperature is averaged.
const SURFACE_POINTS: u32 = 200_000;
/// The range of hc/λkT that holds all but 10⁻⁹ of a black body's flux.
const THERMAL_RANGE: [f64; 2] = [2e-3, 32.0];

/// The rows of a black body as a table, which is then right to 10⁻⁴.
const THERMAL_ROWS: u32 = 4000;

/// Linear limb darkening, I(μ) ∝ 1 − u(1 − μ), where μ is the cosine to the normal.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LimbLaw(f64);

impl LimbLaw {
    /// Eddington's law, for radiation that has diffused.
    pub const DIFFUSE: Self = Self(0.6);
    pub const UNIFORM: Self = Self(0.0);

    /// The μ of an emitted packet. Its density μ·I(μ) is a mixture of μ and μ².
    #[inline]
    pub fn mu(self, draw: f64) -> f64 {
        let flat = 3.0 * (1.0 - self.0) / (3.0 - self.0);
        if draw < flat { (draw / flat).sqrt() } else { (((1.0 - draw) / (1.0 - flat)) as f32).cbrt().into() }
    }

    /// The intensity at μ, over that of a uniform disc as bright.
    #[inline]
    pub fn intensity(self, mu: f64) -> f64 {
        3.0 * (1.0 - self.0 * (1.0 - mu)) / (3.0 - self.0)
    }

    /// 4π times the probability per solid angle of leaving at μ.
    #[inline]
    pub fn pattern(self, mu: f64) -> f64 {
        12.0 * mu.max(0.0) * (1.0 - self.0 * (1.0 - mu)) / (3.0 - self.0)
    }
}

/// L_λ of a star, in erg/s/Å.
#[derive(Clone)]
pub(crate) enum StarSpectrum {
    /// Black bodies, each with its temperature and its area in cm².
    Thermal(Vec<(f64, f64)>),
    /// Linear between (Å, L_λ) rows and dark beyond them, with the luminosity up to each row.
    Tabulated(Arc<[(f64, f64)]>, Arc<Cdf>),
}

/// The flux πB_λ in erg/s/cm²/Å.
#[inline]
pub(crate) fn thermal_flux(wavelength: f64, temperature: f64) -> f64 {
    const FIRST_RADIATION: f64 =
        2.0 * PI * PLANCK * LIGHT_SPEED * LIGHT_SPEED / (ANGSTROM * ANGSTROM * ANGSTROM * ANGSTROM);
    let x = SECOND_RADIATION / (wavelength * temperature);
    FIRST_RADIATION / (wavelength.powi(5) * if x > 0.1 { x.exp() - 1.0 } else { x.exp_m1() })
}

/// The flux between two wavelengths, by three-point Gauss-Legendre steps in ln λ.
fn thermal_integral([low, high]: [f64; 2], temperature: f64) -> f64 {
    let (span, steepness) = ((high / low).ln(), (SECOND_RADIATION / (low * temperature)).clamp(4.0, 700.0));
    let steps = (4.0 * span * steepness).ceil().max(1.0);
    let nodes = [(0.5 - 0.15f64.sqrt(), 5.0 / 18.0), (0.5, 8.0 / 18.0), (0.5 + 0.15f64.sqrt(), 5.0 / 18.0)];
    let terms =
        (0..steps as u32).flat_map(|step| nodes.map(|(node, weight)| (f64::from(step) + node, weight)));
    let terms = terms.map(|(node, weight)| (low * (node * span / steps).exp(), weight));
    terms.map(|(wavelength, weight)| weight * wavelength * thermal_flux(wavelength, temperature)).sum::<f64>()
        * span
        / steps
}

/// The last row at or below a wavelength, and the table's value there, if the table covers it.
#[inline]
fn look_up(rows: &[(f64, f64)], wavelength: f64) -> Option<(usize, f64)> {
    let row = rows.partition_point(|row| row.0 <= wavelength).checked_sub(1)?;
    let (low, high) = (rows[row], rows.get(row + 1)?);
    Some((row, low.1 + (high.1 - low.1) * (wavelength - low.0) / (high.0 - low.0)))
}

impl StarSpectrum {
    pub fn of_rows(rows: Vec<(f64, f64)>) -> Self {
        let steps = rows.windows(2).map(|pair| pair[0].1.midpoint(pair[1].1) * (pair[1].0 - pair[0].0));
        let cdf = Arc::new(steps.collect());
        Self::Tabulated(rows.into(), cdf)
    }

    /// The luminosity between two wavelengths, erg/s.
    pub fn between(&self, [low, high]: [f64; 2]) -> f64 {
        match self {
            Self::Thermal(parts) => parts
                .iter()
                .map(|&(temperature, area)| area * thermal_integral([low, high], temperature))
                .sum(),
            Self::Tabulated(rows, _) => {
                let first = rows.partition_point(|row| row.0 <= low).saturating_sub(1);
                let pieces = rows[first..].windows(2).take_while(|pair| pair[0].0 < high).map(|pair| {
                    let (from, to) = (pair[0].0.max(low), pair[1].0.min(high));
                    (to - from).max(0.0) * look_up(pair, from.midpoint(to)).map_or(0.0, |found| found.1)
                });
                pieces.sum()
            }
        }
    }

    /// The photons per second at wavelengths below an edge.
    pub fn photons_below(&self, edge: f64) -> f64 {
        // Steps of 1% in wavelength, down to a fortieth of the edge.
        let photons = |step: i32| {
            let ends = [step + 1, step].map(|step| edge * 0.99f64.powi(step));
            self.between(ends) * ends[0].midpoint(ends[1]) * ANGSTROM / (PLANCK * LIGHT_SPEED)
        };
        let shortest = (0.5 * self.extent()[0]).min(0.5 * edge);
        (0..370).take_while(|&step| edge * 0.99f64.powi(step) > shortest).map(photons).sum()
    }

    /// The luminosity at all wavelengths, erg/s.
    pub fn total(&self) -> f64 {
        match self {
            Self::Thermal(parts) => {
                parts.iter().map(|(temperature, area)| area * STEFAN_BOLTZMANN * temperature.powi(4)).sum()
            }
            Self::Tabulated(_, cdf) => cdf.total(),
        }
    }

    /// The wavelengths between which nearly all the luminosity lies.
    pub fn extent(&self) -> [f64; 2] {
        match self {
            Self::Thermal(parts) => {
                parts.iter().fold([f64::INFINITY, 0.0], |[low, high], &(temperature, _)| {
                    let [long, short] = THERMAL_RANGE.map(|x| SECOND_RADIATION / (x * temperature));
                    [low.min(short), f64::max(high, long)]
                })
            }
            Self::Tabulated(rows, cdf) => {
                let up_to = |fraction: f64| cdf.sums().partition_point(|&sum| sum <= fraction * self.total());
                [rows[up_to(1e-10).max(1) - 1].0, rows[up_to(1.0 - 1e-9).min(rows.len() - 1)].0]
            }
        }
    }
}

/// The inner boundary as a source. A point of it emits I_λ(μ) = B_λ(T) times the limb darkening, unless a
/// table gives L_λ.
#[derive(Clone)]
pub(crate) struct Surface {
    pub limb: LimbLaw,
    pub on_impact: Impact,
    /// In stellar radii. It is 1 unless the surface stands for the thick layers below it.
    pub radius: f64,
    /// That of a black body as luminous, cm².
    area: f64,
    pub temperature: f64,
    /// The wind whose temperature the surface takes, if it has none of its own, and from which radius in cm.
    local: Option<(Arc<Wind>, f64)>,
    /// The spectrum summed over all directions.
    pub spectrum: StarSpectrum,
    /// The table that the spectrum comes from, if it does.
    pub starlight: Option<Arc<TabulatedStar>>,
    /// The same without the lines of `[photosphere]`, if it has any.
    pub continuum: Option<StarSpectrum>,
}

impl Surface {
    pub fn new(star: &Star, wind: &Arc<Wind>) -> Result<Self> {
        let (area, temperature) = (4.0 * PI * wind.star_radius().powi(2), star.temperature.cgs());
        let mut surface = Self {
            limb: LimbLaw(star.limb_darkening),
            on_impact: star.on_impact,
            radius: 1.0,
            area,
            temperature,
            local: (star.photosphere == Photosphere::Local)
                .then(|| (wind.clone(), wind.star_radius() * (1.0 + 1e-9))),
            spectrum: StarSpectrum::Thermal(vec![(temperature, area)]),
            starlight: star.starlight()?.map(Arc::new),
            continuum: None,
        };
        if let Some(rows) = surface.starlight.as_ref().map(|table| table.continued()) {
            (surface.spectrum, surface.local) = (StarSpectrum::of_rows(rows), None);
        } else if surface.local.is_some() {
            surface.spectrum = surface.patches(|_| 1.0);
        }
        Ok(surface)
    }

    /// This surface as black bodies at the temperatures of the gas at `radius`, in stellar radii.
    pub fn with_colour_of(mut self, wind: &Arc<Wind>, radius: f64) -> Self {
        self.local = Some((wind.clone(), radius * wind.star_radius()));
        Self { spectrum: self.patches(|_| 1.0), starlight: None, ..self }
    }

    /// This surface with the same colour, and this luminosity in erg/s.
    pub fn with_luminosity(self, luminosity: f64) -> Self {
        let factor = luminosity / self.spectrum.total();
        let scaled =
            |pairs: &[(f64, f64)]| pairs.iter().map(|pair| (pair.0, pair.1 * factor)).collect::<Vec<_>>();
        let spectrum = match &self.spectrum {
            StarSpectrum::Thermal(parts) => StarSpectrum::Thermal(scaled(parts)),
            StarSpectrum::Tabulated(rows, cdf) => {
                let cdf = Cdf::from_sums(cdf.sums().iter().map(|sum| sum * factor).collect());
                StarSpectrum::Tabulated(scaled(rows).into(), Arc::new(cdf))
            }
        };
        Self { spectrum, area: self.area * factor, ..self }
    }

    /// This surface with lines on its spectrum, unless its temperature varies from place to place.
    pub fn with_lines(&self, lines: &Residual) -> Option<Self> {
        let ([low, high], mut rows) = (self.spectrum.extent(), lines.rows().collect::<Vec<_>>());
        let lined = rows.first()?.0..=rows.last()?.0;
        let others: Vec<f64> = match &self.spectrum {
            StarSpectrum::Thermal(_) => {
                let (low, high) = (low.min(0.5 * lined.start()), high.max(2.0 * lined.end()));
                (0..=THERMAL_ROWS)
                    .map(|row| low * (high / low).powf(f64::from(row) / f64::from(THERMAL_ROWS)))
                    .collect()
            }
            StarSpectrum::Tabulated(own, _) => own.iter().map(|row| row.0).collect(),
        };
        rows.extend(others.into_iter().map(|at| (at, lines.at(at.ln()))));
        sort_by_number(&mut rows, |it| it.0);
        rows.dedup_by_key(|row| row.0);
        rows.iter_mut().for_each(|row| row.1 *= self.luminosity(row.0, DVec3::Z));
        let (spectrum, continuum) = (StarSpectrum::of_rows(rows), Some(self.spectrum.clone()));
        self.local.is_none().then(|| Self { spectrum, continuum, ..self.clone() })
    }

    /// This surface as it was before [`Self::with_lines`].
    pub fn without_lines(&self) -> Self {
        let spectrum = self.continuum.as_ref().unwrap_or(&self.spectrum).clone();
        Self { spectrum, continuum: None, ..self.clone() }
    }

    /// A scale for the luminosity between two wavelengths that is never 0, erg/s.
    ///
    /// It is that of a black body like the star, and held at its peak towards short wavelengths.
    pub fn scale_between(&self, [low, high]: [f64; 2]) -> f64 {
        let nearest = (SECOND_RADIATION / (3.92 * self.temperature)).max(low);
        self.area * thermal_flux(nearest, self.temperature) * nearest * (1.0 - low / high)
    }

    /// The luminosity of a star that is everywhere like the point with this `normal`.
    pub fn bolometric(&self, normal: DVec3) -> f64 {
        match &self.spectrum {
            StarSpectrum::Thermal(_) => self.area * STEFAN_BOLTZMANN * self.temperature_at(normal).powi(4),
            tabulated => tabulated.total(),
        }
    }

    /// Where no model cell touches the star, it keeps its own temperature.
    #[inline]
    fn temperature_at(&self, normal: DVec3) -> f64 {
        let local = self
            .local
            .as_ref()
            .and_then(|(wind, radius)| Some(wind.temperature(wind.locate(normal * *radius)?)));
        local.filter(|temperature| *temperature > 0.0).unwrap_or(self.temperature)
    }

    /// The surface as black bodies 0.2% apart in temperature, with each point given a `weight`.
    fn patches(&self, weight: impl Fn(DVec3) -> f64) -> StarSpectrum {
        let mut groups = BTreeMap::<i64, (f64, f64)>::new();
        for point in (0..SURFACE_POINTS).map(f64::from) {
            let height = 1.0 - (2.0 * point + 1.0) / f64::from(SURFACE_POINTS);
            let normal = on_cone(DVec3::Z, height, (point * 0.5 * (5f64.sqrt() - 1.0)).fract());
            let (temperature, area) =
                (self.temperature_at(normal), weight(normal) * self.area / f64::from(SURFACE_POINTS));
            let group = groups.entry((500.0 * temperature.ln()) as i64).or_default();
            *group = (group.0 + temperature * area, group.1 + area);
        }
        let groups = groups.into_values().filter(|group| group.1 > 0.0);
        StarSpectrum::Thermal(groups.map(|(sum, area)| (sum / area, area)).collect())
    }

    /// The isotropic equivalent of the bare star as seen from `direction`.
    pub fn seen_from(&self, direction: DVec3) -> StarSpectrum {
        match self.local {
            Some(_) => self.patches(|normal| self.limb.pattern(normal.dot(direction))),
            None => self.spectrum.clone(),
        }
    }

    /// L_λ of a star that is everywhere like the point with this `normal`.
    #[inline]
    pub fn luminosity(&self, wavelength: f64, normal: DVec3) -> f64 {
        match &self.spectrum {
            StarSpectrum::Thermal(_) => self.area * thermal_flux(wavelength, self.temperature_at(normal)),
            StarSpectrum::Tabulated(rows, _) => look_up(rows, wavelength).map_or(0.0, |found| found.1),
        }
    }

    /// A wavelength drawn by energy from the spectrum of one point.
    pub fn draw_wavelength(&self, normal: DVec3, rng: &mut Pcg64Mcg) -> f64 {
        if let StarSpectrum::Tabulated(rows, cdf) = &self.spectrum {
            let row = cdf.entry_at(uniform(rng) * cdf.total());
            let (low, high, ramp) = (rows[row], rows[row + 1], uniform(rng).sqrt());
            return low.0
                + (high.0 - low.0)
                    * if uniform(rng) * (low.1 + high.1) < high.1 { ramp } else { 1.0 - ramp };
        }
        // x³/(eˣ − 1) is a sum of gamma densities x³e^(−kx) with the weights 1/k⁴.
        let mut left = uniform(rng) * PI.powi(4) / 90.0;
        let term = (1..1000).map(f64::from).find(|k| {
            left -= k.powi(-4);
            left <= 0.0
        });
        let x = -(0..4).map(|_| uniform(rng)).product::<f64>().ln() / term.unwrap_or(1000.0);
        SECOND_RADIATION / (x * self.temperature_at(normal))
    }
}
