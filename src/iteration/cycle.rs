//! One step of the Λ-iteration: from the moments that packets have measured to new populations, with their
//! change and their noise.

use std::collections::VecDeque;
use std::f64::consts::PI;
use std::sync::Arc;

use xxhash_rust::xxh3::Xxh3;

use super::band_smoothing::BandSmoothing;
use super::bands::{Bands, NODES_PER_BAND};
use super::clusters::{Cluster, Members, find_clusters, members, noise_sample};
use super::convergence::{Convergence, IterationStep, SPAN};
use super::diagnostics::{self, SolvedWind};
use super::external_field::{ExternalField, RegionGas};
use super::mean_intensity::{BandIntensity, BandOpacity, MeanIntensity, SobolevRadiation};
use super::regions::{MeasuredMoments, Moment, Regions};
use super::source_luminosities::{self, SourceLuminosities, StarSource};
use super::state::{ClusterSolution, Iterated, IterationState};
use crate::atomic::{AtomicData, HERTZ_PER_EV};
use crate::error::{Error, Result};
use crate::machine::check_memory;
use crate::numerics::{Processes, parallel};
use crate::plasma::composition::Composition;
use crate::plasma::equilibrium::equations::{CellSolution, Equations};
use crate::plasma::equilibrium::solver::{Solver, SolverBuffers};
use crate::plasma::populations::levels::{CellClusters, Levels};
use crate::plasma::populations::matter::{Matter, PlasmaInputs};
use crate::plasma::populations::solved::{SolvedPopulations, level_energies};
use crate::plasma::rates::edge::h_over_kt;
use crate::plasma::settings::{Approximation, AtomicSource, Physics, Populations};
use crate::plasma::state::Plasma;
use crate::transport::Medium;
use crate::units::constants::{ANGSTROM, LIGHT_SPEED};

/// The bands reach these many kT of the star, of the gas and of the shocks. They change the result only
/// by the Wien tail that is cut off.
const STAR_REACH: f64 = 50.0;
const GAS_REACH: f64 = 30.0;
const SHOCK_REACH: f64 = 12.0;
/// They end at 20 keV at most.
const HIGHEST_FREQUENCY: f64 = 2e4 * HERTZ_PER_EV;

/// The luminosities of all sources, and the continuum opacities of each cluster.
type Sources = (SourceLuminosities, Vec<Vec<BandOpacity>>);

pub(crate) struct Iteration {
    /// That of the run. The equations have one with only the bulk lines, and for `photoionised` with other atoms.
    setup: Arc<PlasmaInputs>,
    physics: Physics,
    equations: Equations,
    bands: Bands,
    regions: Regions,
    membership: Arc<CellClusters>,
    clusters: Vec<Cluster>,
    members: Vec<Members>,
    /// The clusters in which the noise is measured, with the cells that each stands for.
    noise_sample: Vec<(usize, usize)>,
    /// The luminosities in each band of the star and, by region, of the shocks.
    star: Vec<f64>,
    shocks: Vec<f64>,
    /// They share the rate equations.
    processes: Processes,

    /// Each step makes a new one, so a checkpoint can share it.
    pub state: Arc<IterationState>,
}

/// The atoms whose rates are solved, with no lines for packets to meet but the bulk lines.
fn solved_setup(setup: &PlasmaInputs, composition: &Composition, physics: &Physics) -> Result<PlasmaInputs> {
    let mut solved = if physics.populations == Populations::Nlte || setup.is_from_file || physics.blanketing {
        setup.clone()
    } else {
        let detailed = Physics { atomic_data: AtomicSource::Data(AtomicData::detailed()), ..physics.clone() };
        PlasmaInputs::new(&setup.wind, composition, &detailed, &[])?
    };
    solved.retain_lines(&|_, line| line.bulk_ion.is_some());
    solved.macro_atoms = false;
    if physics.has_earlier_rates {
        solved.species = Arc::new(solved.species.with_earlier_rates(!setup.is_from_file));
    }
    Ok(solved)
}

