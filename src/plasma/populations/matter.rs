//! The fixed inputs of a run's plasma, and the populations that they give in its cells.

use std::sync::Arc;

use xxhash_rust::xxh3::Xxh3;

use super::balance::GroundFractions;
use super::cell::Cell;
use super::clumps::{Clumps, clumping_factor};
use super::gas::{CellStates, Ionisation, Prescribed, excitation};
use super::table::PopulationTable;
use crate::atomic::{AtomicData, BulkLines, Element, ground_states};
use crate::error::Result;
use crate::model::{Star, Wind};
use crate::plasma::atoms::bulk_lines;
use crate::plasma::atoms::lines::{self, LineRecord};
use crate::plasma::atoms::species::Species;
use crate::plasma::composition::Composition;
use crate::plasma::rates::edge::{saha_volume, temperature};
use crate::plasma::settings::{self, AtomicSource, Line, LineInteraction, Physics, Populations};
use crate::warning::Advice::{Either, Key};
use crate::warning::Warning;

/// Below this density, about 10⁷ electrons per cm³, collisions do not mix the sublevels of hydrogen.
/// It changes the result, by the choice of the model atom.
const UNMIXED_DENSITY: f64 = 2e-17;
/// What messages call atomic data that come from no file.
const BUILT_IN: &str = "the built-in atomic data";

/// All that stays the same from one iteration to the next.
#[derive(Clone)]
pub struct PlasmaInputs {
    pub wind: Arc<Wind>,
    pub species: Arc<Species>,
    pub wavelengths: Vec<f64>,
    pub lines: Vec<LineRecord>,
    pub prescribed: Arc<Prescribed>,
    pub macro_atoms: bool,
    pub electron_scattering: bool,
    pub bound_free: bool,
    pub free_free: bool,
    /// Hashes of all that the state of the gas depends on, and of the same without built-in atomic data.
    pub fingerprint: u64,
    pub settings_hash: u64,
    pub warnings: Vec<Warning>,
    pub clumps: Arc<Clumps>,
    /// Whether the atomic data came from a file.
    pub is_from_file: bool,
    pub thermal_balance: bool,
}

/// The atoms and their populations, from which opacities and emissivities follow.
pub struct Matter {
    pub setup: Arc<PlasmaInputs>,
    /// `None` without atomic data.
    pub gas: Option<Arc<CellStates>>,
}

/// Whether most of the emission measure lies in gas that is too thin to mix the sublevels of hydrogen.
pub fn is_unmixed(wind: &Wind) -> bool {
    let excess = wind.volumes().iter().enumerate().map(|(cell, volume)| {
        let density = wind.density(cell) * clumping_factor(wind, cell);
        (volume * wind.density(cell) * density).copysign(UNMIXED_DENSITY - density)
    });
    excess.sum::<f64>() > 0.0
}

pub fn load(physics: &Physics, wind: &Wind) -> Result<Option<AtomicData>> {
    Ok(match &physics.atomic_data {
        AtomicSource::None => None,
        AtomicSource::Builtin if physics.populations == Populations::Nlte => Some(match is_unmixed(wind) {
            true => AtomicData::with_sublevels(physics.line_interaction == LineInteraction::MacroAtom),
            false => AtomicData::detailed(),
        }),
        AtomicSource::Builtin if physics.blanketing => Some(AtomicData::detailed()),
        AtomicSource::Builtin => Some(AtomicData::builtin()),
        AtomicSource::Data(data) => Some(data.clone()),
        AtomicSource::Path(path) => {
            settings::require_file(path, "atomic_data")?;
            Some(AtomicData::read(path)?)
        }
    })
}

/// The atomic data of a run and, if it is blanketed, its bulk lines, whose ions those data then have too.
fn load_with_bulk_lines(physics: &Physics, wind: &Wind) -> Result<(Option<AtomicData>, Option<BulkLines>)> {
    let data = load(physics, wind)?;
    if !physics.blanketing {
        return Ok((data, None));
    }
    let lists = BulkLines::new(&physics.bulk_lines)?;
    Ok((data.map(|data| data.with_ions_of(&lists)), Some(lists)))
}

/// The sum of [`Matter::level_counts`], before any cell is solved.
pub fn level_count(wind: &Wind, composition: &Composition, physics: &Physics) -> Result<usize> {
    let (Some(data), _) = load_with_bulk_lines(physics, wind)? else { return Ok(0) };
    let present = physics.mixture(composition).select(data.elements(), data.file().unwrap_or(BUILT_IN))?;
    let ions = present.iter().flat_map(|(element, _)| &element.ions);
    Ok(ions.filter(|ion| ion.ionisation.is_finite()).map(|ion| ion.levels.len()).sum())
}

