//! The importance function of a macro-atom: for each state, the mean importance of its final emission.
//!
//! I_i = Σ_c P_ic w_c, where P_ic is the probability that energy in the state i leaves by the channel c, and
//! w_c is that channel's importance. The tables change only the cost and the noise.

use super::chain::{Chain, Move};
use super::local::{LocalMacroAtoms, MacroAtoms};
use super::table_cache::{CachedTable, TableCache, ThreadCache};
use super::target_band::{ContinuumEmission, TargetBand, ThermalBand};
use crate::plasma::atoms::species::ModelIon;
use crate::plasma::populations::matter::PlasmaInputs;
use crate::units::frames::ComovingFrequency;

/// The most that the tables of all clusters may take, in bytes.
const CAPACITY: usize = 384 << 20;

/// A way in which an ion emits into the band.
pub(super) struct EmissionChannel {
    /// The state that emits.
    pub state: usize,
    /// The transition of a line, or the level of a recombination.
    index: usize,
    pub exit: Move,
    /// Of a line.
    pub importance: f64,
}

/// A window's tables for one plasma. A row has one for each ion, one for heat, and the band's parts.
pub(super) struct Importance {
    pub identity: (u64, Option<usize>),
    pub band: TargetBand,
    /// For each summed ion: its lines in ascending order, and then its recombinations.
    pub channels: Vec<Vec<EmissionChannel>>,
    shared: TableCache,
}

/// The table of one ion. An ion that is not summed counts as if it always hit the best step.
pub(super) struct IonImportance<'a> {
    /// For each state: its importance unless it ends as heat, the probability of that, and the
    /// probability that it is the state that emits.
    pub states: &'a [[f64; 3]],
    /// For each channel: its mean importance, that times its fraction of its state's emission, and
    /// that times its fraction of the cooling by all ions.
    pub channels: &'a [[f64; 3]],
}

/// The table for k-packets.
pub(super) struct HeatImportance<'a> {
    pub total: f64,
    /// The greatest importance of the continuum state of an ion that is not rare.
    pub ionised: f64,
    /// The mean importance of free-free emission.
    pub free_free: f64,
    /// The parts of `total` from each ion, and then from free-free emission.
    pub coolants: &'a [f64],
}

impl<'a> IonImportance<'a> {
    #[inline]
    pub fn new(ion: &ModelIon, table: &'a [f64]) -> Self {
        let (states, channels) = table.as_chunks().0.split_at(ion.edges.len() + 1);
        Self { states, channels }
    }
}

impl<'a> HeatImportance<'a> {
    #[inline]
    pub fn new(table: &'a [f64]) -> Self {
        Self { total: table[0], ionised: table[1], free_free: table[2], coolants: &table[3..] }
    }
}

pub(super) fn line_frequency(setup: &PlasmaInputs, line: usize) -> f64 {
    ComovingFrequency::from_wavenumber(setup.wavelengths[line].recip()).0
}

impl Importance {
    pub fn new(band: &TargetBand, setup: &PlasmaInputs, atoms: &MacroAtoms) -> Self {
        let mut channels: Vec<Vec<EmissionChannel>> = setup.species.ions.iter().map(|_| Vec::new()).collect();
        for (line, record) in setup.lines.iter().enumerate() {
            let importance = band.importance(line_frequency(setup, line));
            if let Some(number) = record.ion.map(usize::from).filter(|_| importance > 0.0) {
                let (state, index) = (record.upper as usize, record.transition as usize);
                channels[number].push(EmissionChannel { state, index, exit: Move::Line(line), importance });
            }
        }
        for (ion, channels) in setup.species.ions.iter().zip(&mut channels) {
            let open =
                |level: &usize| ion.edges[*level].exists() && band.reaches(ion.edges[*level].frequency);
            let state = ion.edges.len();
            let recombination =
                |index| EmissionChannel { state, index, exit: Move::Recombine(index), importance: 0.0 };
            channels.extend((0..state).filter(open).map(recombination));
            channels.retain(|_| ion.is_summed());
        }
        let slots = MacroAtoms::slots(setup);
        let shared = TableCache::new(atoms.shared.rows(), slots..2 * slots, CAPACITY);
        Self { identity: atoms.identity, band: band.clone(), channels, shared }
    }

