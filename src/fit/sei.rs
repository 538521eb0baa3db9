//! Scattering lines of a spherical wind by the Sobolev method with exact integration (SEI; Lamers, Cerruti-Sola &
//! Perinotto 1987).
//!
//! This is the low-fidelity model of a fit. It takes a millisecond, and is smooth in every parameter.
//! Lengths are in stellar radii and speeds in units of c. A line resonates where ln λ = ln λ₀ − n·v.

use std::f64::consts::FRAC_PI_2;

use glam::DVec3;

use crate::model::Wind;
use crate::numerics::sort_by_number;
use crate::photosphere::{Residual, bracket};
use crate::plasma::Matter;
use crate::transport::escape_probability;
use crate::units::constants::LIGHT_SPEED;

// The transport corrects this model, so these change the cost of a fit, and its result only within the errors.

/// The radial intervals on which the wind is tabulated.
const NODES: usize = 40;
/// The directions of the source function that miss the star, and those that come from it.
const SKY_DIRECTIONS: usize = 8;
const STAR_DIRECTIONS: usize = 4;
/// The rays that end on the star, and those that pass it.
const CORE_RAYS: usize = 6;
const ENVELOPE_RAYS: usize = 16;
const RAY_STEPS: usize = 36;
const MAX_LINES: usize = 48;
/// Lines with a lower mean optical depth are left out.
const MIN_OPTICAL_DEPTH: f64 = 1e-4;
/// The profile is 0 beyond this many Doppler widths.
const WING: f64 = 3.0;

/// The fraction of a line's profile below x Doppler widths. It is erf's to 3%, and has no tails.
#[inline]
fn cumulative_profile(x: f64) -> f64 {
    let y = (x / WING).clamp(-1.0, 1.0);
    let s = y * y;
    // The integral of (1 − y²)⁸, whose variance is that of a Gaussian to 5%.
    let terms = [1.0 / 17.0, -8.0 / 15.0, 28.0 / 13.0, -56.0 / 11.0, 70.0 / 9.0, -8.0, 5.6, -8.0 / 3.0, 1.0];
    0.5 + y * terms.iter().fold(0.0, |sum, term| sum * s + term) * (109_395.0 / 65_536.0)
}

/// A node, and the fraction of the way to the next.
#[derive(Clone, Copy)]
struct SeiPoint(usize, f64);

impl SeiPoint {
    #[inline]
    fn of(self, values: &[f64]) -> f64 {
        values[self.0] + (values[self.0 + 1] - values[self.0]) * self.1
    }
}

struct SeiLine {
    ln_lambda: f64,
    /// At each node, r² τ |d(n·v)/ds|, where τ is the Sobolev optical depth.
    opacities: Vec<f64>,
    /// At each node, r³ times the source function.
    sources: Vec<f64>,
}

/// A spherical wind whose lines only scatter.
///
/// The source function is Sobolev's, S = ⟨β I⟩/⟨β⟩ (Castor 1970). The means are over the direction cosine μ,
/// β = (1 − e^−τ)/τ is the escape probability, and I is the incident intensity after the bluer lines. The optical
/// depth is τ = χ/|μ² dv/dr + (1 − μ²) v/r|, where χ is the line's integrated opacity.
///
/// The transfer equation dI/dz = χ φ(ln λ − ln λ₀ + n·v) (S − I) is then integrated along rays without Sobolev's
/// approximation, for a profile φ as wide as the turbulence. The flux is ∫ I 2p dp over the impact parameters p.
pub(super) struct Sei<'a> {
    /// 1 − 1/r of the outer edge. The nodes are even in the root of that.
    height: f64,
    speeds: Vec<f64>,
    slopes: Vec<f64>,
    widths: Vec<f64>,
    /// From blue to red.
    lines: Vec<SeiLine>,
    max_speed: f64,
    limb_darkening: f64,
    star: Option<&'a Residual>,
}

