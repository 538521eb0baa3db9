//! What energy in each state of a macro-atom is worth to an aim: the mean importance of its emission.

use super::chain::{Chain, Move};
use super::local::{LocalMacroAtoms, MacroAtoms};
use super::table_cache::{CachedTable, TableCache, ThreadCache};
use super::target_band::{ContinuumEmission, TargetBand, ThermalBand};
use crate::plasma::atoms::species::ModelIon;
use crate::plasma::populations::matter::PlasmaInputs;
use crate::units::frames::ComovingFrequency;

/// The most that the tables of all groups may take, in bytes.
const CAPACITY: usize = 384 << 20;

/// A way in which an ion emits into the band.
pub(super) struct EmissionChannel {
    /// The state that emits.
    pub state: usize,
    /// The link of a line, or the level that captures.
    index: usize,
    pub exit: Move,
    /// Of a line.
    pub importance: f64,
}

/// An aim's tables for one plasma. A row has one for each ion, one for heat, and the band's parts.
pub(super) struct Importance {
    pub identity: (u64, Option<usize>),
    pub band: TargetBand,
    /// For each summed ion: its lines in ascending order, and then its recombinations.
    pub outlets: Vec<Vec<EmissionChannel>>,
    shelf: TableCache,
}

/// The table of one ion. An ion that is not summed counts as if it always hit the best step.
pub(super) struct IonImportance<'a> {
    /// For each state: its worth unless it ends as heat, the probability of that, and the
    /// probability that it is the state that emits.
    pub states: &'a [[f64; 3]],
    /// For each outlet: its mean importance, that times its share of its state's emission, and
    /// that times its share of the cooling by all ions.
    pub outlets: &'a [[f64; 3]],
}

/// The table for k-packets.
pub(super) struct HeatImportance<'a> {
    pub worth: f64,
    /// The greatest worth of the continuum state of an ion that is not rare.
    pub ionised: f64,
    /// The mean importance of free-free emission.
    pub free_free: f64,
    /// The parts of `worth` from each ion, and then from free-free emission.
    pub coolants: &'a [f64],
}

impl<'a> IonImportance<'a> {
    #[inline]
    pub fn new(ion: &ModelIon, table: &'a [f64]) -> Self {
        let (states, outlets) = table.as_chunks().0.split_at(ion.edges.len() + 1);
        Self { states, outlets }
    }
}

impl<'a> HeatImportance<'a> {
    #[inline]
    pub fn new(table: &'a [f64]) -> Self {
        Self { worth: table[0], ionised: table[1], free_free: table[2], coolants: &table[3..] }
    }
}

pub(super) fn line_frequency(setup: &PlasmaInputs, line: usize) -> f64 {
    ComovingFrequency::from_wavenumber(setup.wavelengths[line].recip()).0
}

impl Importance {
    pub fn new(band: &TargetBand, setup: &PlasmaInputs, atoms: &MacroAtoms) -> Self {
        let mut outlets: Vec<Vec<EmissionChannel>> = setup.species.ions.iter().map(|_| Vec::new()).collect();
        for (line, record) in setup.lines.iter().enumerate() {
            let importance = band.importance(line_frequency(setup, line));
            if let Some(number) = record.ion.map(usize::from).filter(|_| importance > 0.0) {
                let (state, index) = (record.upper as usize, record.link as usize);
                outlets[number].push(EmissionChannel { state, index, exit: Move::Line(line), importance });
            }
        }
        for (ion, outlets) in setup.species.ions.iter().zip(&mut outlets) {
            let open =
                |level: &usize| ion.edges[*level].exists() && band.reaches(ion.edges[*level].frequency);
            let state = ion.edges.len();
            let capture =
                |index| EmissionChannel { state, index, exit: Move::Recombine(index), importance: 0.0 };
            outlets.extend((0..state).filter(open).map(capture));
            outlets.retain(|_| ion.is_summed());
        }
        let slots = MacroAtoms::slots(setup);
        let shelf = TableCache::new(atoms.shelf.rows(), slots..2 * slots, CAPACITY);
        Self { identity: atoms.identity, band: band.clone(), outlets, shelf }
    }

