//! Forced fluorescence: an unbiased estimate of what a macro-atom emits into a band of frequencies.
//!
//! Each emission channel has the length probability × importance × splitting factor. Systematic resampling
//! (a comb with a random offset) picks those that emit. The total length is tabulated, so an offset beyond
//! it needs no further work. The constants change only the cost and the noise.

use std::sync::{Arc, Mutex, PoisonError};

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::analog::{Absorption, Emission};
use super::chain::{Move, draw};
use super::importance::{HeatImportance, Importance, IonImportance, line_frequency};
use super::local::LocalMacroAtoms;
use super::target_band::{ContinuumEmission, TargetBand};
use super::workspace::{AbsorbingCell, Workspace};
use crate::units::frames::ComovingFrequency;

/// The most emissions from one absorption.
const MOST_EMISSIONS: f64 = 64.0;
/// The least probability that a bound-free absorption survives Russian roulette, since a rare ion may be
/// the absorber.
const LEAST_SURVIVAL: f64 = 1e-3;
/// Covers the rounding of a difference.
const ROUNDING: f64 = 1e-13;

/// A band of comoving frequencies, and the importance of emission in each of its steps.
pub(crate) struct WindowImportance {
    band: TargetBand,
    /// For the plasma that it was last used with.
    tables: Mutex<Option<Arc<Importance>>>,
}

impl WindowImportance {
    /// `edges` are in Hz and ascending, and each step between them has a positive `importance`.
    pub fn new(edges: Vec<f64>, importance: Vec<f64>) -> Self {
        Self { band: TargetBand::new(edges, importance), tables: Mutex::new(None) }
    }

    #[cold]
    fn tables(&self, &LocalMacroAtoms { setup, atoms, .. }: &LocalMacroAtoms) -> Arc<Importance> {
        let mut last = self.tables.lock().unwrap_or_else(PoisonError::into_inner);
        last.take_if(|last| last.identity != atoms.identity);
        last.get_or_insert_with(|| Arc::new(Importance::new(&self.band, setup, atoms))).clone()
    }
}

/// Where absorbed energy enters the macro-atom. The two fractions may carry a weight.
#[derive(Clone, Copy, Default)]
struct Activation {
    ion: usize,
    state: usize,
    /// The fraction that activates this state, and the fraction that is heat at once.
    active: f64,
    heat: f64,
    /// The line that absorbed it.
    line: Option<usize>,
}

/// One absorption, on its way into the band.
struct Fluorescence<'a> {
    local: LocalMacroAtoms<'a>,
    tables: &'a Importance,
    splitting: f64,
    space: &'a mut Workspace,
    rng: &'a mut Pcg64Mcg,
    emit: &'a mut dyn FnMut(Emission, f64),
}

/// The evenly spaced points of systematic resampling, and the distance to the next.
struct Comb {
    next: f64,
    spacing: f64,
}

impl Comb {
    /// Moves on by `length`, and counts the points on the way.
    #[inline]
    fn pass(&mut self, length: f64) -> usize {
        let mut points = 0;
        self.next -= length;
        while self.next < 0.0 && points < MOST_EMISSIONS as usize {
            (self.next, points) = (self.next + self.spacing, points + 1);
        }
        points
    }
}

/// The importance of the absorbers in one cluster of cells.
struct AbsorberImportance<'a> {
    local: LocalMacroAtoms<'a>,
    tables: &'a Importance,
}

impl AbsorberImportance<'_> {
    /// Where a line's absorption enters, and its importance, if a k-packet has the importance `heat`.
    #[inline]
    fn of_line(&self, line: usize, heat: f64, space: &mut Workspace) -> Option<(Activation, f64)> {
        let Self { local, tables } = self;
        let (ion, state) = local.excited_by(line)?;
        let table = tables.of_ion(local, ion, &mut space.cache);
        let own = IonImportance::new(&local.setup.species.ions[ion], &table);
        let [emitted, heated, stays] = own.states[state];
        let scattered = tables.channel_of(ion, line).map_or(0.0, |channel| stays * own.channels[channel][1]);
        let entry = Activation { ion, state, active: 1.0, heat: 0.0, line: Some(line) };
        Some((entry, emitted * (1.0 + ROUNDING) - scattered + heated * heat))
    }

    /// That of a photoionisation of an ion, as if all its energy went both to the ion and to heat.
    fn of_ionisation(&self, number: usize, heat: &HeatImportance, space: &mut Workspace) -> f64 {
        let ion = &self.local.setup.species.ions[number];
        let table = self.tables.of_ion(&self.local, number, &mut space.cache);
        IonImportance::new(ion, &table).states[ion.edges.len()][0] + heat.total
    }

    /// Sets the workspace's weights to each ion's fraction of the bound-free opacity times its importance.
    /// Returns that opacity.
    fn weigh(&self, cell: usize, frequency: f64, heat: &HeatImportance, space: &mut Workspace) -> f64 {
        self.local.absorbers(cell, frequency, &mut space.weights);
        let opacity: f64 = space.weights.iter().sum();
        for number in 0..space.weights.len() {
            if space.weights[number] > 0.0 {
                space.weights[number] =
                    space.weights[number] / opacity * self.of_ionisation(number, heat, space);
            }
        }
        opacity
    }
}

