//! Scattering lines in a spherical wind, in a millisecond: Sobolev's source function with exact
//! integration along rays (SEI). It is smooth in every parameter, and only steers the fit.
//!
//! Lengths are in stellar radii and speeds in units of c. A line is met where ln λ = ln λ₀ − n·v.

use std::f64::consts::FRAC_PI_2;

use glam::DVec3;

use crate::model::Wind;
use crate::photosphere::Residual;
use crate::plasma::Matter;
use crate::transport::escape_probability;
use crate::units::constants::LIGHT_SPEED;

const NODES: usize = 40;
/// The directions on each side of the star's limb.
const DIRECTIONS: [usize; 2] = [8, 4];
/// The rays that end on the star, and those that pass it.
const RAYS: [usize; 2] = [6, 16];
const STEPS: usize = 36;
const MOST_LINES: usize = 48;
const FAINTEST: f64 = 1e-4;
/// The profile is 0 beyond this many Doppler widths.
const WING: f64 = 3.0;

/// The share of a line's profile below x Doppler widths. It is erf's to 3%, and has no tails.
#[inline]
fn below(x: f64) -> f64 {
    let y = (x / WING).clamp(-1.0, 1.0);
    let s = y * y;
    // The integral of (1 − y²)⁸, whose variance is that of a Gaussian to 5%.
    let terms = [1.0 / 17.0, -8.0 / 15.0, 28.0 / 13.0, -56.0 / 11.0, 70.0 / 9.0, -8.0, 5.6, -8.0 / 3.0, 1.0];
    0.5 + y * terms.iter().fold(0.0, |sum, term| sum * s + term) * (109_395.0 / 65_536.0)
}

/// A place between two nodes.
#[derive(Clone, Copy)]
struct SeiPoint(usize, f64);

impl SeiPoint {
    #[inline]
    fn of(self, values: &[f64]) -> f64 {
        values[self.0] + (values[self.0 + 1] - values[self.0]) * self.1
    }
}

