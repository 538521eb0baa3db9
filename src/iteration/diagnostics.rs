//! Warnings about iterated populations: physics that is left out, and cells that are not resolved.
//!
//! The constants change only the warnings.

use super::clusters::Cluster;
use super::regions::Regions;
use super::state::ClusterSolution;
use crate::plasma::atoms::species::ModelIon;
use crate::plasma::equilibrium::{equations::Equations, solver::BALANCED_TEMPERATURES};
use crate::plasma::populations::matter::{Matter, is_unmixed};
use crate::plasma::rates::transitions::MOST_TERMS;
use crate::plasma::settings::{AtomicSource, Physics, Populations};
use crate::units::frames::ComovingFrequency;
use crate::warning::Advice::{Key, LeaveOut, Raise};
use crate::warning::{Warning, set};

/// The edges of He II and H I, Å.
const EDGES: [f64; 2] = [227.8, 911.8];
/// Gas is transparent below the first optical depth across its region, and opaque above the second.
const CLEAR_TAU: f64 = 0.3;
const OPAQUE_TAU: f64 = 3.0;
/// An approximation that fails in at most one of so many cells gets no warning.
const ONE_IN: usize = 20;
/// Below this many electrons per cm³, the lines within ground terms cool the gas.
const NEBULAR_DENSITY: f64 = 1e5;
/// Beyond this fraction of neutral hydrogen, charge exchange outruns radiative recombination.
const NEUTRAL_HYDROGEN: f64 = 0.01;
/// Beyond this radial electron-scattering optical depth, the wind makes the star's spectrum.
pub const THICK_WIND: f64 = 2.0;

/// What the atoms lack.
pub fn of_inputs(equations: &Equations, physics: &Physics) -> Vec<Warning> {
    let (setup, mut warnings) = (&equations.setup, Vec::new());
    let has = |element: usize| setup.species.ions.iter().any(|ion| ion.element == element);
    let is_nlte_with_given_atoms =
        physics.populations == Populations::Nlte && physics.atomic_data != AtomicSource::Builtin;
    let is_plain = |ion: &ModelIon| !ion.data.has_inner_shells() && ion.data.hidden.is_empty();
    if is_nlte_with_given_atoms && setup.species.ions.iter().all(is_plain) {
        let cut = equations.atoms.iter().filter(|atom| atom.of_level.iter().any(Result::is_err)).count();
        let terms = format!("; only the lowest {MOST_TERMS} terms of {cut} ions are solved");
        let terms = if cut > 0 { &terms } else { "" };
        warnings.push(warning!(
            "these atomic data are not made for rate equations, which lack every line and collision \
             strength that they lack{terms}; {}, for the model atoms of AtomicData::detailed()",
            LeaveOut("physics.atomic_data")
        ));
    }
    if is_nlte_with_given_atoms && has(1) && is_unmixed(&setup.wind) {
        let finding = "most of the gas is too thin to mix the sublevels of hydrogen, which only the default atomic \
                       data split; with whole shells, H-alpha is 5% too faint beside H-beta, and higher Balmer \
                       lines up to a fifth too bright";
        warnings.push(warning!("{finding}; {}", LeaveOut("physics.atomic_data")));
    }
    if physics.thermal_balance && has(6) && !(has(7) && has(8)) {
        let absent = [(7, "nitrogen", "N"), (8, "oxygen", "O")].into_iter().filter(|coolant| !has(coolant.0));
        let (names, symbols): (Vec<_>, Vec<_>) = absent.map(|(_, name, symbol)| (name, symbol)).unzip();
        let [names, symbols] = [names, symbols].map(|all| all.join(" and "));
        let finding = format!("lacks the cooling by {names}, so the gas is too hot if the wind has any");
        let advice = warning!("give {symbols} a mass fraction above 0 in {}", Key("[composition]"));
        warnings.push(warning!("{} {finding}; {}", Key("thermal_balance"), advice));
    }
    warnings
}

/// A solution, and how it came about.
pub struct SolvedWind<'a> {
    pub matter: &'a Matter,
    pub regions: &'a Regions,
    pub clusters: &'a [Cluster],
    pub solutions: &'a [ClusterSolution],
    /// The cells with gas that no packet reached.
    pub unreached: usize,
}