/// What a file holds that is not used, and the elements of the composition that it has no lines of.
fn file_warnings(data: &AtomicData, lists: Option<&BulkLines>, composition: &Composition) -> Vec<Warning> {
    let Some(file) = data.file() else { return Vec::new() };
    let symbols = |listed: bool| {
        let chosen = |element: &&Element| {
            let has_lines = element.ions.iter().any(|ion| !ion.lines.is_empty());
            let has_lines =
                has_lines || !listed && lists.is_some_and(|lists| lists.has_element(element.number));
            has_lines == listed && (composition.mass_fraction(&element.symbol) > 0.0) != listed
        };
        let symbols: Vec<&str> =
            data.elements().iter().filter(chosen).map(|element| element.symbol.as_str()).collect();
        (!symbols.is_empty()).then(|| symbols.join(", "))
    };
    let key = Key("[composition]");
    let absent = |names| warning!("{file}: its lines of {names} are not used; add them to {}", key);
    let dark = |names| warning!("{file}: it has no lines of {names}, which give only a continuum");
    let of_reader = data.warnings().iter().map(|text| warning!("{text}"));
    of_reader.chain(symbols(true).map(absent)).chain(symbols(false).map(dark)).collect()
}

/// What the files of bulk lines hold that is not used, and the elements that a blanketed `composition` lacks.
pub fn lists_warnings(lists: &BulkLines, composition: &Composition) -> Vec<Warning> {
    let of_files = lists.warnings(|symbol| composition.mass_fraction(symbol) > 0.0);
    of_files.map(|text| warning!("{text}")).chain(composition.missing_drivers()).collect()
}

/// The dilution factor W: the fraction of the sky that a star fills, seen from this many of its radii.
pub fn dilution(radius: f64) -> f64 {
    // W = (1 − √(1 − x))/2, in a form that keeps its digits far from the star.
    let x = radius.powi(-2).min(1.0);
    0.5 * x / (1.0 + (1.0 - x).sqrt())
}

impl PlasmaInputs {
    pub fn new(
        wind: &Arc<Wind>,
        composition: &Composition,
        physics: &Physics,
        lines: &[Line],
    ) -> Result<Self> {
        physics.validate()?;
        for (number, line) in (1..).zip(lines) {
            line.validate().map_err(|error| error.at(format!("[[lines]] number {number}")))?;
        }
        let (mut warnings, mut electrons_per_gram) = (Vec::new(), physics.electrons_per_gram);
        let (data, lists) = load_with_bulk_lines(physics, wind)?;
        let composition = &physics.mixture(composition);
        warnings.extend(lists.iter().flat_map(|lists| lists_warnings(lists, composition)));
        let mut species = if let Some(data) = &data {
            warnings.extend(file_warnings(data, lists.as_ref(), composition));
            Species::new(&composition.select(data.elements(), data.file().unwrap_or(BUILT_IN))?)
        } else {
            let elements = ground_states();
            let present = composition.select(&elements, "the table of elements")?;
            electrons_per_gram
                .get_or_insert(present.iter().map(|(element, atoms)| element.number as f64 * atoms).sum());
            Species::new(&[])
        };
        warnings.extend(composition.incomplete_total());
        let read = |source| PopulationTable::new(source, &species, wind);
        let table = physics.population_table.as_ref().map(read).transpose()?;
        warnings.extend(table.iter().flat_map(|table| table.warnings.clone()));
        if physics.electrons_per_gram.is_some()
            && table.as_ref().is_some_and(|table| table.electrons.is_some())
        {
            let given = Either("[physics]: electrons_per_gram", "`.electrons_per_gram(…)`");
            warnings.push(warning!("{} takes the place of the n_e in {}", given, Key("population_table")));
        }
        let bulk = lists.map_or(Ok(Vec::new()), |lists| bulk_lines::records(&species, &lists))?;
        let (wavelengths, lines) = lines::sorted(&mut species, lines, bulk);
        Ok(Self {
            wind: wind.clone(),
            clumps: Arc::new(Clumps::new(wind, &mut warnings)),
            is_from_file: data.as_ref().is_some_and(|data| data.file().is_some()),
            thermal_balance: physics.thermal_balance,
            macro_atoms: physics.line_interaction == LineInteraction::MacroAtom,
            species: Arc::new(species),
            wavelengths,
            lines,
            prescribed: Arc::new(Prescribed { electrons_per_gram, table }),
            electron_scattering: physics.electron_scattering,
            bound_free: physics.bound_free && data.is_some(),
            free_free: physics.free_free && data.is_some(),
            fingerprint: 0,
            settings_hash: 0,
            warnings,
        })
    }