fn highest_frequency(setup: &PlasmaInputs, physics: &Physics, star: &StarSource) -> f64 {
    let hottest = (0..setup.wind.cells()).map(|cell| setup.wind.temperature(cell)).fold(0.0, f64::max);
    let shocks = physics.xrays.map_or(0.0, |xrays| xrays.temperature.cgs());
    let thermal = [(STAR_REACH, star.temperature), (GAS_REACH, hottest), (SHOCK_REACH, shocks)];
    let thermal = thermal.into_iter().map(|(reach, kelvin)| reach / h_over_kt(kelvin));
    let highest = thermal.fold(LIGHT_SPEED / (ANGSTROM * star.extent[0]), f64::max);
    highest.clamp(30.0 * HERTZ_PER_EV, HIGHEST_FREQUENCY)
}

impl Iteration {
    /// Goes on from a `resumed` state, or else solves the gas in the radiation of the bare star.
    pub fn in_medium(
        medium: &Medium,
        (composition, physics): (&Composition, &Physics),
        star_temperature: f64,
        (resumed, processes): (Option<Arc<IterationState>>, Processes),
    ) -> Result<Self> {
        let spectrum = &medium.surface.spectrum;
        let star = StarSource {
            between: &|band| spectrum.between(band),
            luminosity: spectrum.total(),
            extent: spectrum.extent(),
            temperature: star_temperature,
            inner_radius: medium.inner_radius,
        };
        Self::new(&medium.plasma, (composition, physics), &star, (resumed, processes))
    }

    pub fn new(
        plasma: &Plasma,
        (composition, physics): (&Composition, &Physics),
        star: &StarSource,
        (resumed, processes): (Option<Arc<IterationState>>, Processes),
    ) -> Result<Self> {
        let (setup, wind) = (plasma.setup.clone(), &plasma.setup.wind);
        let solved = Arc::new(solved_setup(&setup, composition, physics)?);
        let bands = Bands::new(&solved.species, star.temperature, highest_frequency(&setup, physics, star));
        let with_rates = setup.macro_atoms && physics.populations == Populations::Nlte;
        let equations = Equations::new(solved, bands.grid.clone(), with_rates, physics.adiabatic_cooling);
        let regions = Regions::new(wind, star.inner_radius);
        let (membership, clusters) = find_clusters(&setup, &regions);
        let members = members(wind, &regions, &membership, &clusters);
        let each = 12 * equations.layout.width() + 24 * equations.terms() + 32 * bands.count();
        let bytes = (clusters.len() * each) as f64;
        check_memory(bytes, "the populations of the levels", "use fewer elements or levels")?;
        let shocks = physics.xrays.map(|xrays| {
            let onset = xrays.onset_radius.beside_star(wind.star_radius()) / wind.star_radius();
            let source = [xrays.luminosity_ratio * star.luminosity, onset];
            let outreaches = SHOCK_REACH / h_over_kt(xrays.temperature.cgs()) > HIGHEST_FREQUENCY;
            source_luminosities::shocks(&regions, &bands, &clusters, &members, &xrays, source, outreaches).ok_or_else(|| {
                input_error!("[physics]: xrays.onset_radius is {onset:.3} Rstar, and there is no gas beyond it; give a smaller one")
            })
        });
        let in_band =
            |ends: &[f64]| (star.between)([ends[1], ends[0]].map(|edge| LIGHT_SPEED / (ANGSTROM * edge)));
        let is_resumed = resumed.is_some();
        let first_guess =
            |cluster: &Cluster| ClusterSolution::new(equations.first_guess(&cluster.local_gas()));
        let state = resumed.unwrap_or_else(|| {
            Arc::new(IterationState {
                solutions: clusters.iter().map(first_guess).collect(),
                recent: VecDeque::new(),
                unreached: 0,
                hash: setup.fingerprint,
                escaping_xrays: 0.0,
                convergence: Convergence::new(physics, regions.count()),
            })
        });
        let mut cycle = Self {
            star: bands.edges.windows(2).map(in_band).collect(),
            shocks: shocks.transpose()?.unwrap_or_default(),
            processes,
            noise_sample: noise_sample(&clusters, regions.noise_sample_step()),
            physics: physics.clone(),
            membership: Arc::new(membership),
            state,
            bands,
            setup,
            equations,
            regions,
            clusters,
            members,
        };
        if !is_resumed {
            let area = 4.0 * PI * (star.inner_radius * wind.star_radius()).powi(2);
            let scale = |(luminosity, unit): (&f64, &f64)| luminosity / (PI * area * unit);
            let surface: Vec<f64> = cycle.star.iter().zip(&cycle.bands.intensities).map(scale).collect();
            cycle.solve_in_given(|cluster, bands| {
                let diluted = surface.iter().map(|scale| BandIntensity::given(scale * cluster.dilution, 1.0));
                MeanIntensity::new(diluted.collect(), bands)
            })?;
        }
        Ok(cycle)
    }