impl Fluorescence<'_> {
    #[inline]
    fn absorb(&mut self, cell: usize, absorbed: Absorption) -> Option<()> {
        let (local, tables) = (self.local, self.tables);
        let table = tables.of_heat(&local, &mut self.space.cache);
        let (heat, offset) = (HeatImportance::new(&table), self.rng.random::<f64>());
        let (entry, importance) = match absorbed {
            Absorption::Line(line) => {
                AbsorberImportance { local, tables }.of_line(line, heat.total, self.space)?
            }
            Absorption::BoundFree(ComovingFrequency(frequency)) => {
                let survival = (self.splitting * (heat.total + heat.ionised)).clamp(LEAST_SURVIVAL, 1.0);
                if offset < survival {
                    let entry = self.photoionise(cell, frequency, &heat, survival, offset / survival)?;
                    self.comb(entry, &heat, offset / survival);
                }
                return None;
            }
            Absorption::FreeFree => (Activation { heat: 1.0, ..Activation::default() }, heat.total),
        };
        (offset < self.splitting * importance).then(|| self.comb(entry, &heat, offset))
    }

    /// Draws the absorber by its opacity times its importance, for an absorption that has survived
    /// roulette with the probability `survival`. `None` if the `offset` lies beyond all that any could
    /// emit.
    fn photoionise(
        &mut self,
        cell: usize,
        frequency: f64,
        heat: &HeatImportance,
        survival: f64,
        offset: f64,
    ) -> Option<Activation> {
        let absorbers = AbsorberImportance { local: self.local, tables: self.tables };
        let opacity = absorbers.weigh(cell, frequency, heat, self.space);
        if opacity == 0.0 {
            return Some(Activation { heat: survival.recip(), ..Activation::default() });
        }
        let mean = self.space.weights.iter().sum::<f64>() / survival;
        if offset >= self.splitting * mean {
            return None;
        }
        let ion = draw(self.space.weights.iter().copied(), self.rng)?;
        let importance = absorbers.of_ionisation(ion, heat, self.space);
        let (weight, own_opacity) = (mean / importance, self.space.weights[ion] / importance * opacity);
        let part = self.local.ionising_fraction(cell, ion, frequency, own_opacity, self.rng);
        let state = self.local.setup.species.ions[ion].edges.len();
        Some(Activation { ion, state, active: weight * part, heat: weight * (1.0 - part), line: None })
    }

    /// Lays out all the ways from an entry into the band, and emits those under the comb.
    fn comb(&mut self, entry: Activation, heat: &HeatImportance, offset: f64) {
        let (local, tables, splitting) = (self.local, self.tables, self.splitting);
        let ions = &local.setup.species.ions;
        let (mut lengths, mut heated, mut direct) =
            (std::mem::take(&mut self.space.weights), entry.heat, 0.0);
        lengths.clear();
        // The ion that was activated has one length for each channel, through heat or not.
        let summed = (entry.active > 0.0 && ions[entry.ion].is_summed()).then_some(entry.ion);
        if let Some(number) = summed {
            let table = tables.of_ion(&local, number, &mut self.space.cache);
            let own = IonImportance::new(&ions[number], &table);
            heated += entry.active * own.states[entry.state][1];
            local.with_chain(number, &mut self.space.cache, |chain| {
                let ends = chain.ends(entry.state);
                for (channel, parts) in tables.channels[number].iter().zip(own.channels) {
                    let direct = entry.active * ends[channel.state] * parts[1];
                    lengths.push(splitting * (direct + heated * parts[2]));
                }
            });
            if let Some(channel) = entry.line.and_then(|line| tables.channel_of(number, line)) {
                lengths[channel] = 0.0;
            }
        } else {
            direct = entry.active;
        }
        // A walk of single jumps is costly, so there are no more of them than in analog sampling.
        let walks = (splitting * tables.band.most_important).min(1.0);
        let length = |number: usize| match ions.get(number) {
            _ if Some(number) == summed => 0.0,
            Some(ion) if !ion.is_summed() => {
                heated * heat.coolants[number] / tables.band.most_important * walks
            }
            _ => heated * heat.coolants[number] * splitting,
        };
        let total = lengths.iter().sum::<f64>() + direct * walks + (0..=ions.len()).map(length).sum::<f64>();
        let spacing = (total / MOST_EMISSIONS).max(1.0);
        let (mut comb, weight) = (Comb { next: offset * spacing, spacing }, spacing / splitting);

        for (channel, &length) in lengths.iter().enumerate() {
            (0..comb.pass(length)).for_each(|_| self.release(entry.ion, channel, weight));
        }
        self.space.weights = lengths;
        for _ in 0..comb.pass(direct * walks) {
            self.walk((entry.ion, Move::Jump(entry.state)), entry.line, spacing / walks);
        }
        for number in 0..=ions.len() {
            match ions.get(number) {
                _ if length(number) <= comb.next => comb.next -= length(number),
                Some(ion) if ion.is_summed() => {
                    let table = tables.of_ion(&local, number, &mut self.space.cache);
                    for (channel, importance) in IonImportance::new(ion, &table).channels.iter().enumerate() {
                        (0..comb.pass(heated * importance[2] * splitting))
                            .for_each(|_| self.release(number, channel, weight));
                    }
                }
                Some(_) => (0..comb.pass(length(number)))
                    .for_each(|_| self.walk((number, Move::Cool), entry.line, spacing / walks)),
                None => {
                    let continuum = ContinuumEmission::FreeFree(local.state().gaunt);
                    for _ in 0..comb.pass(length(number)) {
                        self.release_continuum(continuum, number, heat.free_free, weight);
                    }
                }
            }
        }
    }

    /// Emits through a channel. `weight` is for an importance of 1.
    fn release(&mut self, number: usize, index: usize, weight: f64) {
        let (ion, channel) = (&self.local.setup.species.ions[number], &self.tables.channels[number][index]);
        if let Move::Line(line) = channel.exit {
            (self.emit)(Emission::Line(line), weight / channel.importance);
        } else if let Move::Recombine(level) = channel.exit {
            let table = self.tables.of_ion(&self.local, number, &mut self.space.cache);
            let importance = IonImportance::new(ion, &table).channels[index][0];
            let continuum = ContinuumEmission::FreeBound(&ion.edges[level]);
            self.release_continuum(continuum, number, importance, weight);
        }
    }

    /// Emits in a continuum of this mean `importance`. A free-bound one is that of the `ion`.
    fn release_continuum(&mut self, kind: ContinuumEmission, ion: usize, importance: f64, weight: f64) {
        let Self { tables, local, space, rng, .. } = self;
        let drawn = tables.with_band(local, &mut space.cache, |band| band.draw(kind, importance, rng));
        let Some((frequency, factor)) = drawn.map(|it| (ComovingFrequency(it.0), it.1)) else { return };
        let emission = match kind {
            ContinuumEmission::FreeBound(_) => Emission::BoundFree { frequency, ion },
            ContinuumEmission::FreeFree(_) => Emission::FreeFree(frequency),
        };
        (self.emit)(emission, weight * factor);
    }

    /// Follows a `weight` of the energy by single jumps, and thins what it emits by its importance.
    fn walk(&mut self, start: (usize, Move), absorber: Option<usize>, weight: f64) {
        let Ok(emission) = self.local.follow(start, self.space, self.rng) else { return };
        let frequency = match emission {
            Emission::Line(line) if Some(line) != absorber => line_frequency(self.local.setup, line),
            Emission::BoundFree { frequency, .. } | Emission::FreeFree(frequency) => frequency.0,
            _ => return,
        };
        let probability = (weight * self.splitting * self.tables.band.importance(frequency)).min(1.0);
        if self.rng.random::<f64>() < probability {
            (self.emit)(emission, weight / probability);
        }
    }
}