impl SolvedWind<'_> {
    fn cells_where(&self, holds: impl Fn(&Cluster, &ClusterSolution) -> bool) -> usize {
        let chosen = self.clusters.iter().zip(self.solutions).filter(|pair| holds(pair.0, pair.1));
        chosen.map(|pair| pair.0.cells).sum()
    }

    /// The cells in regions that hold both opaque and clear gas at the edge of H I or He II.
    fn shadowed_cells(&self) -> usize {
        let mut ranges = vec![[[f64::INFINITY, 0.0]; 2]; self.regions.count()];
        for cluster in self.clusters.iter().filter(|cluster| cluster.cells > 0) {
            let Some(region) = cluster.region else { continue };
            let [inner, outer] = self.regions.span(region);
            for (range, edge) in ranges[region].iter_mut().zip(EDGES) {
                let frequency = ComovingFrequency::from_wavenumber(1.01 / edge);
                let opacity = self.matter.continuum(cluster.cell, frequency).bound_free;
                let tau = opacity * cluster.density * (outer - inner) * self.matter.setup.wind.star_radius();
                *range = [range[0].min(tau), range[1].max(tau)];
            }
        }
        let is_mixed =
            |region: usize| ranges[region].iter().any(|range| range[0] < CLEAR_TAU && range[1] > OPAQUE_TAU);
        self.cells_where(|cluster, _| cluster.region.is_some_and(is_mixed))
    }

    /// The radial electron-scattering optical depth, averaged over directions.
    fn electron_optical_depth(&self) -> f64 {
        let exterior = self.clusters.iter().filter(|cluster| cluster.region.is_some());
        let part = |it: &Cluster| self.matter.electron_opacity(it.cell) * it.mass / it.radius.powi(2);
        let sum: f64 = exterior.map(part).sum();
        sum / (4.0 * std::f64::consts::PI * self.matter.setup.wind.star_radius().powi(2))
    }

    pub fn warnings(&self, physics: &Physics) -> Vec<Warning> {
        let (all, mut warnings) = (self.cells_where(|_, _| true), Vec::new());
        let cells = |count: usize| format!("{count} of the {all} model cells with gas");
        let any = |count: usize| (count > 0).then(|| cells(count));
        let many = |count: usize| (count > all / ONE_IN).then(|| cells(count));
        if let Some(cells) = any(self.unreached) {
            let finding = format!("no packet reached {cells} in the last iteration");
            let more = Raise("physics.iteration_packets");
            warnings.push(warning!("{finding}, so they kept their earlier ionisation; {}", more));
        }
        let finding = "share their measured light with gas that is far more or less opaque to the edge of H I or \
                       He II; such small shadows are only estimated, so the share of that ion in a cell may be off \
                       by a fifth or more";
        warnings.extend(many(self.shadowed_cells()).map(|cells| warning!("{cells} {finding}")));
        let ions = &self.matter.setup.species.ions;
        let (has_hydrogen, has_metals) = (ions[0].element == 1, ions.iter().any(|ion| ion.element > 2));
        let is_neutral = |cell: usize| self.matter.ion_fraction(cell, 0) > NEUTRAL_HYDROGEN;
        let neutral = self.cells_where(|cluster, _| has_hydrogen && has_metals && is_neutral(cluster.cell));
        let finding = "hold neutral hydrogen, whose charge exchange with the metals is left out; their ions there \
                       may be too high";
        warnings.extend(many(neutral).map(|cells| warning!("{cells} {finding}")));
        let inverted = self.cells_where(|_, it| physics.populations == Populations::Nlte && it.is_inverted);
        let finding =
            "a line is inverted and would amplify light by over e; such lines emit without amplification";
        warnings.extend(any(inverted).map(|cells| warning!("in {cells} {finding}")));
        if physics.thermal_balance {
            let is_nebular = |cell: usize| self.matter.electron_density(cell) < NEBULAR_DENSITY;
            let [low, high] = BALANCED_TEMPERATURES;
            let is_pinned = |temperature: f64| !(1.02 * low..0.98 * high).contains(&temperature);
            let pinned =
                self.cells_where(|it, solved| it.region.is_some() && is_pinned(solved.unknowns.temperature));
            let finding = format!(
                "heating and cooling do not meet between {low} K and {high:e} K, and the gas is held at that limit"
            );
            warnings.extend(any(pinned).map(|cells| warning!("in {cells} {finding}")));
            if let Some(cells) = many(self.cells_where(|it, _| has_metals && is_nebular(it.cell))) {
                let cause =
                    warning!("{} lacks the infrared lines within ground terms", Key("thermal_balance"));
                warnings.push(warning!("{cells} are as thin as a nebula, and too hot: {}", cause));
            }
        }
        let tau = self.electron_optical_depth();
        if tau > THICK_WIND && !physics.blanketing {
            warnings.push(warning!(
                "the wind has an electron depth of {tau:.1}, so it shapes the light that ionises it; lines, \
                 those of iron above all, do not block that light here, and the ions and temperatures are \
                 only a guide; {}",
                set("physics.blanketing", "true")
            ));
        }
        warnings
    }
}