    /// Runs `work` with the solver of a cluster in a continuum.
    fn with_solver<T>(
        &self,
        (cluster, continuum): (&Cluster, &MeanIntensity),
        buffers: &mut SolverBuffers,
        work: impl FnOnce(&mut Solver) -> T,
    ) -> T {
        let radiation = &SobolevRadiation { continuum, cluster, clumps: &self.equations.setup.clumps };
        work(&mut Solver { equations: &self.equations, gas: &cluster.local_gas(), radiation, buffers })
    }

    /// For each cluster that has a `field`: its solution after damping and momentum, and its change
    /// without them. Below the inner boundary, J_ν is the Planck function at the temperature of the gas.
    fn solved_in(
        &self,
        field: impl Fn(usize, &Cluster) -> Option<MeanIntensity> + Sync,
        relaxation: [f64; 2],
    ) -> Result<Vec<Option<(ClusterSolution, f64)>>> {
        let solve = |buffers: &mut SolverBuffers, (index, cluster): (usize, &Cluster)| {
            let (old, bands) = (&self.state.solutions[index].unknowns, &self.bands);
            let planck = |frequency: f64| (frequency * h_over_kt(old.temperature)).exp_m1().recip();
            let field = match cluster.region {
                Some(_) => field(index, cluster)?,
                None => MeanIntensity::of_spectrum(bands, planck),
            };
            self.with_solver((cluster, &field), buffers, |solver| {
                let (mut unknowns, mut line_emission) = (solver.solve(old), vec![0.0; bands.count()]);
                let distance = self.equations.distance(solver.gas, old, &unknowns);
                let is_inverted = solver.line_emission(&unknowns, |node, power| {
                    line_emission[node / NODES_PER_BAND] += power as f32
                });
                let (row, colour) = (solver.finish(&mut unknowns, old, relaxation), field.colour(bands));
                Some((ClusterSolution { unknowns, colour, row, line_emission, is_inverted }, distance))
            })
        };
        let of_cluster = |buffers: &mut _, index| solve(buffers, (index, &self.clusters[index]));
        self.processes.map_with(self.clusters.len(), SolverBuffers::default, of_cluster)
    }

    fn solve_in_given(&mut self, field: impl Fn(&Cluster, &Bands) -> MeanIntensity + Sync) -> Result<()> {
        let solved = self.solved_in(|_, cluster| Some(field(cluster, &self.bands)), [0.0; 2])?;
        Arc::make_mut(&mut self.state).solutions =
            solved.into_iter().flatten().map(|solved| solved.0).collect();
        Ok(())
    }

    /// Solves the gas in isotropic radiation with this occupation number, by cell and frequency.
    #[cfg(test)]
    pub fn irradiate(&mut self, occupation: impl Fn(usize, f64) -> f64 + Sync) {
        self.solve_in_given(|it, bands| MeanIntensity::of_spectrum(bands, |at| occupation(it.cell, at)))
            .unwrap();
        Arc::make_mut(&mut self.state).hash += 1;
    }

    /// The present populations, with solved levels or with those of the dilute Boltzmann law.
    fn populations(&self, with_levels: bool) -> SolvedPopulations {
        let (solutions, Equations { setup, layout, .. }) = (|| self.state.solutions.iter(), &self.equations);
        let levels = with_levels.then(|| {
            let rows = solutions().map(|solution| solution.row.clone()).collect();
            let levels = Levels { clusters: self.membership.clone(), layout: layout.clone(), rows };
            (Arc::new(levels), level_energies(&setup.species))
        });
        SolvedPopulations {
            clusters: self.membership.clone(),
            temperatures: solutions().map(|it| [it.unknowns.temperature, it.colour.0, it.colour.1]).collect(),
            ratios: solutions().map(|solution| solution.unknowns.ratios()).collect(),
            levels,
        }
    }

