//! The source function of a lone scattering line in closed form (Castor 1970).
//!
//! In a β law or a homologous wind without a continuum, such a line meets only the star's intensity I*.
//! Then S = ∮ β I* dΩ / ∮ β dΩ, with the escape probability β in each direction. The numbers of nodes
//! change the result, within its error bars.

use std::f64::consts::PI;
use std::ops::Range;

use glam::DVec3;

use crate::model::Impact;
use crate::plasma::{LineInteraction, Reemission};
use crate::transport::{Medium, escape_probability};
use crate::units::frames::Doppler;

/// The radii, and the directions on each side of the star's limb. A coarse ray has half of each.
const NODES: usize = 256;
const DIRECTIONS: u32 = 48;
/// More lines than this are left to the packets.
const MOST_LINES: usize = 16;

/// A line, and at ascending radii r³ times its source function.
#[derive(Clone)]
pub(super) struct ClosedLine {
    pub line: usize,
    nodes: Vec<[f64; 2]>,
}

/// With isotropic re-emission a line's intensity does not follow its optical depth along a ray. A source
/// function then stands for the emission that it would give with this escape probability, of a typical
/// gradient.
#[inline]
pub(super) fn isotropic_escape(medium: &Medium, line_opacity: f64, radius: f64) -> f64 {
    escape_probability(line_opacity * radius / (0.5 * medium.spread()).max(1e-100))
}

impl ClosedLine {
    /// Those of `lines` for which the closed form is exact. An energy of 1 is `unit` erg/s.
    pub fn among(medium: &Medium, lines: Range<usize>, unit: f64, is_coarse: bool) -> Vec<Self> {
        let (nodes, directions) = if is_coarse { (NODES / 2, DIRECTIONS / 2) } else { (NODES, DIRECTIONS) };
        let (grid, wavelengths) = (&medium.grid, medium.plasma.line_wavelengths());
        let holds = medium.widths.is_none()
            && lines.len() <= MOST_LINES
            && !medium.plasma.has_continuum()
            && medium.interaction == LineInteraction::Scatter
            && medium.surface.on_impact == Impact::Absorb
            && grid.wind.law().is_some();
        let is_lone = |line: &usize| {
            *line == 0
                || wavelengths[line - 1] * (1.0 + grid.max_speed)
                    < wavelengths[*line] * (1.0 - grid.max_speed)
        };
        let close = |line: usize| {
            let node = |radius: f64| {
                [radius, radius.powi(3) * source_function(medium, line, radius, directions) / unit]
            };
            Self { line, nodes: medium.shell_radii(nodes).into_iter().map(node).collect() }
        };
        lines.filter(|line| holds && is_lone(line)).map(close).collect()
    }

    #[inline]
    pub fn at(&self, radius: f64) -> f64 {
        let below = self.nodes[1..self.nodes.len() - 1].partition_point(|node| node[0] <= radius);
        let ([inner, first], [outer, second]) = (self.nodes[below], self.nodes[below + 1]);
        first + (second - first) * (radius - inner) / (outer - inner)
    }
}

fn source_function(medium: &Medium, line: usize, radius: f64, directions: u32) -> f64 {
    let (position, surface) = (DVec3::Z * radius, &medium.surface);
    let (velocity, gradient) = medium.grid.motion(position);
    let line_opacity =
        medium.grid.matter(position).map_or(0.0, |(cell, density)| medium.line_opacity(line, cell, density));
    let limb = (1.0 - radius.powi(-2)).max(0.0).sqrt();
    let (mut absorbed, mut escaping) = (0.0, 0.0);
    for [low, high] in [[-1.0, limb], [limb, 1.0]] {
        let step = (high - low) / f64::from(directions);
        for mu in (0..directions).map(|index| low + step * (f64::from(index) + 0.5)) {
            let direction = DVec3::new((1.0 - mu * mu).sqrt(), 0.0, mu);
            let Doppler(doppler) = Doppler::new(direction, velocity);
            let slope = direction.dot(gradient * direction).abs().max(1e-100);
            // The comoving solid angle is larger by 1/D², and the comoving νI_ν by D⁴.
            let weight = 0.5 * step * escape_probability(line_opacity * doppler * doppler / slope)
                / (doppler * doppler);
            escaping += weight;
            if mu > limb {
                let on_star = (1.0 - radius * radius * (1.0 - mu * mu)).max(1e-12).sqrt();
                let wavelength = medium.plasma.line_wavelengths()[line] * doppler;
                let starlight =
                    surface.luminosity(wavelength, DVec3::Z) * wavelength * surface.limb.intensity(on_star)
                        / PI;
                absorbed += weight * doppler.powi(4) * starlight;
            }
        }
    }
    let is_isotropic = medium.reemission == Reemission::Isotropic;
    absorbed / if is_isotropic { isotropic_escape(medium, line_opacity, radius) } else { escaping }
}