    /// Keeps the lines for whose index and record `is_kept` holds.
    ///
    /// In a macro-atom the others become hidden decays, which take their energy out of the spectrum.
    pub fn retain_lines(&mut self, is_kept: &dyn Fn(usize, &LineRecord) -> bool) {
        let mut count = 0;
        let new_index = |(line, record)| {
            let is_kept = is_kept(line, record);
            count += u32::from(is_kept);
            is_kept.then(|| count - 1)
        };
        let new_indices = Vec::from_iter(self.lines.iter().enumerate().map(new_index));
        let kept = || (0..new_indices.len()).filter(|&line| new_indices[line].is_some());
        (self.wavelengths, self.lines) =
            kept().map(|line| (self.wavelengths[line], self.lines[line])).unzip();
        let ions = Arc::make_mut(&mut self.species).ions.iter_mut();
        for transition in ions.flat_map(|ion| &mut ion.transitions.between_levels) {
            transition.line = transition.line.and_then(|line| new_indices[line as usize]);
        }
    }

    /// The state before any packet has run. Iterated populations start as nebular ones.
    fn first_gas(&self, populations: Populations, star_temperature: f64) -> Result<CellStates> {
        let wind = &self.wind;
        let is_lte = populations == Populations::Lte;
        let ionisation =
            if is_lte { Ionisation::Saha } else { Ionisation::Nebular(GroundFractions::new(&self.species)) };
        let radiation = |cell| {
            let (gas, radius) = (wind.temperature(cell), wind.centre(cell).length() / wind.star_radius());
            if is_lte { Cell::new(gas, gas, 1.0) } else { Cell::new(gas, star_temperature, dilution(radius)) }
        };
        CellStates::new(&self.species, wind, &self.prescribed, &ionisation, radiation)
    }
}

/// A hash of everything that the state of the gas depends on, with or without the atomic data.
pub fn fingerprint(setup: &PlasmaInputs, physics: &Physics, star_temperature: f64, with_atoms: bool) -> u64 {
    let mut hash = Xxh3::with_seed(setup.wind.fingerprint());
    let mut add = |values: &[f64]| values.iter().for_each(|value| hash.update(&value.to_le_bytes()));
    let switches = [setup.electron_scattering, setup.bound_free, setup.free_free];
    add(&switches.map(f64::from));
    let electrons = setup.prescribed.electrons_per_gram.unwrap_or(-1.0);
    add(&[f64::from(physics.populations as u8), physics.damping, star_temperature, electrons]);
    for (&wavelength, line) in
        setup.wavelengths.iter().zip(&setup.lines).filter(|line| with_atoms || line.1.absorber().is_none())
    {
        add(&[wavelength, line.coefficient, line.lower_energy, line.gap, line.ion.map_or(-1.0, f64::from)]);
    }
    for ion in &setup.species.ions {
        add(&[ion.atoms_per_gram]);
        if !with_atoms {
            continue;
        }
        add(&[ion.data.ionisation, ion.data.metastable as f64]);
        for (level, edge) in ion.data.levels.iter().zip(&ion.edges) {
            add(&[level.energy, level.weight, edge.cross_section]);
            add(edge.shape_values().iter().map(|&value| f64::from(value)).collect::<Vec<_>>().as_slice());
        }
    }
    if let Some(table) = &setup.prescribed.table {
        for column in table.fractions.iter().chain([&table.radii, &table.electrons]) {
            add(column.as_deref().unwrap_or(&[-1.0]));
        }
    }
    // Later keys count only where they are used, so that older checkpoints still match.
    if physics.thermal_balance {
        add(&[-2.0, physics.adiabatic_cooling.into()]);
    }
    if let Some(xrays) = physics.xrays {
        let onset = xrays.onset_radius.beside_star(setup.wind.star_radius());
        add(&[-3.0, xrays.luminosity_ratio, xrays.temperature.cgs(), onset]);
    }
    if physics.blanketing {
        add(&[-5.0]);
    }
    physics.approximations_off.iter().for_each(|&off| add(&[-4.0, (off as u8).into()]));
    hash.digest()
}