    /// The continuum of the present state, through which the packets of an iteration fly.
    pub fn continuum(&self) -> Result<Plasma> {
        Ok(Plasma::of(self.populations(true).matter(&self.equations.setup)?, self.state.hash))
    }

    /// The sources of the next iteration in its `continuum`.
    pub fn luminosities(&self, continuum: &Matter) -> Sources {
        let bands = &self.bands;
        let of_cluster = |cluster: &Cluster| BandOpacity::of_bands(continuum, cluster.cell, bands);
        let opacities: Vec<Vec<BandOpacity>> = parallel::map(&self.clusters, of_cluster);
        let mut luminosities = SourceLuminosities::new(&self.regions, bands, &self.star, &self.shocks);
        for (region, members) in self.members.iter().enumerate() {
            for &(index, fraction) in members {
                let (cluster, lines) = (&self.clusters[index], &self.state.solutions[index].line_emission);
                let gas = (continuum.electron_opacity(cluster.cell), &opacities[index][..], &lines[..]);
                let density = fraction * cluster.mass / cluster.volume;
                luminosities.add((region, density), gas, bands, self.setup.wind.star_radius());
            }
        }
        luminosities.uses_reciprocity = self.physics.uses(Approximation::Reciprocity);
        (luminosities, opacities)
    }

    /// The external field of every region from all packets, and of those in the noise sample from half of
    /// them.
    fn external_fields(
        &self,
        (luminosities, opacities): &Sources,
        moments: &MeasuredMoments,
    ) -> Result<[Vec<Option<Vec<ExternalField>>>; 2]> {
        let Self { regions, members, clusters, bands, .. } = self;
        let (width, stride) = (bands.count() * Moment::COUNT, regions.noise_sample_step());
        let halves = [(&moments.all, 1), (&moments.half, stride)];
        let fits =
            |(values, step): &(&Vec<f64>, usize)| values.len() == regions.count().div_ceil(*step) * width;
        if !halves.iter().all(|half| fits(half) && half.0.iter().all(|sum| sum.is_finite())) {
            return Err(Error::internal("the measured light does not fit the model"));
        }
        let star_radius = self.setup.wind.star_radius();
        let is_uniform = !self.physics.uses(Approximation::SubgridField);
        let contents = RegionGas { regions, members, clusters, opacities, bands, star_radius, is_uniform };
        let smoothing =
            BandSmoothing::new(luminosities, &moments.all, self.physics.uses(Approximation::BandSmoothing));
        let external =
            |region: usize, sums: &[f64]| contents.external_field(region, &smoothing.smoothed(region, sums));
        Ok(halves.map(|(values, step)| {
            parallel::map_indices(values.len() / width, |row| {
                external(row * step, &values[row * width..][..width])
            })
        }))
    }