struct SeiLine {
    logarithm: f64,
    /// At each node, r² times the Sobolev depth and the gradient, and r³ times the source function.
    depths: Vec<f64>,
    sources: Vec<f64>,
}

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
        let (height, blank) = (1.0 - radius / wind.outer_radius(), Vec::new);
        let mut sei = Self {
            height,
            speeds: blank(),
            slopes: blank(),
            widths: blank(),
            lines: Vec::new(),
            max_speed,
            limb_darkening,
            star,
        };
        // Nodes stay a little inside the wind's edges.
        let radii: Vec<f64> = (0..=NODES)
            .map(|node| sei.radius((node as f64 / NODES as f64).clamp(0.01, 1.0 - 1e-7)))
            .collect();
        let speed = |r: f64| wind.velocity(DVec3::Z * r * radius).z / LIGHT_SPEED;
        let centres: Vec<f64> = (0..wind.cells()).map(|cell| wind.centre(cell).length() / radius).collect();
        let of_cells = |r: f64, value: &dyn Fn(usize) -> f64| {
            let above = centres.partition_point(|centre| *centre < r);
            let (low, high) = (above.saturating_sub(1), above.min(centres.len() - 1));
            let share = if centres[high] > centres[low] {
                (r - centres[low]) / (centres[high] - centres[low])
            } else {
                0.0
            };
            value(low) + (value(high) - value(low)) * share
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
            let depth =
                |(r, column): (&f64, &f64)| column * of_cells(*r, &|cell| matter.line_strength(line, cell));
            SeiLine {
                logarithm: all[line].ln(),
                depths: radii.iter().zip(&columns).map(depth).collect(),
                sources: Vec::new(),
            }
        };
        let strength = |line: &SeiLine| line.depths.iter().sum::<f64>() / (NODES as f64 * max_speed);
        let mut lines: Vec<SeiLine> =
            (first..last).map(line).filter(|line| strength(line) > FAINTEST).collect();
        lines.sort_by(|a, b| strength(b).total_cmp(&strength(a)));
        lines.truncate(MOST_LINES);
        lines.sort_by(|a, b| a.logarithm.total_cmp(&b.logarithm));
        for line in lines {
            let sources = radii.iter().map(|r| r.powi(3) * sei.source_function(&line, *r)).collect();
            sei.lines.push(SeiLine { sources, ..line });
        }
        sei
    }

    fn radius(&self, share: f64) -> f64 {
        (1.0 - self.height * share * share).recip()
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

    fn depth(&self, line: &SeiLine, radius: f64, mu: f64) -> f64 {
        let place = self.place(radius);
        let gradient = mu * mu * place.of(&self.slopes) + (1.0 - mu * mu) * place.of(&self.speeds) / radius;
        place.of(&line.depths) / (radius * radius * gradient.abs().max(1e-30))
    }

    /// The intensity of the star's disc at an impact parameter, over its mean.
    fn disc(&self, impact: f64) -> f64 {
        let u = self.limb_darkening;
        3.0 * (1.0 - u * (1.0 - (1.0 - impact * impact).max(0.0).sqrt())) / (3.0 - u)
    }

    fn starlight(&self, logarithm: f64) -> f64 {
        self.star.map_or(1.0, |star| star.at(logarithm))
    }

    /// The light that meets a line at a radius from the direction μ, after the bluer lines.
    fn incident(&self, line: &SeiLine, radius: f64, mu: f64) -> f64 {
        let (impact, end) = (radius * (1.0 - mu * mu).sqrt(), radius * mu);
        let (logarithm, on_star) = (line.logarithm - self.projected(impact, end), impact < 1.0 && mu > 0.0);
        let start = if on_star {
            (1.0 - impact * impact).sqrt()
        } else {
            -(self.radius(1.0).powi(2) - impact * impact).max(0.0).sqrt()
        };
        let mut light = if on_star { self.disc(impact) * self.starlight(logarithm) } else { 0.0 };
        let slowest = self.projected(impact, start);
        for other in
            self.lines.iter().filter(|other| other.logarithm - logarithm > slowest - 0.1 * self.max_speed)
        {
            let (goal, mut ends) = (other.logarithm - logarithm, [start, end]);
            for _ in 0..16 {
                let middle = ends[0].midpoint(ends[1]);
                ends[usize::from(self.projected(impact, middle) > goal)] = middle;
            }
            let there = impact.hypot(ends[0]);
            // A resonance fades as it leaves the wind, so that few directions still give a smooth mean.
            let share = (0.5 + (goal - slowest) / (0.2 * self.max_speed)).clamp(0.0, 1.0);
            let absorbed = -share * (-self.depth(other, there, ends[0] / there)).exp_m1();
            light += absorbed * (self.place(there).of(&other.sources) / there.powi(3) - light);
        }
        light
    }

    fn source_function(&self, line: &SeiLine, radius: f64) -> f64 {
        let (limb, mut sums) = ((1.0 - radius.powi(-2)).sqrt(), [0.0, 1e-300]);
        for ([low, high], count) in [[-1.0, limb], [limb, 1.0]].into_iter().zip(DIRECTIONS) {
            let step = (high - low) / count as f64;
            for mu in (0..count).map(|index| low + step * (index as f64 + 0.5)) {
                let weight = step * escape_probability(self.depth(line, radius, mu));
                sums = [sums[0] + weight * self.incident(line, radius, mu), sums[1] + weight];
            }
        }
        sums[0] / sums[1]
    }

    /// Carries `light`, at ln λ = start + index × step, through the ascending `heights` of a ray.
    fn carry(&self, light: &mut [f64], [start, step]: [f64; 2], impact: f64, heights: &[f64]) {
        let speeds: Vec<f64> = heights.iter().map(|z| self.projected(impact, *z)).collect();
        for (ends, speeds) in heights.windows(2).zip(speeds.windows(2)) {
            let radius = (impact.hypot(ends[0]) * impact.hypot(ends[1])).sqrt();
            let place = self.place(radius);
            let width = place.of(&self.widths).hypot(0.5 * step);
            let (middle, half) =
                (speeds[0].midpoint(speeds[1]), (0.5 * (speeds[1] - speeds[0]).abs()).max(1e-3 * width));
            for line in &self.lines {
                let depth = place.of(&line.depths) / (radius * radius) * (ends[1] - ends[0]) / (2.0 * half);
                let (source, centre) =
                    (place.of(&line.sources) / radius.powi(3), line.logarithm - middle - start);
                let [first, last] = [-1.0, 1.0].map(|side| {
                    (((centre + side * (half + WING * width)) / step).ceil() as usize).min(light.len())
                });
                for (index, light) in (first..).zip(&mut light[first..last]) {
                    let offset = index as f64 * step - centre;
                    let tau =
                        depth * (below((offset + half) / width) - below((offset - half) / width)).max(0.0);
                    // e^−τ to 0.01, at a fraction of its cost.
                    let passed = (1.0 + tau * (1.0 + tau * (0.5 + tau * (1.0 / 6.0 + tau / 16.0)))).recip();
                    *light = source + (*light - source) * passed;
                }
            }
        }
    }

    /// The flux over the continuum in `count` bins, which start at ln λ = `start` and are `step` wide.
    /// It is interpolated between wavelengths that are `own` apart.
    pub fn spectrum(&self, [start, step]: [f64; 2], count: usize, own: f64) -> Vec<f64> {
        let points = (step * count as f64 / own) as usize + 2;
        let star: Vec<f64> = (0..points).map(|index| self.starlight(start + own * index as f64)).collect();
        let (outer, mut change) = (self.radius(1.0), vec![0.0; points]);
        let shares = |count: usize| (0..=count).map(move |index| index as f64 / count as f64);
        let on_star = shares(RAYS[0]).map(|share| (FRAC_PI_2 * share).sin());
        let rings: Vec<f64> =
            on_star.chain(shares(RAYS[1]).skip(1).map(|share| outer.powf(share.powf(1.5)))).collect();
        for ring in rings.windows(2) {
            let impact = (0.5 * (ring[0] * ring[0] + ring[1] * ring[1])).sqrt();
            let (heights, disc): (Vec<f64>, _) = if impact < 1.0 {
                (
                    shares(STEPS)
                        .map(|share| (self.radius(share).powi(2) - impact * impact).sqrt())
                        .collect(),
                    self.disc(impact),
                )
            } else {
                (
                    shares(STEPS)
                        .map(|share| impact * ((2.0 * share - 1.0) * (impact / outer).acos()).tan())
                        .collect(),
                    0.0,
                )
            };
            let mut light: Vec<f64> = star.iter().map(|flux| disc * flux).collect();
            self.carry(&mut light, [start, own], impact, &heights);
            for ((sum, light), flux) in change.iter_mut().zip(light).zip(&star) {
                *sum += (light - disc * flux) * (ring[1] * ring[1] - ring[0] * ring[0]);
            }
        }
        let flux = |bin: usize| {
            let place = (bin as f64 + 0.5) * step / own;
            let [wind, star] =
                [&change, &star].map(|values| SeiPoint(place as usize, place.fract()).of(values));
            // The star's lines may be finer than these points.
            (wind + star) * (self.starlight(start + place * own) + 0.01) / (star + 0.01)
        };
        (0..count).map(flux).collect()
    }
}
