//! Emission that is aimed at a band: an unbiased estimate of what the macro-atom emits there.
//!
//! Every way into the band is laid on a line, with a length of its probability times its importance
//! times the caller's eagerness. A comb with a random offset picks those that are emitted. The
//! whole length is tabulated, so an offset that lies beyond it ends the matter at once.

use std::sync::{Arc, Mutex, PoisonError};

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::analog::{Absorption, Emission};
use super::chain::{Move, draw};
use super::importance::{HeatImportance, Importance, IonImportance, line_frequency};
use super::local::{LocalMacroAtoms, MacroAtoms};
use super::target_band::{ContinuumEmission, TargetBand};
use super::workspace::Workspace;
use crate::plasma::populations::matter::{Matter, PlasmaInputs};
use crate::units::frames::ComovingFrequency;

/// The most emissions from one absorption.
const MOST_EMISSIONS: f64 = 64.0;
/// A bound-free absorption is looked into at least this often, since a rare ion may be the absorber.
const LEAST_ATTENTION: f64 = 1e-3;
/// Covers the rounding of a difference.
const ROUNDING: f64 = 1e-13;

/// A band of comoving frequencies, and how much the light in each of its steps is wanted.
pub(crate) struct WindowImportance {
    band: TargetBand,
    /// For the plasma that it was last used with.
    prospects: Mutex<Option<Arc<Importance>>>,
}

impl WindowImportance {
    /// `edges` are in Hz and ascending, and each step between them has a positive `importance`.
    pub fn new(edges: Vec<f64>, importance: Vec<f64>) -> Self {
        Self { band: TargetBand::new(edges, importance), prospects: Mutex::new(None) }
    }

    #[cold]
    fn prospects(&self, setup: &PlasmaInputs, atoms: &MacroAtoms) -> Arc<Importance> {
        let mut last = self.prospects.lock().unwrap_or_else(PoisonError::into_inner);
        last.take_if(|last| last.identity != atoms.identity);
        last.get_or_insert_with(|| Arc::new(Importance::new(&self.band, setup, atoms))).clone()
    }
}

/// Where absorbed energy enters the macro-atom. The two shares may carry a weight.
#[derive(Clone, Copy, Default)]
struct Activation {
    ion: usize,
    state: usize,
    /// The share that activates this state, and the share that is heat at once.
    active: f64,
    heat: f64,
    /// The line that absorbed it.
    line: Option<usize>,
}

/// One absorption, on its way into the band.
struct Fluorescence<'a> {
    site: LocalMacroAtoms<'a>,
    prospects: &'a Importance,
    splitting: f64,
    space: &'a mut Workspace,
    rng: &'a mut Pcg64Mcg,
    emit: &'a mut dyn FnMut(Emission, f64),
}

/// Evenly spaced teeth, and the distance to the next.
struct Comb {
    next: f64,
    spacing: f64,
}

impl Comb {
    /// Moves on by `length`, and counts the teeth on the way.
    #[inline]
    fn pass(&mut self, length: f64) -> usize {
        let mut teeth = 0;
        self.next -= length;
        while self.next < 0.0 && teeth < MOST_EMISSIONS as usize {
            (self.next, teeth) = (self.next + self.spacing, teeth + 1);
        }
        teeth
    }
}

