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

/// The edges of He II and H I, Å.
const EDGES: [f64; 2] = [227.8, 911.8];
/// Below this many electrons per cm³, the lines within ground terms cool the gas.
const NEBULAR_DENSITY: f64 = 1e5;
/// Beyond this fraction of neutral hydrogen, charge exchange outruns radiative recombination.
const NEUTRAL_HYDROGEN: f64 = 0.01;
/// Beyond this radial electron-scattering optical depth, the wind makes the star's spectrum.
pub const THICK_WIND: f64 = 2.0;

/// What the atoms lack.
pub fn of_inputs(equations: &Equations, physics: &Physics) -> Vec<String> {
    let (setup, mut warnings) = (&equations.setup, Vec::new());
    let has = |element: usize| setup.species.ions.iter().any(|ion| ion.element == element);
    let is_nlte_with_given_atoms =
        physics.populations == Populations::Nlte && physics.atomic_data != AtomicSource::Builtin;
    let is_plain = |ion: &ModelIon| !ion.has_shells() && ion.data.hidden.is_empty();
    if is_nlte_with_given_atoms && setup.species.ions.iter().all(is_plain) {
        let cut = equations.atoms.iter().filter(|atom| atom.of_level.iter().any(Result::is_err)).count();
        warnings.push(format!(
            "these atomic data are not made for rate equations, which lack every line and collision strength that they lack{}; \
             leave physics.atomic_data out, for the model atoms of AtomicData::detailed()",
            if cut > 0 { format!("; only the lowest {MOST_TERMS} terms of {cut} ions are solved") } else { String::new() }
        ));
    }
    if is_nlte_with_given_atoms && has(1) && is_unmixed(&setup.wind) {
        warnings.push(
            "most of the gas is too thin to mix the sublevels of hydrogen, which only the default atomic data split; \
             with whole shells, H-alpha is 5% too faint beside H-beta, and higher Balmer lines up to a fifth too bright; \
             leave physics.atomic_data out"
                .into(),
        );
    }
    if physics.thermal_balance && has(6) && !(has(7) && has(8)) {
        let absent = [(7, "nitrogen", "N"), (8, "oxygen", "O")].into_iter().filter(|coolant| !has(coolant.0));
        let (names, symbols): (Vec<_>, Vec<_>) = absent.map(|(_, name, symbol)| (name, symbol)).unzip();
        warnings.push(format!(
            "thermal_balance lacks the cooling by {}, so the gas is too hot if the wind has any; give {} a mass \
             fraction above 0 in [composition]",
            names.join(" and "),
            symbols.join(" and ")
        ));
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
        let is_mixed = |region: usize| ranges[region].iter().any(|range| range[0] < 0.3 && range[1] > 3.0);
        self.cells_where(|cluster, _| cluster.region.is_some_and(is_mixed))
    }

    /// The radial electron-scattering optical depth, averaged over directions.
    fn electron_optical_depth(&self) -> f64 {
        let exterior = self.clusters.iter().filter(|cluster| cluster.region.is_some());
        let part = |it: &Cluster| self.matter.electron_opacity(it.cell) * it.mass / it.radius.powi(2);
        let sum: f64 = exterior.map(part).sum();
        sum / (4.0 * std::f64::consts::PI * self.matter.setup.wind.star_radius().powi(2))
    }

    pub fn warnings(&self, physics: &Physics) -> Vec<String> {
        let (all, mut warnings) = (self.cells_where(|_, _| true), Vec::new());
        let mut warn = |count: usize, least: usize, text: &str| {
            if count > least {
                warnings.push(text.replace("{}", &format!("{count} of the {all} model cells with gas")));
            }
        };
        warn(
            self.unreached,
            0,
            "no packet reached {} in the last iteration, so they kept their earlier ionisation; raise physics.iteration_packets",
        );
        warn(
            self.shadowed_cells(),
            all / 20,
            "{} share their measured light with gas that is far more or less opaque to the edge of H I or He II; such \
             small shadows are only estimated, so the share of that ion in a cell may be off by a fifth or more",
        );
        let ions = &self.matter.setup.species.ions;
        let (has_hydrogen, has_metals) = (ions[0].element == 1, ions.iter().any(|ion| ion.element > 2));
        let is_neutral = |cell: usize| self.matter.ion_fraction(cell, 0) > NEUTRAL_HYDROGEN;
        warn(
            self.cells_where(|cluster, _| has_hydrogen && has_metals && is_neutral(cluster.cell)),
            all / 20,
            "{} hold neutral hydrogen, whose charge exchange with the metals is left out; their ions there may be too high",
        );
        if physics.populations == Populations::Nlte {
            warn(
                self.cells_where(|_, solution| solution.is_inverted),
                0,
                "in {} a line is inverted and would amplify light by over e; such lines emit without amplification",
            );
        }
        if physics.thermal_balance {
            let is_nebular = |cell: usize| self.matter.electron_density(cell) < NEBULAR_DENSITY;
            let [low, high] = BALANCED_TEMPERATURES;
            let is_pinned = |temperature: f64| !(1.02 * low..0.98 * high).contains(&temperature);
            warn(
                self.cells_where(|it, solved| it.region.is_some() && is_pinned(solved.unknowns.temperature)),
                0,
                &format!(
                    "in {{}} heating and cooling do not meet between {low} K and {high:e} K, and the gas is held at that limit"
                ),
            );
            warn(
                self.cells_where(|cluster, _| has_metals && is_nebular(cluster.cell)),
                all / 20,
                "{} are as thin as a nebula, and too hot: thermal_balance lacks the infrared lines within ground terms",
            );
        }
        let tau = self.electron_optical_depth();
        if tau > THICK_WIND {
            warnings.push(format!(
                "the wind has an electron depth of {tau:.1}, so it shapes the light that ionises it; lines, those of iron \
                 above all, do not block that light here, and the ions and temperatures are only a guide"
            ));
        }
        warnings
    }
}