impl<'a> Sei<'a> {
    /// For the lines that can reach a `window` in Å.
    pub fn new(
        wind: &Wind,
        matter: &Matter,
        window: [f64; 2],
        limb_darkening: f64,
        star: Option<&'a Residual>,
    ) -> Self {
        let (radius, max_speed) = (wind.star_radius(), (wind.max_speed() / LIGHT_SPEED).max(1e-7));
        let height = 1.0 - radius / wind.outer_radius();
        let (speeds, slopes, widths, lines) = Default::default();
        let mut sei = Self { height, speeds, slopes, widths, lines, max_speed, limb_darkening, star };
        // Nodes stay a little inside the wind's edges.
        let radii: Vec<f64> = (0..=NODES)
            .map(|node| sei.radius((node as f64 / NODES as f64).clamp(0.01, 1.0 - 1e-7)))
            .collect();
        let speed = |r: f64| wind.velocity(DVec3::Z * r * radius).z / LIGHT_SPEED;
        let centres: Vec<f64> = (0..wind.cells()).map(|cell| wind.centre(cell).length() / radius).collect();
        let of_cells = |r: f64, value: &dyn Fn(usize) -> f64| {
            let (low, high, fraction) = bracket(&centres, |centre| *centre, r);
            value(low) + (value(high) - value(low)) * fraction
        };
        for &r in &radii {
            sei.speeds.push(speed(r));
            sei.slopes.push((speed(r) - speed(r - 0.05 * (r - 1.0))) / (0.05 * (r - 1.0)));
            sei.widths.push(of_cells(r, &|cell| wind.turbulence(cell)) / LIGHT_SPEED);
        }
        let column = |r: &f64| {
            wind.matter(DVec3::Z * r * radius).map_or(0.0, |gas| gas.1) * r * r * radius / LIGHT_SPEED
        };
        let (columns, all): (Vec<f64>, _) = (radii.iter().map(column).collect(), matter.line_wavelengths());
        let [first, last] = [window[0] * (1.0 - 1.5 * max_speed), window[1] * (1.0 + 1.5 * max_speed)]
            .map(|end| all.partition_point(|line| *line < end));
        let line = |line: usize| {
            let opacity =
                |(r, column): (&f64, &f64)| column * of_cells(*r, &|cell| matter.line_strength(line, cell));
            SeiLine {
                ln_lambda: all[line].ln(),
                opacities: radii.iter().zip(&columns).map(opacity).collect(),
                sources: Vec::new(),
            }
        };
        let strength = |line: &SeiLine| line.opacities.iter().sum::<f64>() / (NODES as f64 * max_speed);
        let mut lines: Vec<SeiLine> =
            (first..last).map(line).filter(|line| strength(line) > MIN_OPTICAL_DEPTH).collect();
        sort_by_number(&mut lines, |line| -strength(line));
        lines.truncate(MAX_LINES);
        sort_by_number(&mut lines, |it| it.ln_lambda);
        for line in lines {
            let sources = radii.iter().map(|r| r.powi(3) * sei.source_function(&line, *r)).collect();
            sei.lines.push(SeiLine { sources, ..line });
        }
        sei
    }

    fn radius(&self, fraction: f64) -> f64 {
        (1.0 - self.height * fraction * fraction).recip()
    }

    #[inline]
    fn place(&self, radius: f64) -> SeiPoint {
        let place = (NODES as f64 * ((1.0 - radius.recip()) / self.height).max(0.0).sqrt()).min(NODES as f64);
        let node = (place as usize).min(NODES - 1);
        SeiPoint(node, place - node as f64)
    }

    /// n·v at the height z along a ray.
    #[inline]
    fn projected(&self, impact: f64, z: f64) -> f64 {
        let radius = (impact * impact + z * z).sqrt();
        self.place(radius).of(&self.speeds) * z / radius
    }

    fn optical_depth(&self, line: &SeiLine, radius: f64, mu: f64) -> f64 {
        let place = self.place(radius);
        let gradient = mu * mu * place.of(&self.slopes) + (1.0 - mu * mu) * place.of(&self.speeds) / radius;
        place.of(&line.opacities) / (radius * radius * gradient.abs().max(1e-30))
    }

    /// The intensity of the star's disc at an impact parameter, over its mean.
    fn disc(&self, impact: f64) -> f64 {
        let u = self.limb_darkening;
        3.0 * (1.0 - u * (1.0 - (1.0 - impact * impact).max(0.0).sqrt())) / (3.0 - u)
    }

    fn stellar_flux(&self, ln_lambda: f64) -> f64 {
        self.star.map_or(1.0, |star| star.at(ln_lambda))
    }

    /// The intensity that reaches a line at a radius from the direction μ, after the bluer lines.
    fn incident(&self, line: &SeiLine, radius: f64, mu: f64) -> f64 {
        let (impact, end) = (radius * (1.0 - mu * mu).sqrt(), radius * mu);
        let (ln_lambda, on_star) = (line.ln_lambda - self.projected(impact, end), impact < 1.0 && mu > 0.0);
        let start = if on_star {
            (1.0 - impact * impact).sqrt()
        } else {
            -(self.radius(1.0).powi(2) - impact * impact).max(0.0).sqrt()
        };
        let mut intensity = if on_star { self.disc(impact) * self.stellar_flux(ln_lambda) } else { 0.0 };
        let slowest = self.projected(impact, start);
        for other in
            self.lines.iter().filter(|other| other.ln_lambda - ln_lambda > slowest - 0.1 * self.max_speed)
        {
            let (goal, mut ends) = (other.ln_lambda - ln_lambda, [start, end]);
            for _ in 0..16 {
                let middle = ends[0].midpoint(ends[1]);
                ends[usize::from(self.projected(impact, middle) > goal)] = middle;
            }
            let there = impact.hypot(ends[0]);
            // A resonance fades as it leaves the wind, so that few directions still give a smooth mean.
            let fraction = (0.5 + (goal - slowest) / (0.2 * self.max_speed)).clamp(0.0, 1.0);
            let absorbed = -fraction * (-self.optical_depth(other, there, ends[0] / there)).exp_m1();
            intensity += absorbed * (self.place(there).of(&other.sources) / there.powi(3) - intensity);
        }
        intensity
    }