impl Fluorescence<'_> {
    #[inline]
    fn absorb(&mut self, cell: usize, absorbed: Absorption) -> Option<()> {
        let (site, prospects) = (self.site, self.prospects);
        let table = prospects.of_heat(&site, &mut self.space.spare);
        let (heat, offset) = (HeatImportance::new(&table), self.rng.random::<f64>());
        let (entry, worth) = match absorbed {
            Absorption::Line(line) => self.excite(line, &heat)?,
            Absorption::BoundFree(ComovingFrequency(frequency)) => {
                let attention = (self.splitting * (heat.worth + heat.ionised)).clamp(LEAST_ATTENTION, 1.0);
                if offset < attention {
                    let entry = self.photoionise(cell, frequency, &heat, attention, offset / attention)?;
                    self.comb(entry, &heat, offset / attention);
                }
                return None;
            }
            Absorption::FreeFree => (Activation { heat: 1.0, ..Activation::default() }, heat.worth),
        };
        (offset < self.splitting * worth).then(|| self.comb(entry, &heat, offset))
    }

    /// Where a line's absorption enters, and its worth.
    #[inline]
    fn excite(&mut self, line: usize, heat: &HeatImportance) -> Option<(Activation, f64)> {
        let (site, prospects) = (&self.site, self.prospects);
        let (ion, state) = site.excited_by(line)?;
        let table = prospects.of_ion(site, ion, &mut self.space.spare);
        let own = IonImportance::new(&site.setup.species.ions[ion], &table);
        let [light, heated, stays] = own.states[state];
        let scattered = prospects.outlet_of(ion, line).map_or(0.0, |outlet| stays * own.outlets[outlet][1]);
        let entry = Activation { ion, state, active: 1.0, heat: 0.0, line: Some(line) };
        Some((entry, light * (1.0 + ROUNDING) - scattered + heated * heat.worth))
    }

    /// The worth of a photoionisation of an ion, as if all its energy went both to the ion and to heat.
    fn ionised_worth(&mut self, number: usize, heat: &HeatImportance) -> f64 {
        let (ion, table) = (
            &self.site.setup.species.ions[number],
            self.prospects.of_ion(&self.site, number, &mut self.space.spare),
        );
        IonImportance::new(ion, &table).states[ion.edges.len()][0] + heat.worth
    }

    /// Sets the workspace's weights to each ion's share of the bound-free opacity times its worth.
    /// Returns that opacity.
    fn weigh_absorbers(&mut self, cell: usize, frequency: f64, heat: &HeatImportance) -> f64 {
        self.site.absorbers(cell, frequency, &mut self.space.weights);
        let opacity: f64 = self.space.weights.iter().sum();
        for number in 0..self.space.weights.len() {
            if self.space.weights[number] > 0.0 {
                self.space.weights[number] =
                    self.space.weights[number] / opacity * self.ionised_worth(number, heat);
            }
        }
        opacity
    }

    /// Draws the absorber by its opacity times its worth, for an absorption that is looked into with
    /// the probability `attention`. `None` if the `offset` lies beyond all that any could emit.
    fn photoionise(
        &mut self,
        cell: usize,
        frequency: f64,
        heat: &HeatImportance,
        attention: f64,
        offset: f64,
    ) -> Option<Activation> {
        let opacity = self.weigh_absorbers(cell, frequency, heat);
        if opacity == 0.0 {
            return Some(Activation { heat: attention.recip(), ..Activation::default() });
        }
        let mean = self.space.weights.iter().sum::<f64>() / attention;
        if offset >= self.splitting * mean {
            return None;
        }
        let ion = draw(self.space.weights.iter().copied(), self.rng)?;
        let worth = self.ionised_worth(ion, heat);
        let (weight, own_opacity) = (mean / worth, self.space.weights[ion] / worth * opacity);
        let share = self.site.ionising_share(cell, ion, frequency, own_opacity, self.rng);
        let state = self.site.setup.species.ions[ion].edges.len();
        Some(Activation { ion, state, active: weight * share, heat: weight * (1.0 - share), line: None })
    }

    /// Lays out all the ways from an entry into the band, and emits those under the comb.
    fn comb(&mut self, entry: Activation, heat: &HeatImportance, offset: f64) {
        let (site, prospects, splitting) = (self.site, self.prospects, self.splitting);
        let ions = &site.setup.species.ions;
        let (mut lengths, mut heated, mut direct) =
            (std::mem::take(&mut self.space.weights), entry.heat, 0.0);
        lengths.clear();
        // The ion that was activated has one length for each outlet, through heat or not.
        let summed = (entry.active > 0.0 && ions[entry.ion].is_summed()).then_some(entry.ion);
        if let Some(number) = summed {
            let table = prospects.of_ion(&site, number, &mut self.space.spare);
            let own = IonImportance::new(&ions[number], &table);
            heated += entry.active * own.states[entry.state][1];
            site.with_chain(number, &mut self.space.spare, |chain| {
                let ends = chain.ends(entry.state);
                lengths.extend(prospects.outlets[number].iter().zip(own.outlets).map(|(outlet, worth)| {
                    splitting * (entry.active * ends[outlet.state] * worth[1] + heated * worth[2])
                }));
            });
            if let Some(outlet) = entry.line.and_then(|line| prospects.outlet_of(number, line)) {
                lengths[outlet] = 0.0;
            }
        } else {
            direct = entry.active;
        }
        // A walk of single jumps is costly, so there are no more of them than nature would make.
        let walks = (splitting * prospects.band.most_important).min(1.0);
        let length = |number: usize| match ions.get(number) {
            _ if Some(number) == summed => 0.0,
            Some(ion) if !ion.is_summed() => {
                heated * heat.coolants[number] / prospects.band.most_important * walks
            }
            _ => heated * heat.coolants[number] * splitting,
        };
        let total = lengths.iter().sum::<f64>() + direct * walks + (0..=ions.len()).map(length).sum::<f64>();
        let spacing = (total / MOST_EMISSIONS).max(1.0);
        let (mut comb, share) = (Comb { next: offset * spacing, spacing }, spacing / splitting);

        for (outlet, &length) in lengths.iter().enumerate() {
            (0..comb.pass(length)).for_each(|_| self.release(entry.ion, outlet, share));
        }
        self.space.weights = lengths;
        for _ in 0..comb.pass(direct * walks) {
            self.walk((entry.ion, Move::Jump(entry.state)), entry.line, spacing / walks);
        }
        for number in 0..=ions.len() {
            match ions.get(number) {
                _ if length(number) <= comb.next => comb.next -= length(number),
                Some(ion) if ion.is_summed() => {
                    let table = prospects.of_ion(&site, number, &mut self.space.spare);
                    for (outlet, worth) in IonImportance::new(ion, &table).outlets.iter().enumerate() {
                        (0..comb.pass(heated * worth[2] * splitting))
                            .for_each(|_| self.release(number, outlet, share));
                    }
                }
                Some(_) => (0..comb.pass(length(number)))
                    .for_each(|_| self.walk((number, Move::Cool), entry.line, spacing / walks)),
                None => {
                    let continuum = ContinuumEmission::Free(site.state().gaunt);
                    for _ in 0..comb.pass(length(number)) {
                        self.spread(continuum, heat.free_free, share, &Emission::FreeFree);
                    }
                }
            }
        }
    }

    /// Emits through an outlet. `share` is for an importance of 1.
    fn release(&mut self, number: usize, index: usize, share: f64) {
        let (ion, outlet) = (&self.site.setup.species.ions[number], &self.prospects.outlets[number][index]);
        if let Move::Line(line) = outlet.exit {
            (self.emit)(Emission::Line(line), share / outlet.importance);
        } else if let Move::Recombine(level) = outlet.exit {
            let table = self.prospects.of_ion(&self.site, number, &mut self.space.spare);
            let worth = IonImportance::new(ion, &table).outlets[index][0];
            let emission = |frequency| Emission::BoundFree { frequency, ion: number };
            self.spread(ContinuumEmission::Capture(&ion.edges[level]), worth, share, &emission);
        }
    }

    fn spread(
        &mut self,
        spread: ContinuumEmission,
        worth: f64,
        share: f64,
        emission: &dyn Fn(ComovingFrequency) -> Emission,
    ) {
        let drawn = self
            .prospects
            .with_band(&self.site, &mut self.space.spare, |band| band.draw(spread, worth, self.rng));
        if let Some((frequency, factor)) = drawn {
            (self.emit)(emission(ComovingFrequency(frequency)), share * factor);
        }
    }

    /// Follows a `share` of the energy by single jumps, and thins what it emits by its importance.
    fn walk(&mut self, start: (usize, Move), absorber: Option<usize>, share: f64) {
        let Ok(emission) = self.site.follow(start, self.space, self.rng) else { return };
        let frequency = match emission {
            Emission::Line(line) if Some(line) != absorber => line_frequency(self.site.setup, line),
            Emission::BoundFree { frequency, .. } | Emission::FreeFree(frequency) => frequency.0,
            _ => return,
        };
        let chance = (share * self.splitting * self.prospects.band.importance(frequency)).min(1.0);
        if self.rng.random::<f64>() < chance {
            (self.emit)(emission, share / chance);
        }
    }
}

