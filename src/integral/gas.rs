//! The absorbing opacity and the thermal emissivities of model cells, as tables for rays. The tolerances
//! change the result.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::ops::Range;

use super::wavelengths::{RayWavelengths, Shift};
use crate::transport::Medium;
use crate::units::frames::ComovingFrequency;

/// Entries between two that are worked out follow a power law, if the middle one does to this fraction.
const TOLERANCE: f64 = 1e-3;
/// They span at most this ratio of wavelengths, so that two edges cannot hide each other.
const WIDEST: f64 = 1.2;
/// An edge is located to 2⁻¹⁶ of an entry, and counts if a value jumps by this fraction there.
const EDGE_HALVINGS: u32 = 16;
const LEAST_JUMP: f64 = 1e-3;
/// The tables are dropped when they hold this many numbers (64 MB). It changes only the cost.
const MOST_NUMBERS: usize = 16 << 20;

type Values = [f64; 4];

/// Hashes the index of a cell, which needs no costly hash.
#[derive(Default)]
struct IndexHasher(u64);

impl Hasher for IndexHasher {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|byte| self.write_u64(self.0 ^ u64::from(*byte)));
    }

    #[inline]
    fn write_u64(&mut self, index: u64) {
        self.0 = index.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(26);
    }
}

/// An ionisation edge, which lies between the middle of an entry and that of the next.
#[derive(Clone, Copy)]
struct EdgeTable {
    entry: usize,
    wavelength: f64,
}

/// Each entry holds the values at its middle.
pub(super) struct GasTables {
    /// That of the ray in progress.
    pub sampling: RayWavelengths,
    /// 0 without absorption, 1 without emission, and otherwise 3. A fourth holds the fraction of the
    /// electrons that porous clumps leave in sight.
    tables: usize,
    /// Turns νj_ν into the unit of intensities.
    scale: f64,
    /// Where the tables of each cell start in the store, and which edges are its own.
    starts: HashMap<u64, (usize, Range<usize>), BuildHasherDefault<IndexHasher>>,
    edges: Vec<EdgeTable>,
    /// The places in the store that have been changed for one step, and their own values.
    replaced: Vec<(usize, f32)>,
    store: Vec<f32>,
}

impl GasTables {
    pub fn new(medium: &Medium, sampling: RayWavelengths, scale: f64) -> Self {
        let emits = medium.thermal_fraction(2.0 * sampling.wavelength(sampling.entries as f64)) > 0.0;
        let tables = match medium.plasma.has_absorption() {
            false => 0,
            true if medium.plasma.has_porous_scattering() => 4,
            true if emits => 3,
            true => 1,
        };
        let (starts, edges, replaced, store) = Default::default();
        Self { sampling, tables, scale, starts, edges, replaced, store }
    }

    /// Gives `work` the tables of a cell, for a ray with these wavelengths, Doppler factor and shift.
    ///
    /// A wavelength beside an edge gets the values of its own side, wherever in its entry the edge lies.
    #[inline]
    pub fn with_tables<T>(
        &mut self,
        medium: &Medium,
        cell: usize,
        (wavelengths, doppler, shift): (&[f64], f64, Shift),
        work: impl FnOnce(&[f32]) -> T,
    ) -> T {
        if self.tables == 0 {
            return work(&[]);
        }
        let (start, edges) =
            self.starts.get(&self.key(cell)).cloned().unwrap_or_else(|| self.tabulate(medium, cell));
        let (entries, size) = (self.sampling.entries, self.tables * self.sampling.entries);
        for edge in &self.edges[edges] {
            let red = wavelengths.partition_point(|at| *at < edge.wavelength * doppler);
            let blue =
                red.checked_sub(1).map(|point| shift.entry_of(point)).filter(|entry| *entry > edge.entry);
            let red =
                (red < wavelengths.len()).then(|| shift.entry_of(red)).filter(|entry| *entry <= edge.entry);
            let wrong = blue.map(|entry| (entry, edge.entry)).or(red.map(|entry| (entry, edge.entry + 1)));
            if let Some((entry, right)) = wrong.filter(|pair| pair.0.max(pair.1) < entries) {
                for table in (start..start + size).step_by(entries) {
                    self.replaced.push((table + entry, self.store[table + entry]));
                    self.store[table + entry] = self.store[table + right];
                }
            }
        }
        let result = work(&self.store[start..start + size]);
        while let Some((place, value)) = self.replaced.pop() {
            self.store[place] = value;
        }
        result
    }

    #[inline]
    fn key(&self, cell: usize) -> u64 {
        cell as u64 ^ (self.sampling.offset as u64) << 40
    }