impl Matter {
    /// Checks the settings and solves every cell, on the threads of the current pool.
    pub fn new(
        wind: &Arc<Wind>,
        star: &Star,
        composition: &Composition,
        physics: &Physics,
        lines: &[Line],
    ) -> Result<Self> {
        let mut setup = PlasmaInputs::new(wind, composition, physics, lines)?;
        let star_temperature = star.temperature.cgs();
        setup.fingerprint = fingerprint(&setup, physics, star_temperature, true);
        let without_atoms = || fingerprint(&setup, physics, star_temperature, false);
        setup.settings_hash = if setup.is_from_file || !physics.bulk_lines.is_empty() {
            setup.fingerprint
        } else {
            without_atoms()
        };
        let has_atoms = !setup.species.ions.is_empty();
        let gas = has_atoms.then(|| setup.first_gas(physics.populations, star_temperature)).transpose()?;
        Ok(Self { setup: Arc::new(setup), gas: gas.map(Arc::new) })
    }

    pub fn has_built_in_atoms(&self) -> bool {
        self.gas.is_some() && !self.setup.is_from_file
    }

    /// Whether there are metals, and none of their ions absorbs by an inner shell.
    pub fn lacks_inner_shells(&self) -> bool {
        let metals = || self.setup.species.ions.iter().filter(|ion| ion.element > 2);
        metals().next().is_some() && metals().all(|ion| !ion.data.has_inner_shells())
    }

    /// The names of the ions, such as `C IV`. Ion indices refer to this list.
    pub fn ion_names(&self) -> Vec<String> {
        self.setup.species.ions.iter().map(|ion| ion.data.name.clone()).collect()
    }

    #[inline]
    pub fn electrons_per_gram(&self, cell: usize) -> f64 {
        let solved = || self.gas.as_ref().map_or(0.0, |gas| gas.cells[cell].electrons_per_gram());
        self.setup.prescribed.electrons_per_gram.unwrap_or_else(solved)
    }

    /// Electrons per cm³ inside the clumps.
    pub fn electron_density(&self, cell: usize) -> f64 {
        self.electrons_per_gram(cell)
            * self.setup.wind.density(cell)
            * clumping_factor(&self.setup.wind, cell)
    }

    /// That of the gas, K: the model's, unless thermal balance has set it.
    #[inline]
    pub fn temperature(&self, cell: usize) -> f64 {
        let balanced = self.gas.as_ref().filter(|_| self.setup.thermal_balance);
        balanced
            .map_or_else(|| self.setup.wind.temperature(cell), |gas| temperature(gas.cells[cell].h_over_kt()))
    }

    /// The number of levels of each ion that has an electron.
    pub fn level_counts(&self) -> impl Iterator<Item = usize> {
        let ions = self.setup.species.ions.iter();
        ions.map(|ion| if ion.data.ionisation.is_finite() { ion.edges.len() } else { 0 })
    }

    pub fn level_label(&self, ion: usize, level: usize) -> &str {
        &self.setup.species.ions[ion].data.levels[level].label
    }

    /// The atoms per cm³ of a clump in a level, and that over their number in LTE with the next ion.
    pub fn level(&self, cell: usize, number: usize, level: usize) -> (f64, f64) {
        let Some(gas) = &self.gas else { return (0.0, f64::NAN) };
        let (wind, ion, state) = (&self.setup.wind, &self.setup.species.ions[number], &gas.cells[cell]);
        let [ground, parent] = [number, number + 1].map(|at| f64::from(gas.grounds(cell)[at]));
        let fraction = ground * excitation(ion, level, state, gas.solved(cell, number));
        let atoms = ion.atoms_per_gram * wind.density(cell) * clumping_factor(wind, cell);
        let saha = parent * state.electron_density() * saha_volume(state.h_over_kt());
        let departure = (fraction.ln() - saha.ln() - ion.edges[level].frequency * state.h_over_kt()).exp();
        // Fractions are stored in single precision, which loses its digits below this.
        let is_known = ground.min(parent) >= f64::from(f32::MIN_POSITIVE);
        let departure = if is_known && saha > 0.0 { departure } else { f64::NAN };
        (atoms * ion.data.levels[level].weight * fraction, departure)
    }

    /// The fraction of its element that an ion holds.
    pub fn ion_fraction(&self, cell: usize, ion: usize) -> f64 {
        self.gas.as_ref().map_or(0.0, |gas| gas.fraction(cell, ion))
    }

    /// A hash of the content of the inputs. It is the same for every state of an iteration.
    pub fn fingerprint(&self) -> u64 {
        self.setup.fingerprint
    }
}