impl MacroAtoms {
    /// Calls `emit` with emissions inside the aim's band and their shares of the absorbed energy,
    /// which add up on average to what [`Self::reemit`] gives there. Emission in the line that
    /// absorbed is scattering, and is left out.
    ///
    /// An outcome is emitted `splitting` × its importance times as often as in nature, up to 64 in all.
    #[allow(clippy::too_many_arguments)]
    pub fn fluoresce(
        &self,
        matter: &Matter,
        space: &mut Workspace,
        aim: &WindowImportance,
        cell: usize,
        absorbed: Absorption,
        splitting: f64,
        rng: &mut Pcg64Mcg,
        emit: &mut dyn FnMut(Emission, f64),
    ) {
        let Some(site) = self.site(matter, space, cell).filter(|_| splitting * aim.band.most_important > 0.0)
        else {
            return;
        };
        let prospects = space.prospects.take().unwrap_or_else(|| aim.prospects(&matter.setup, self));
        Fluorescence { site, prospects: &prospects, splitting, space, rng, emit }.absorb(cell, absorbed);
        space.prospects = Some(prospects);
    }

    /// About the mean number of emissions that [`Self::emit_aimed`] makes at an eagerness of 1.
    pub fn worth(
        &self,
        matter: &Matter,
        space: &mut Workspace,
        aim: &WindowImportance,
        cell: usize,
        absorbed: Absorption,
    ) -> f64 {
        let Some(site) = self.site(matter, space, cell) else { return 0.0 };
        let prospects = space.prospects.take().unwrap_or_else(|| aim.prospects(&matter.setup, self));
        let table = prospects.of_heat(&site, &mut space.spare);
        let (heat, rng, emit) = (HeatImportance::new(&table), &mut Pcg64Mcg::new(0), &mut |_, _| {});
        let mut shot = Fluorescence { site, prospects: &prospects, splitting: 1.0, space, rng, emit };
        let worth = match absorbed {
            Absorption::Line(line) => shot.excite(line, &heat).map_or(0.0, |entry| entry.1),
            Absorption::BoundFree(frequency) => {
                shot.weigh_absorbers(cell, frequency.0, &heat);
                shot.space.weights.iter().sum()
            }
            Absorption::FreeFree => heat.worth,
        };
        space.prospects = Some(prospects.clone());
        worth
    }
}