    /// Solves the gas in the radiation that packets have measured in its `continuum`.
    pub fn step(&mut self, continuum: &Matter, sources: &Sources, moments: &MeasuredMoments) -> Result<()> {
        let ([all, half], equations) = (self.external_fields(sources, moments)?, &self.equations);
        let field = |index: usize, external: &[Option<Vec<ExternalField>>], step: usize| {
            let cluster = &self.clusters[index];
            let around = external[cluster.region? / step].as_ref()?.iter().zip(&sources.1[index]);
            let in_bands = around.map(|(external, opacity)| external.intensity(cluster, opacity)).collect();
            let intensity = MeanIntensity::new(in_bands, &self.bands);
            let is_shielded = self.physics.uses(Approximation::SelfShielding);
            if !is_shielded {
                return Some(intensity);
            }
            Some(intensity.with_self_shielding(continuum, cluster.cell, &self.bands))
        };
        let (old, momentum) = (&*self.state, self.state.convergence.momentum());
        let damping = if old.convergence.changes.is_empty() { 0.0 } else { self.physics.damping };
        let solved = self.solved_in(|index, _| field(index, &all, 1), [damping, momentum])?;

        let mut recent: VecDeque<_> = old.recent.iter().take(SPAN - 1).cloned().collect();
        let sampled = self.noise_sample.iter().map(|entry| old.solutions[entry.0].unknowns.clone());
        recent.push_front(sampled.collect());
        // Half of the packets give populations that differ from those of all by the error of the latter.
        let noise_of =
            |buffers: &mut SolverBuffers, (&(index, weight), earlier): (&(usize, usize), &CellSolution)| {
                let (cluster, (ClusterSolution { unknowns: damped, .. }, step)) =
                    (&self.clusters[index], solved[index].as_ref()?);
                let mut solve = |field: MeanIntensity, start: &CellSolution| {
                    self.with_solver((cluster, &field), buffers, |solver| solver.solve(start))
                };
                let state = if damping * step + momentum > 1e-3 {
                    solve(field(index, &all, 1)?, damped)
                } else {
                    damped.clone()
                };
                let other =
                    field(index, &half, self.regions.noise_sample_step()).map(|field| solve(field, &state));
                let noise =
                    other.map_or(1.0, |other| equations.distance(&cluster.local_gas(), &state, &other));
                Some((weight, [noise, *step, equations.distance(&cluster.local_gas(), earlier, &state)]))
            };
        let pairs = Vec::from_iter(self.noise_sample.iter().zip(&recent[recent.len() - 1]));
        let of_pair = |buffers: &mut _, index| noise_of(buffers, pairs[index]);
        let sample = self.processes.map_with(pairs.len(), SolverBuffers::default, of_pair)?;
        let sample: Vec<_> = sample.into_iter().flatten().collect();
        let [noise, step, travelled] =
            [0, 1, 2].map(|at| root_mean_square(sample.iter().map(|(weight, found)| (*weight, found[at]))));

        let by_cells = || self.clusters.iter().map(|cluster| cluster.cells).zip(&solved);
        let moves = || by_cells().filter_map(|(cells, new)| Some((cells, new.as_ref()?.1)));
        let unreached = by_cells().filter(|pair| pair.1.is_none()).map(|pair| pair.0).sum();
        let [mean, max] = match moves().filter(|moved| moved.0 > 0).map(|moved| moved.1).reduce(f64::max) {
            Some(max) => [root_mean_square(moves()), max],
            // If no gas was reached at all, nothing is known to have settled.
            None => [f64::from(unreached > 0); 2],
        };
        let mut convergence = old.convergence.clone();
        convergence.judge(IterationStep { mean, max, noise, step, travelled });
        let newest =
            |(new, old): (Option<(_, f64)>, &ClusterSolution)| new.map_or_else(|| old.clone(), |new| new.0);
        let solutions = solved.into_iter().zip(&old.solutions).map(newest).collect();
        let mut hash = Xxh3::with_seed(old.hash);
        moments.all.iter().for_each(|value| hash.update(&value.to_le_bytes()));
        let (hash, escaping_xrays) =
            (hash.digest(), self.physics.xrays.map_or(0.0, |_| moments.escaping_xrays));
        self.state =
            Arc::new(IterationState { solutions, recent, unreached, hash, escaping_xrays, convergence });
        Ok(())
    }

    /// What the run needs of the present state, and its plasma.
    pub fn finish(&self) -> Result<(Iterated, Plasma)> {
        let state = &self.state;
        let populations = self.populations(self.physics.populations == Populations::Nlte);
        let plasma = Plasma::of(populations.matter(&self.setup)?, state.hash);
        let (regions, clusters, solutions) = (&self.regions, &self.clusters, &state.solutions);
        let wind = SolvedWind { matter: &plasma, regions, clusters, solutions, unreached: state.unreached };
        let mut warnings = diagnostics::of_inputs(&self.equations, &self.physics);
        warnings.extend(wind.warnings(&self.physics));
        let IterationState { hash, escaping_xrays, ref convergence, .. } = **state;
        let changes = convergence.changes.clone();
        Ok((Iterated { populations, hash, changes, escaping_xrays, warnings }, plasma))
    }
}

/// Of values that each stand for some cells.
fn root_mean_square(values: impl Iterator<Item = (usize, f64)>) -> f64 {
    let (cells, sum) =
        values.fold((0, 0.0), |(all, sum), (cells, value)| (all + cells, sum + cells as f64 * value * value));
    (sum / cells.max(1) as f64).sqrt()
}