    fn source_function(&self, line: &SeiLine, radius: f64) -> f64 {
        let (limb, mut sums) = ((1.0 - radius.powi(-2)).sqrt(), [0.0, 1e-300]);
        for ([low, high], count) in
            [[-1.0, limb], [limb, 1.0]].into_iter().zip([SKY_DIRECTIONS, STAR_DIRECTIONS])
        {
            let step = (high - low) / count as f64;
            for mu in (0..count).map(|index| low + step * (index as f64 + 0.5)) {
                let weight = step * escape_probability(self.optical_depth(line, radius, mu));
                sums = [sums[0] + weight * self.incident(line, radius, mu), sums[1] + weight];
            }
        }
        sums[0] / sums[1]
    }

    /// Integrates `intensity`, at ln λ = start + index × step, through the ascending `heights` of a ray.
    fn integrate_ray(&self, intensity: &mut [f64], [start, step]: [f64; 2], impact: f64, heights: &[f64]) {
        let speeds: Vec<f64> = heights.iter().map(|z| self.projected(impact, *z)).collect();
        for (ends, speeds) in heights.windows(2).zip(speeds.windows(2)) {
            let radius = (impact.hypot(ends[0]) * impact.hypot(ends[1])).sqrt();
            let place = self.place(radius);
            let width = place.of(&self.widths).hypot(0.5 * step);
            let (middle, half) =
                (speeds[0].midpoint(speeds[1]), (0.5 * (speeds[1] - speeds[0]).abs()).max(1e-3 * width));
            for line in &self.lines {
                let optical_depth =
                    place.of(&line.opacities) / (radius * radius) * (ends[1] - ends[0]) / (2.0 * half);
                let (source, centre) =
                    (place.of(&line.sources) / radius.powi(3), line.ln_lambda - middle - start);
                let [first, last] = [-1.0, 1.0].map(|side| {
                    (((centre + side * (half + WING * width)) / step).ceil() as usize).min(intensity.len())
                });
                for (index, intensity) in (first..).zip(&mut intensity[first..last]) {
                    let offset = index as f64 * step - centre;
                    let tau = optical_depth
                        * (cumulative_profile((offset + half) / width)
                            - cumulative_profile((offset - half) / width))
                        .max(0.0);
                    // e^−τ to 0.01, at a fraction of its cost.
                    let transmission =
                        (1.0 + tau * (1.0 + tau * (0.5 + tau * (1.0 / 6.0 + tau / 16.0)))).recip();
                    *intensity = source + (*intensity - source) * transmission;
                }
            }
        }
    }

    /// The flux over the continuum in `count` bins, which start at ln λ = `start` and are `step` wide.
    /// It is interpolated between wavelengths that are `own_step` apart.
    pub fn spectrum(&self, [start, step]: [f64; 2], count: usize, own_step: f64) -> Vec<f64> {
        let points = (step * count as f64 / own_step) as usize + 2;
        let star: Vec<f64> =
            (0..points).map(|index| self.stellar_flux(start + own_step * index as f64)).collect();
        let (outer, mut change) = (self.radius(1.0), vec![0.0; points]);
        let fractions = |count: usize| (0..=count).map(move |index| index as f64 / count as f64);
        let on_star = fractions(CORE_RAYS).map(|fraction| (FRAC_PI_2 * fraction).sin());
        let rings: Vec<f64> = on_star
            .chain(fractions(ENVELOPE_RAYS).skip(1).map(|fraction| outer.powf(fraction.powf(1.5))))
            .collect();
        for ring in rings.windows(2) {
            let impact = (0.5 * (ring[0] * ring[0] + ring[1] * ring[1])).sqrt();
            let height = |fraction: f64| match impact < 1.0 {
                true => (self.radius(fraction).powi(2) - impact * impact).sqrt(),
                false => impact * ((2.0 * fraction - 1.0) * (impact / outer).acos()).tan(),
            };
            let heights: Vec<f64> = fractions(RAY_STEPS).map(height).collect();
            let disc = if impact < 1.0 { self.disc(impact) } else { 0.0 };
            let mut intensity: Vec<f64> = star.iter().map(|flux| disc * flux).collect();
            self.integrate_ray(&mut intensity, [start, own_step], impact, &heights);
            for ((sum, intensity), flux) in change.iter_mut().zip(intensity).zip(&star) {
                *sum += (intensity - disc * flux) * (ring[1] * ring[1] - ring[0] * ring[0]);
            }
        }
        let flux = |bin: usize| {
            let place = (bin as f64 + 0.5) * step / own_step;
            let [wind, star] =
                [&change, &star].map(|values| SeiPoint(place as usize, place.fract()).of(values));
            // The star's lines may be finer than these points.
            (wind + star) * (self.stellar_flux(start + place * own_step) + 0.01) / (star + 0.01)
        };
        (0..count).map(flux).collect()
    }
}