    /// The place of a line among the channels of its ion.
    #[inline]
    pub fn channel_of(&self, number: usize, line: usize) -> Option<usize> {
        let key =
            |channel: &EmissionChannel| if let Move::Line(line) = channel.exit { line } else { usize::MAX };
        self.channels[number].binary_search_by_key(&line, key).ok()
    }

    pub fn with_band<T>(
        &self,
        local: &LocalMacroAtoms,
        cache: &mut ThreadCache,
        read: impl FnOnce(ThermalBand) -> T,
    ) -> T {
        let h_over_kt = local.state().h_over_kt();
        let parts =
            self.shared.get(local.cluster, local.free_free() + 1, cache, &|_| self.band.parts(h_over_kt));
        read(ThermalBand { band: &self.band, h_over_kt, parts: parts.as_chunks().0 })
    }

    /// For [`IonImportance`].
    #[inline]
    pub fn of_ion(&self, local: &LocalMacroAtoms, number: usize, cache: &mut ThreadCache) -> CachedTable<'_> {
        self.shared.get(local.cluster, number, cache, &|cache| self.tabulate(local, number, cache))
    }

    fn tabulate(&self, local: &LocalMacroAtoms, number: usize, cache: &mut ThreadCache) -> Vec<f64> {
        let (ion, channels) = (&local.setup.species.ions[number], &self.channels[number]);
        let states = ion.edges.len() + 1;
        if !ion.is_summed() {
            return [self.band.most_important, 0.0, 0.0].repeat(states);
        }
        let means: Vec<f64> = self.with_band(local, cache, |band| {
            let mean = |channel: &EmissionChannel| match channel.exit {
                Move::Recombine(level) => {
                    band.mean_importance(ContinuumEmission::FreeBound(&ion.edges[level]))
                }
                _ => channel.importance,
            };
            channels.iter().map(mean).collect()
        });
        let cooling = local.cooling(cache);
        let total: f64 = if cooling[number] > 0.0 { cooling.iter().sum() } else { f64::INFINITY };
        local.with_chain(number, cache, |chain: Chain| {
            let (emission, mut emitting, mut rest) = (chain.emission(), vec![0.0; states], Vec::new());
            for (&EmissionChannel { state, index, exit, .. }, mean) in channels.iter().zip(means) {
                let (flow, direct) = match exit {
                    Move::Recombine(_) => (chain.recombinations[index], chain.free_bound[index]),
                    _ => (chain.decays[index], 0.0),
                };
                let branch = if flow > 0.0 { flow / emission[state] } else { 0.0 };
                emitting[state] += branch * mean;
                rest.extend([mean, branch * mean, (chain.cooling[state] * branch + direct) / total * mean]);
            }
            let of_state = |state: usize| {
                let ends = chain.ends(state);
                let emitted = ends.iter().zip(&emitting).map(|(probability, mean)| probability * mean).sum();
                [emitted, ends[states], ends[state]]
            };
            (0..states).flat_map(of_state).chain(rest).collect()
        })
    }

    /// For [`HeatImportance`].
    #[inline]
    pub fn of_heat(&self, local: &LocalMacroAtoms, cache: &mut ThreadCache) -> CachedTable<'_> {
        self.shared.get(local.cluster, local.free_free(), cache, &|cache| {
            let cooling = local.cooling(cache);
            let (total, mut ionised) = (cooling.iter().sum::<f64>(), 0.0f64);
            let mut coolants: Vec<f64> = cooling.iter().map(|power| power / total).collect();
            for number in local.coolants() {
                let (ion, table) = (&local.setup.species.ions[number], self.of_ion(local, number, cache));
                let IonImportance { states, channels } = IonImportance::new(ion, &table);
                ionised = ionised.max(states[ion.edges.len()][0]);
                coolants[number] = if ion.is_summed() {
                    channels.iter().map(|channel| channel[2]).sum()
                } else {
                    coolants[number] * self.band.most_important
                };
            }
            let free_free = self.with_band(local, cache, |band| {
                band.mean_importance(ContinuumEmission::FreeFree(local.state().gaunt))
            });
            coolants[local.free_free()] *= free_free;
            [coolants.iter().sum(), ionised, free_free].into_iter().chain(coolants).collect()
        })
    }
}
