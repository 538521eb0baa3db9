//! The lines that a spectrum shows.

use std::ops::Range;

use super::pseudo_continuum::LineSeries;
use crate::atmosphere::blanketing::listed::stark_damping;
use crate::atmosphere::layer::Layer;
use crate::atmosphere::solver::ModelAtmosphere;
use crate::atmosphere::stark::profile::{STARK_REACH, StarkLine, StarkProfile};
use crate::atomic::{ANGSTROM_HERTZ, RYDBERG};
use crate::numerics::{parallel, sort_by_number};
use crate::units::constants::{LIGHT_SPEED, thermal_speed};

/// Below so many electrons per cm³, a line of H or He has only its natural damping. Its Stark wings are then below 10⁻⁶
/// of the continuum.
const FEWEST_ELECTRONS: f64 = 1e10;

/// The one term of He I whose fine structure is as wide as a line. For J = 2 and 1 together, and for J = 0: the energy
/// above the term's mean in 1/cm, and the share of its states.
const HELIUM_TRIPLET: (&str, [(f64, f64); 2]) = ("1s 2p 3Po", [(-0.115, 8.0 / 9.0), (0.921, 1.0 / 9.0)]);

/// Where the populations of a line come from.
#[derive(Clone, Copy)]
pub enum LineLevels {
    /// Two levels of its model atom.
    Atom([usize; 2]),
    /// It is a bulk line, which scatters. These are its entry in [`LineList::bulk_populations`] and its lower level,
    /// and the fraction of its upper level's decays by other lines.
    Bulk([usize; 2], f32),
}

pub struct ShownLine {
    pub ln_wavelength: f64,
    pub frequency: f64,
    pub ion: usize,
    pub levels: LineLevels,
    /// Its opacity summed over the Doppler speed, over the density and the population of its lower level.
    pub strength: f64,
    /// Its damping constant: the natural one, and that for each electron per cm³.
    pub damping: [f64; 2],
    /// The decays of its upper level by other lines, over its own.
    pub other_decays: f64,
    /// For a line of H or He: at each depth the share of it that is not dissolved, and any Stark profile.
    pub stark: Vec<(f64, Option<StarkProfile>)>,
}

/// What a spectrum may choose without a new iteration.
pub(crate) struct LineChoice {
    /// The atomic numbers of the elements whose lines show.
    pub elements: Vec<usize>,
    /// The microturbulence at all depths, in place of that of the structure.
    pub turbulence: Option<f64>,
}

pub struct LineList {
    /// Those of H and He, which reach far, and the rest. Both ascend in wavelength.
    broad: Vec<ShownLine>,
    narrow: Vec<ShownLine>,
    /// For each ion with bulk lines, the atoms per gram in one state, by level and depth.
    pub bulk_populations: Vec<Vec<f32>>,
    /// At each depth.
    turbulence: Vec<f64>,
}

/// The lines within a `reach` in cm/s of a `range` in ln λ.
fn near<'a>(lines: &'a [ShownLine], range: &Range<f64>, reach: f64) -> &'a [ShownLine] {
    let below = |end: f64| lines.partition_point(|line| line.ln_wavelength < end);
    &lines[below(range.start - reach / LIGHT_SPEED)..below(range.end + reach / LIGHT_SPEED)]
}

impl LineList {
    /// A metal line ends at this Doppler speed, cm/s. It changes the result in the wings of the strongest.
    pub const METAL_REACH: f64 = 3e8;