    /// The place of a line among the outlets of its ion.
    #[inline]
    pub fn outlet_of(&self, number: usize, line: usize) -> Option<usize> {
        let key =
            |outlet: &EmissionChannel| if let Move::Line(line) = outlet.exit { line } else { usize::MAX };
        self.outlets[number].binary_search_by_key(&line, key).ok()
    }

    pub fn with_band<T>(
        &self,
        site: &LocalMacroAtoms,
        spare: &mut ThreadCache,
        read: impl FnOnce(ThermalBand) -> T,
    ) -> T {
        let cold = site.state().h_over_kt();
        let parts = self.shelf.get(site.group, site.free_free() + 1, spare, &|_| self.band.parts(cold));
        read(ThermalBand { band: &self.band, cold, parts: parts.as_chunks().0 })
    }

    /// For [`IonImportance`].
    #[inline]
    pub fn of_ion(&self, site: &LocalMacroAtoms, number: usize, spare: &mut ThreadCache) -> CachedTable<'_> {
        self.shelf.get(site.group, number, spare, &|spare| self.tabulate(site, number, spare))
    }

    fn tabulate(&self, site: &LocalMacroAtoms, number: usize, spare: &mut ThreadCache) -> Vec<f64> {
        let (ion, outlets) = (&site.setup.species.ions[number], &self.outlets[number]);
        let states = ion.edges.len() + 1;
        if !ion.is_summed() {
            return [self.band.most_important, 0.0, 0.0].repeat(states);
        }
        let means: Vec<f64> = self.with_band(site, spare, |band| {
            let mean = |outlet: &EmissionChannel| match outlet.exit {
                Move::Recombine(level) => band.worth(ContinuumEmission::Capture(&ion.edges[level])),
                _ => outlet.importance,
            };
            outlets.iter().map(mean).collect()
        });
        let cooling = site.cooling(spare);
        let total: f64 = if cooling[number] > 0.0 { cooling.iter().sum() } else { f64::INFINITY };
        site.with_chain(number, spare, |chain: Chain| {
            let (light, mut emitting, mut rest) = (chain.light(), vec![0.0; states], Vec::new());
            for (&EmissionChannel { state, index, exit, .. }, mean) in outlets.iter().zip(means) {
                let (flow, direct) = match exit {
                    Move::Recombine(_) => (chain.captures[index], chain.free_bound[index]),
                    _ => (chain.decays[index], 0.0),
                };
                let branch = if flow > 0.0 { flow / light[state] } else { 0.0 };
                emitting[state] += branch * mean;
                rest.extend([mean, branch * mean, (chain.cooling[state] * branch + direct) / total * mean]);
            }
            let of_state = |state: usize| {
                let ends = chain.ends(state);
                let emitted = ends.iter().zip(&emitting).map(|(chance, worth)| chance * worth).sum();
                [emitted, ends[states], ends[state]]
            };
            (0..states).flat_map(of_state).chain(rest).collect()
        })
    }

    /// For [`HeatImportance`].
    #[inline]
    pub fn of_heat(&self, site: &LocalMacroAtoms, spare: &mut ThreadCache) -> CachedTable<'_> {
        self.shelf.get(site.group, site.free_free(), spare, &|spare| {
            let cooling = site.cooling(spare);
            let (total, mut ionised) = (cooling.iter().sum::<f64>(), 0.0f64);
            let mut coolants: Vec<f64> = cooling.iter().map(|power| power / total).collect();
            for number in site.coolants() {
                let (ion, table) = (&site.setup.species.ions[number], self.of_ion(site, number, spare));
                let IonImportance { states, outlets } = IonImportance::new(ion, &table);
                ionised = ionised.max(states[ion.edges.len()][0]);
                coolants[number] = if ion.is_summed() {
                    outlets.iter().map(|outlet| outlet[2]).sum()
                } else {
                    coolants[number] * self.band.most_important
                };
            }
            let free_free =
                self.with_band(site, spare, |band| band.worth(ContinuumEmission::Free(site.state().gaunt)));
            coolants[site.free_free()] *= free_free;
            [coolants.iter().sum(), ionised, free_free].into_iter().chain(coolants).collect()
        })
    }
}
