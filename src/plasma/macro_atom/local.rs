//! The macro-atoms of one cluster of cells, and the cooling rates that decide where its k-packets go.

use super::chain::{Chain, Move};
use super::clustering::{MANY_CELLS, cluster_cells};
use super::rates::{LocalIon, free_free_cooling};
use super::table_cache::{CachedTable, TableCache, ThreadCache};
use crate::plasma::populations::cell::Cell;
use crate::plasma::populations::gas::CellStates;
use crate::plasma::populations::levels::CellClusters;
use crate::plasma::populations::matter::{Matter, PlasmaInputs};
use crate::plasma::rates::escape::Gradients;

/// The most that the tables of all clusters may take, in bytes. It changes only the cost.
const CAPACITY: usize = 768 << 20;
/// An ion does not cool if it and the next stage hold less than this fraction of their element. It
/// changes the result only in that limit.
const NEGLIGIBLE_FRACTION: f32 = 1e-14;

/// The macro-atoms of a plasma. A row has the chain of each ion, the cooling, and the gradients.
pub(crate) struct MacroAtoms {
    clusters: CellClusters,
    pub(super) shared: TableCache,
    /// Differs between plasmas whose tables do.
    pub(super) identity: (u64, Option<usize>),
}

impl MacroAtoms {
    pub fn new(setup: &PlasmaInputs, gas: Option<&CellStates>, state: u64) -> Self {
        let clusters = gas.map(|gas| cluster_cells(setup, gas)).unwrap_or_default();
        let rows = clusters.count().unwrap_or(setup.wind.cells().min(MANY_CELLS));
        let shared = TableCache::new(rows, 0..Self::slots(setup), CAPACITY);
        Self { identity: (state, clusters.count()), clusters, shared }
    }

    pub(super) fn slots(setup: &PlasmaInputs) -> usize {
        setup.species.ions.len() + 2
    }
}

#[derive(Clone, Copy)]
pub(super) struct LocalMacroAtoms<'a> {
    pub matter: &'a Matter,
    pub setup: &'a PlasmaInputs,
    pub gas: &'a CellStates,
    pub atoms: &'a MacroAtoms,
    pub cluster: usize,
}

impl<'a> LocalMacroAtoms<'a> {
    #[inline]
    pub fn new(matter: &'a Matter, atoms: &'a MacroAtoms, cell: usize) -> Option<Self> {
        let (setup, gas) = (&*matter.setup, matter.gas.as_ref()?);
        Some(Self { matter, setup, gas, atoms, cluster: atoms.clusters.of(cell) })
    }

    fn representative(&self) -> usize {
        self.atoms.clusters.representative(self.cluster)
    }

    pub fn state(&self) -> &'a Cell {
        &self.gas.cells[self.representative()]
    }

    /// The number of ions, which stands for free-free emission among the coolants.
    #[inline]
    pub fn free_free(&self) -> usize {
        self.setup.species.ions.len()
    }

    /// The ion that an atomic line belongs to, and its upper level.
    #[inline]
    pub fn excited_by(&self, line: usize) -> Option<(usize, usize)> {
        let record = &self.setup.lines[line];
        Some((record.ion?.into(), record.upper as usize))
    }

    /// `number` must not be that of a bare nucleus.
    pub fn ion(&self, number: usize, cache: &mut ThreadCache) -> LocalIon<'a> {
        let measure = |_: &mut _| Gradients::new(&self.setup.wind, self.representative()).0.to_vec();
        let gradients =
            self.atoms.shared.get(self.cluster, self.setup.species.ions.len() + 1, cache, &measure);
        let gradients = Gradients(std::array::from_fn(|group| gradients[group]));
        LocalIon::new(self.matter, self.gas, self.representative(), number, gradients)
    }

    #[inline]
    pub fn with_chain<T>(&self, number: usize, cache: &mut ThreadCache, read: impl FnOnce(Chain) -> T) -> T {
        let table =
            self.atoms.shared.get(self.cluster, number, cache, &|cache| self.ion(number, cache).tabulate());
        read(Chain::new(&self.setup.species.ions[number], &table))
    }

    /// The ions that are abundant enough to cool, or whose next stage is.
    pub fn coolants(&self) -> impl Iterator<Item = usize> {
        let (ions, grounds) = (&self.setup.species.ions, self.gas.grounds(self.representative()));
        let bound = (0..ions.len()).filter(|&number| ions[number].data.ionisation.is_finite());
        bound.filter(|&number| grounds[number].max(grounds[number + 1]) > NEGLIGIBLE_FRACTION)
    }

    /// The cooling by each ion and then by free-free emission, per gram and second, in Hz.
    ///
    /// Gas that has no way to cool would warm up until it had. It gives a thermal continuum.
    #[inline]
    pub fn cooling(&self, cache: &mut ThreadCache) -> CachedTable<'a> {
        self.atoms.shared.get(self.cluster, self.free_free(), cache, &|cache| {
            let mut cooling = vec![0.0; self.free_free() + 1];
            for number in self.coolants() {
                cooling[number] = self.with_chain(number, cache, |chain| chain.total_cooling());
            }
            cooling[self.free_free()] = free_free_cooling(self.matter, self.gas, self.representative());
            if !cooling.iter().sum::<f64>().is_normal() {
                cooling.fill(0.0);
                cooling[self.free_free()] = 1.0;
            }
            cooling
        })
    }

    /// Every way in which the gas emits, and its power. After very many jumps, energy leaves in these
    /// proportions wherever it was absorbed.
    pub fn emitters(&self, cache: &mut ThreadCache) -> Vec<(f64, usize, Move)> {
        let (cooling, mut ways) = (self.cooling(cache), Vec::new());
        for (number, &power) in cooling.iter().enumerate().filter(|entry| *entry.1 > 0.0) {
            if self.setup.species.ions.get(number).is_none_or(|ion| ion.is_summed()) {
                ways.push((power, number, Move::Cool));
            } else {
                ways.extend(self.ion(number, cache).emission().map(|(power, exit)| (power, number, exit)));
            }
        }
        ways
    }
}