    /// Those that bear on a `range` in ln λ.
    ///
    /// A bulk line between computed levels lies at a wrong wavelength. It shows only beyond the Lyman edge, where no
    /// hot star can be observed and only the blocking counts.
    pub fn new(model: &ModelAtmosphere, range: &Range<f64>, choice: &LineChoice) -> Self {
        let is_shown = |element: usize| choice.elements.contains(&element);
        let (ions, layers) = (&model.atoms.species().ions, &model.state.layers);
        let reaches = |frequency: f64, reach: f64| {
            let (at, reach) = ((ANGSTROM_HERTZ / frequency).ln(), reach / LIGHT_SPEED);
            (range.start - reach..range.end + reach).contains(&at).then_some(at)
        };
        let (mut broad, mut narrow, mut bulk_populations) = (Vec::new(), Vec::new(), Vec::new());
        for (number, ion) in ions.iter().enumerate().filter(|(_, ion)| is_shown(ion.element)) {
            let (all, mut decays) = (&ion.transitions.between_levels, vec![0.0; ion.data.levels.len()]);
            all[..ion.transitions.radiative]
                .iter()
                .for_each(|line| decays[line.upper as usize] += line.decay);
            let (list, reach) =
                if ion.element <= 2 { (&mut broad, STARK_REACH) } else { (&mut narrow, Self::METAL_REACH) };
            for line in &all[..ion.data.lines.len()] {
                let Some(ln_wavelength) = reaches(line.gap, reach) else { continue };
                let [lower, upper] = [line.lower as usize, line.upper as usize];
                let is_split = |level: usize| {
                    ion.data.name == "He I" && ion.data.levels[level].label == HELIUM_TRIPLET.0
                };
                let sign = f64::from(is_split(upper)) - f64::from(is_split(lower));
                for &(offset, share) in if sign == 0.0 { &[(0.0, 1.0)][..] } else { &HELIUM_TRIPLET.1 } {
                    let frequency = line.gap + sign * offset * LIGHT_SPEED;
                    list.push(ShownLine {
                        ln_wavelength: ln_wavelength + (line.gap / frequency).ln(),
                        frequency,
                        ion: number,
                        levels: LineLevels::Atom([lower, upper]),
                        strength: share * line.strength * ion.atoms_per_gram,
                        damping: [
                            decays[lower] + decays[upper],
                            stark_damping(ion, ion.data.levels[upper].energy),
                        ],
                        other_decays: decays[upper] / line.decay.max(f64::MIN_POSITIVE) - 1.0,
                        stark: Vec::new(),
                    });
                }
            }
        }
        for listed in
            model.atoms.bulk.iter().flat_map(|bulk| &bulk.ions).filter(|it| is_shown(ions[it.number].element))
        {
            let Some(populations) = listed.populations(&ions[listed.number], layers) else { continue };
            for (level, line) in listed
                .levels
                .iter()
                .enumerate()
                .flat_map(|(at, level)| level.lines.iter().map(move |line| (at, line)))
            {
                let is_visible = !line.is_in_atom && (line.is_measured || line.frequency > RYDBERG);
                let Some(ln_wavelength) = reaches(line.frequency, Self::METAL_REACH).filter(|_| is_visible)
                else {
                    continue;
                };
                narrow.push(ShownLine {
                    ln_wavelength,
                    frequency: line.frequency,
                    ion: listed.number,
                    levels: LineLevels::Bulk([bulk_populations.len(), level], line.fluorescence),
                    strength: line.strength.into(),
                    damping: line.damping.map(f64::from),
                    other_decays: (line.fluorescence / (1.0 - line.fluorescence)).into(),
                    stark: Vec::new(),
                });
            }
            bulk_populations.push(populations);
        }
        let turbulence = model.state.structure.turbulence.iter().map(|own| choice.turbulence.unwrap_or(*own));
        let turbulence = Vec::from_iter(turbulence);
        parallel::for_each_part(broad.iter_mut(), |_, line| {
            line.stark = stark_profiles(model, line, &turbulence)
        });
        [&mut broad, &mut narrow]
            .into_iter()
            .for_each(|lines| sort_by_number(lines, |line| line.ln_wavelength));
        Self { broad, narrow, bulk_populations, turbulence }
    }

    /// The Doppler parameter of an atom of this `mass`.
    pub fn doppler(&self, depth: usize, temperature: f64, mass: f64) -> f64 {
        thermal_speed(temperature, mass).hypot(self.turbulence[depth])
    }

    /// Those that may reach a `range` in ln λ.
    pub fn near(&self, range: &Range<f64>) -> impl Iterator<Item = &ShownLine> + Clone {
        near(&self.broad, range, STARK_REACH).iter().chain(near(&self.narrow, range, Self::METAL_REACH))
    }

    /// The mass of the heaviest atom that has a line.
    pub fn heaviest(&self, model: &ModelAtmosphere) -> f64 {
        self.broad
            .iter()
            .chain(&self.narrow)
            .map(|line| model.atoms.species().ions[line.ion].mass)
            .fold(0.0, f64::max)
    }
}

fn stark_profiles(
    model: &ModelAtmosphere,
    line: &ShownLine,
    turbulence: &[f64],
) -> Vec<(f64, Option<StarkProfile>)> {
    let (LineLevels::Atom(levels), ion) = (line.levels, &model.atoms.species().ions[line.ion]) else {
        return Vec::new();
    };
    let stark = StarkLine::new(ion, levels, line.frequency, line.damping[0]);
    let at_depth = |(depth, layer): (usize, &Layer)| {
        let (electrons, temperature) = (layer.solution.electrons, layer.temperature());
        let series = LineSeries::new(ion, levels[0], electrons);
        let doppler = thermal_speed(temperature, ion.mass).hypot(turbulence[depth]);
        let profile = stark
            .as_ref()
            .filter(|_| electrons > FEWEST_ELECTRONS)
            .map(|stark| stark.profile(electrons, temperature, doppler));
        (1.0 - series.map_or(0.0, |series| series.dissolved(line.frequency)), profile)
    };
    model.state.layers.iter().enumerate().map(at_depth).collect()
}
