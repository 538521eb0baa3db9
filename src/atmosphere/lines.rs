//! The mean intensity in the lines of the model atoms.

use super::layer::Layer;
use super::structure::Structure;
use super::transfer::comoving::{DopplerProfile, LineGroup};
use super::transfer::continuum::{ContinuumField, NodeField};
use super::transfer::rays::ImpactRay;
use crate::numerics::parallel;
use crate::numerics::simd::LANES;
use crate::plasma::equilibrium::equations::Equations;
use crate::plasma::equilibrium::frequencies::{FrequencyGrid, FrequencyIndex};
use crate::plasma::equilibrium::terms::Radiative;
use crate::plasma::rates::edge::RADIANCE;
use crate::units::constants::LIGHT_SPEED;

/// A line has the mean intensity of the continuum while its optical depth is below this, in the gas above the second
/// optical depth of the continuum. They change the result by about the first.
const THIN_LINE: f64 = 0.02;
const OPAQUE_CONTINUUM: f64 = 3.0;

/// The occupation number at a frequency, from the one in the middle of its node at the same radiation temperature.
pub(super) fn occupation_at(grid: &FrequencyGrid, at: FrequencyIndex, in_middle: f64) -> f64 {
    if at.ratio == 0.0 || in_middle <= 0.0 {
        return 0.0;
    }
    (in_middle.recip().ln_1p() * (1.0 + at.offset / grid.middles[at.node])).exp_m1().recip()
}

/// For each line by its number, and then for each depth: the pair of
/// [`LocalRadiation::line_transfer`](crate::plasma::equilibrium::inputs::LocalRadiation::line_transfer).
///
/// That is 1 − Λ* and J̄ − Λ*S, for the diagonal Λ* of the Λ operator (Rybicki & Hummer 1991). It is empty for a thin line.
pub(super) type LineFields = Vec<Vec<[f64; 2]>>;

pub(super) struct LineProblem<'a> {
    pub equations: &'a Equations,
    pub structure: &'a Structure,
    pub rays: &'a [ImpactRay],
    pub layers: &'a [Layer],
    pub continuum: &'a ContinuumField,
}

impl LineProblem<'_> {
    /// What the lines of some `ions` add to r²H in the shell of a depth point, for their solved `fields`.
    pub fn net_emission(&self, ions: impl Iterator<Item = usize>, fields: &LineFields, depth: usize) -> f64 {
        let Self { equations, structure, continuum, .. } = self;
        let of_line = |(ion, line): (usize, &Radiative)| {
            let mean = continuum.nodes[depth][line.frequency.node].mean;
            let thin = || [1.0, occupation_at(&equations.grid, line.frequency, mean)];
            let [escape, incoming] =
                fields.get(line.number).and_then(|field| field.get(depth).copied()).unwrap_or_else(thin);
            let [opacity, source] = self.gas(ion, line, depth);
            opacity * (escape * source - incoming) * line.gap.powi(4)
        };
        let lines = ions.flat_map(|ion| equations.atoms[ion].lines.iter().map(move |line| (ion, line)));
        let volume = structure.radius[depth].powi(2) * structure.thickness(depth);
        RADIANCE / LIGHT_SPEED * volume * lines.map(of_line).sum::<f64>()
    }

    /// The opacity of a line summed over the Doppler speed, and its source function.
    fn gas(&self, ion: usize, line: &Radiative, depth: usize) -> [f64; 2] {
        let [population, source] = self.layers[depth].line(ion, line.levels);
        [line.strength * population * self.structure.density[depth], source]
    }

    /// `widths` is the range of Doppler speeds over which each shell absorbs.
    fn is_thick(&self, ion: usize, line: &Radiative, widths: &[f64]) -> bool {
        let (mut own, mut continuum) = (0.0, 0.0);
        for (depth, width) in widths.iter().enumerate() {
            let thickness = self.structure.thickness(depth);
            own += self.gas(ion, line, depth)[0] * thickness / width;
            continuum += self.continuum.nodes[depth][line.frequency.node].opacity * thickness;
            if own > THIN_LINE || continuum > OPAQUE_CONTINUUM {
                break;
            }
        }
        own > THIN_LINE && line.frequency.ratio > 0.0
    }

    fn solve_group(&self, lines: &[(usize, &Radiative)], profile: &DopplerProfile) -> LineFields {
        let mut group = LineGroup::new(self.layers.len());
        for lane in 0..LANES {
            let (ion, line) = lines[lane.min(lines.len() - 1)];
            for depth in 0..self.layers.len() {
                let NodeField { mean, opacity, emission, .. } =
                    self.continuum.nodes[depth][line.frequency.node];
                let to_line = occupation_at(&self.equations.grid, line.frequency, mean) / mean.max(1e-300);
                [group.opacity[depth].0[lane], group.source[depth].0[lane]] = self.gas(ion, line, depth);
                group.continuum_opacity[depth].0[lane] = opacity;
                group.continuum_emission[depth].0[lane] = emission * to_line;
            }
        }
        let solved = group.solve(self.rays, profile);
        let of_lane = |lane: usize| {
            let pairs = solved.iter().zip(&group.source).map(|([mean, escape], source)| {
                let (mean, source) = (mean.0[lane].max(0.0), source.0[lane]);
                // Any Λ* gives the same solution, but the rate J̄ − Λ*S must not be negative.
                let escape = escape.0[lane].max(1.0 - mean / source);
                [escape, (mean - source + escape * source).max(0.0)]
            });
            pairs.collect()
        };
        (0..lines.len()).map(of_lane).collect()
    }

    /// Solves the lines that are thick, or were so in the `old` fields. The frequencies suit the `typical` depth point.
    pub fn solve(&self, old: &LineFields, typical: usize) -> LineFields {
        let (Equations { setup, atoms, .. }, structure) = (self.equations, self.structure);
        let temperatures = Vec::from_iter(self.layers.iter().map(Layer::temperature));
        let of_elements = parallel::map(&setup.species.elements, |ions| {
            let mass = setup.species.ions[ions.start].mass;
            let width = |depth: usize| {
                2.0 * structure.doppler(depth, temperatures[depth], mass)
                    + structure.gradient_along(depth, 0.5) * structure.thickness(depth)
            };
            let widths = Vec::from_iter((0..structure.len()).map(width));
            let lines = ions.clone().flat_map(|ion| atoms[ion].lines.iter().map(move |line| (ion, line)));
            let thick = lines.filter(|&(ion, line)| {
                old.get(line.number).is_some_and(|field| !field.is_empty())
                    || self.is_thick(ion, line, &widths)
            });
            (Vec::from_iter(thick), DopplerProfile::new(structure, &temperatures, mass, typical))
        });
        let groups = of_elements
            .iter()
            .flat_map(|(lines, profile)| lines.chunks(LANES).map(move |lines| (lines, profile)));
        let groups = Vec::from_iter(groups);
        let solved = parallel::map(&groups, |(lines, profile)| self.solve_group(lines, profile));
        let mut fields = vec![Vec::new(); atoms.iter().map(|atom| atom.lines.len()).sum()];
        for ((lines, _), solved) in groups.iter().zip(solved) {
            lines.iter().zip(solved).for_each(|((_, line), field)| fields[line.number] = field);
        }
        fields
    }
}