    fn tabulate(&mut self, medium: &Medium, cell: usize) -> (usize, Range<usize>) {
        if self.store.len() > MOST_NUMBERS {
            self.starts.clear();
            self.edges.clear();
            self.store.clear();
        }
        let (start, first_edge, entries) = (self.store.len(), self.edges.len(), self.sampling.entries);
        self.store.resize(start + self.tables * entries, 0.0);
        let ends = [0, entries].map(|entry| self.values(medium, cell, entry as f64));
        self.fill(medium, cell, [0, entries], ends);
        self.starts.insert(self.key(cell), (start, first_edge..self.edges.len()));
        (start, first_edge..self.edges.len())
    }

    /// Notes the edge between an entry and the next, whose values are `ends`, if there is one.
    fn find_edge(&mut self, medium: &Medium, cell: usize, entry: usize, mut ends: [Values; 2]) {
        let jump = |a: &Values, b: &Values| {
            (0..self.tables)
                .map(|table| ((a[table] + 1e-300) / (b[table] + 1e-300)).ln().abs())
                .fold(0.0, f64::max)
        };
        let mut places = [entry as f64, entry as f64 + 1.0];
        for _ in 0..EDGE_HALVINGS {
            if jump(&ends[0], &ends[1]) < LEAST_JUMP {
                return;
            }
            let middle = places[0].midpoint(places[1]);
            let found = self.values(medium, cell, middle);
            let side = usize::from(jump(&ends[0], &found) > jump(&found, &ends[1]));
            (places[side], ends[side]) = (middle, found);
        }
        self.edges.push(EdgeTable { entry, wavelength: self.sampling.wavelength(places[1] + 0.5) });
    }

    fn values(&self, medium: &Medium, cell: usize, entry: f64) -> Values {
        let wavelength = self.sampling.wavelength(entry + 0.5);
        let frequency = ComovingFrequency::from_wavenumber(wavelength.recip());
        let (opacity, fraction) =
            (medium.plasma.continuum(cell, frequency), medium.thermal_fraction(wavelength));
        let emission = if fraction > 0.0 { medium.plasma.emissivity(cell, frequency) } else { [0.0; 2] };
        let [bound_free, free_free] = emission.map(|emissivity| emissivity * fraction * self.scale);
        let grey = medium.plasma.electron_opacity(cell);
        let beyond_grey = (opacity.bound_free + opacity.free_free + (opacity.electron - grey)).max(0.0);
        [beyond_grey, bound_free, free_free, opacity.electron / grey.max(f64::MIN_POSITIVE)]
    }

    /// Fills the entries from `low` to below `high`, whose values are `ends`.
    fn fill(&mut self, medium: &Medium, cell: usize, [low, high]: [usize; 2], ends: [Values; 2]) {
        if high - low == 1 {
            self.find_edge(medium, cell, low, ends);
            return self.interpolate([low, high], ends);
        }
        let middle = low.midpoint(high);
        let (found, fraction) =
            (self.values(medium, cell, middle as f64), (middle - low) as f64 / (high - low) as f64);
        let fits = |table: usize| {
            let [first, last] = ends.map(|end| end[table]);
            let guess = if first > 0.0 { first * (last / first).powf(fraction) } else { last };
            (guess - found[table]).abs() <= TOLERANCE * found[table] + 1e-37 && (first > 0.0) == (last > 0.0)
        };
        let is_narrow = self.sampling.wavelength(high as f64) < WIDEST * self.sampling.wavelength(low as f64);
        let is_smooth = is_narrow && (0..self.tables).all(fits);
        for (entries, ends) in [([low, middle], [ends[0], found]), ([middle, high], [found, ends[1]])] {
            if is_smooth {
                self.interpolate(entries, ends);
            } else {
                self.fill(medium, cell, entries, ends);
            }
        }
    }

    fn interpolate(&mut self, [low, high]: [usize; 2], ends: [Values; 2]) {
        // The cell's tables are the last in the store.
        let start = self.store.len() - self.tables * self.sampling.entries;
        for table in 0..self.tables {
            let [mut value, last] = ends.map(|end| end[table]);
            let is_needed = high - low > 1 && value > 0.0;
            let factor = if is_needed { (last / value).powf(((high - low) as f64).recip()) } else { 1.0 };
            for entry in &mut self.store[start + table * self.sampling.entries..][low..high] {
                (*entry, value) = (if value > 1e-37 { value.min(1e30) as f32 } else { 0.0 }, value * factor);
            }
        }
    }
}