impl AbsorbingCell<'_> {
    /// Calls `emit` with emissions inside the window's band and their fractions of the absorbed energy,
    /// which add up on average to what [`Self::reemit`] gives there. Emission in the line that
    /// absorbed is scattering, and is left out.
    ///
    /// An outcome is emitted `splitting` × its importance times as often as in analog sampling, up to 64
    /// in all.
    pub fn fluoresce(
        self,
        window: &WindowImportance,
        absorbed: Absorption,
        splitting: f64,
        rng: &mut Pcg64Mcg,
        emit: &mut dyn FnMut(Emission, f64),
    ) {
        let Self { local, space, cell } = self;
        let Some(local) = local.filter(|_| splitting * window.band.most_important > 0.0) else { return };
        let tables = space.tables.take().unwrap_or_else(|| window.tables(&local));
        Fluorescence { local, tables: &tables, splitting, space, rng, emit }.absorb(cell, absorbed);
        space.tables = Some(tables);
    }

    /// About the mean number of emissions that [`Self::fluoresce`] makes at a splitting factor of 1.
    pub fn mean_importance(self, window: &WindowImportance, absorbed: Absorption) -> f64 {
        let Self { local: Some(local), space, cell } = self else { return 0.0 };
        let tables = space.tables.get_or_insert_with(|| window.tables(&local)).clone();
        let table = tables.of_heat(&local, &mut space.cache);
        let (heat, importance) = (HeatImportance::new(&table), AbsorberImportance { local, tables: &tables });
        match absorbed {
            Absorption::Line(line) => {
                importance.of_line(line, heat.total, space).map_or(0.0, |entry| entry.1)
            }
            Absorption::BoundFree(frequency) => {
                importance.weigh(cell, frequency.0, &heat, space);
                space.weights.iter().sum()
            }
            Absorption::FreeFree => heat.total,
        }
    }
}
