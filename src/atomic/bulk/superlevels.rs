//! Small model atoms for the ions that have only bulk lines (Anderson 1989).
//!
//! Levels of like energy form one superlevel, within which they keep their Boltzmann ratios at the temperature at
//! which the ion abounds. All lines between two superlevels act in the rate equations as one. The constants change
//! the result.

use std::collections::{BTreeMap, HashSet};

use super::ion::{BulkIon, BulkLevel, BulkLine};
use crate::atomic::cross_section::CrossSection;
use crate::atomic::ion::{ALLOWED_DECAY, DECAY, Ion, Level, WIDEST_TERM};
use crate::numerics::sort_by_number;
use crate::units::constants::LIGHT_SPEED;

/// In a wind, an ion abounds where its ionisation energy is about this many kT.
const BINDING_OVER_KT: f64 = 20.0;
/// A superlevel spans this fraction of its own energy, but at most the second of the ionisation energy.
const RELATIVE_WIDTH: f64 = 0.35;
const GREATEST_WIDTH: f64 = 0.1;
/// Below this fraction of the ionisation energy, a metastable level has the ground term's cross-section at its edge. Above
/// the second, no level is metastable.
const GROUND_CONFIGURATION: f64 = 0.25;
const HIGHEST_METASTABLE: f64 = 0.6;
/// A model atom has a listed level if it has one within this energy, Hz. That is 100 per cm.
const SAME_LEVEL: f64 = 3e12;

/// The place of a listed level in a model atom.
#[derive(Clone, Copy)]
pub(crate) struct ModelLevel {
    /// The same level, or else the highest one below it.
    pub index: u32,
    /// The energy above that, which is 0 for the same level.
    pub excess: f64,
    /// The population of one of its states over one of that level's.
    pub boltzmann: f64,
}

fn boltzmann(ion: &Ion, excess: f64) -> f64 {
    (-BINDING_OVER_KT * excess / ion.ionisation).exp()
}

impl BulkIon {
    /// For each level, its place in a `model` atom. Only an atom with lines of its own has the same levels.
    pub fn places_in(&self, model: &Ion) -> Vec<ModelLevel> {
        let place = |listed: &BulkLevel| {
            let below = |energy: f64| model.levels.partition_point(|level| level.energy <= energy);
            let distance = |index: &usize| {
                let level = &model.levels[*index];
                (level.energy - listed.energy).abs()
                    + if level.weight == listed.weight { 0.0 } else { SAME_LEVEL }
            };
            let near = below(listed.energy - SAME_LEVEL)..below(listed.energy + SAME_LEVEL);
            let same =
                near.filter(|_| !model.lines.is_empty()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
            let index = same.unwrap_or(below(listed.energy).max(1) - 1);
            let excess = if same.is_some() { 0.0 } else { listed.energy - model.levels[index].energy };
            ModelLevel { index: index as u32, excess, boltzmann: boltzmann(model, excess) }
        };
        self.levels.iter().map(place).collect()
    }

    pub fn frequency(&self, line: &BulkLine) -> f64 {
        self.levels[line.upper as usize].energy - self.levels[line.lower as usize].energy
    }

    /// The Einstein coefficient A of a line, in 1/s.
    pub fn decay_rate(&self, line: &BulkLine) -> f64 {
        DECAY * f64::from(line.gf) * (self.frequency(line) / LIGHT_SPEED).powi(2)
            / self.levels[line.upper as usize].weight
    }

    /// Tells whether a `model` atom has a line among its own, from the `places` of the levels in it.
    pub fn in_model_atom(&self, model: &Ion, places: &[ModelLevel]) -> impl Fn(&BulkLine) -> bool {
        let own = HashSet::<_>::from_iter(model.lines.iter().map(|line| [line.lower, line.upper]));
        move |line| {
            let [lower, upper] = [line.lower, line.upper].map(|level| places[level as usize]);
            lower.excess + upper.excess == 0.0 && own.contains(&[lower.index, upper.index])
        }
    }

    /// The energy of the lowest level that has an allowed decay.
    fn first_decaying(&self) -> f64 {
        let mut decays = vec![0.0; self.levels.len()];
        self.lines.iter().for_each(|line| decays[line.upper as usize] += self.decay_rate(line));
        let decaying = self.levels.iter().zip(decays).filter(|(_, decay)| *decay > ALLOWED_DECAY);
        decaying.map(|(level, _)| level.energy).fold(f64::INFINITY, f64::min)
    }

    /// Gives a `model` atom these levels and lines, as superlevels and as hidden transitions between them.
    pub(super) fn replace_levels_of(&self, model: &mut Ion) {
        let (binding, ground) = (model.ionisation, model.levels[0].cross_section.clone());
        let at_edge = ground.at(binding, binding, model.charge);
        let metastable_below = self.first_decaying().min(HIGHEST_METASTABLE * binding);
        let mut bound = Vec::from_iter(self.levels.iter().filter(|level| level.energy < binding));
        sort_by_number(&mut bound, |level| level.energy);
        let mut levels = vec![Level { cross_section: ground, ..Level::new(0.0, 0.0, "") }];
        for listed in bound {
            let (start, energy) = (levels[levels.len() - 1].energy, listed.energy);
            let width = (RELATIVE_WIDTH * start).min(GREATEST_WIDTH * binding).max(WIDEST_TERM);
            if energy > start + width || (start < metastable_below) != (energy < metastable_below) {
                let mut level = Level::new(energy, 0.0, &format!("superlevel {}", levels.len()));
                if energy < metastable_below.min(GROUND_CONFIGURATION * binding) {
                    level.cross_section = CrossSection::PowerLaw { at_edge, slope: 3.0 };
                }
                levels.push(level);
            }
            let last = levels.len() - 1;
            levels[last].weight += listed.weight * boltzmann(model, energy - levels[last].energy);
        }
        levels[0].weight = levels[0].weight.max(1.0);
        model.metastable = levels.partition_point(|level| level.energy < metastable_below).max(1);
        (model.levels, model.collisions) = (levels, Vec::new());

        // Each sum of gf keeps the rate at which its lines decay.
        let (places, mut sums) = (self.places_in(model), BTreeMap::<[u32; 2], [f64; 2]>::new());
        for line in self.lines.iter().filter(|line| self.levels[line.upper as usize].energy < binding) {
            let [lower, upper] = [line.lower, line.upper].map(|level| places[level as usize]);
            let gap = model.levels[upper.index as usize].energy - model.levels[lower.index as usize].energy;
            if upper.index as usize >= model.metastable && gap > 0.0 {
                let gf = f64::from(line.gf) * upper.boltzmann * (self.frequency(line) / gap).powi(2);
                let sum = sums.entry([lower.index, upper.index]).or_default();
                *sum = [sum[0] + gf, sum[1] + gf * gf];
            }
        }
        model.components = sums.values().map(|[sum, squares]| (sum * sum / squares).max(1.0)).collect();
        let transition = |([lower, upper], [gf, _]): ([u32; 2], [f64; 2])| {
            model.transition(lower, upper, gf / model.levels[lower as usize].weight)
        };
        model.hidden = sums.into_iter().map(transition).collect();
    }
}
