//! From one state of the gas to the next, until it changes by no more than its noise.

use std::collections::VecDeque;
use std::f64::consts::PI;
use std::sync::Arc;

use rayon::prelude::*;
use xxhash_rust::xxh3::Xxh3;

use super::ambient::{Ambient, Contents};
use super::bands::Bands;
use super::convergence::{Convergence, Progress, SPAN};
use super::doubts::{self, Findings};
use super::lamps::{self, Lamps, Starlight};
use super::light::{BandLight, Glow, Light};
use super::pooling::Pool;
use super::regions::{Reading, Readings, Regions};
use super::sites::{Members, Site, members, sites};
use super::solver::{Equations, Scratch, Solver, State, Yield};
use crate::atomic::{AtomicData, HERTZ_PER_EV};
use crate::error::{Error, Result};
use crate::machine::check_memory;
use crate::plasma::atoms::edge::coldness;
use crate::plasma::composition::Composition;
use crate::plasma::populations::cell::Cell;
use crate::plasma::populations::gas::{Gas, Ionisation};
use crate::plasma::populations::levels::{Classes, Levels};
use crate::plasma::populations::matter::{Matter, Setup};
use crate::plasma::settings::{AtomicSource, Physics, Populations};
use crate::plasma::state::Plasma;
use crate::units::constants::{ANGSTROM, LIGHT_SPEED};

/// The bands reach these many kT of the star, of the gas and of the shocks.
const STAR_REACH: f64 = 50.0;
const GAS_REACH: f64 = 30.0;
const SHOCK_REACH: f64 = 12.0;
/// They end at 20 keV at most.
const HIGHEST_FREQUENCY: f64 = 2e4 * HERTZ_PER_EV;
/// The noise is measured in an eighth of the classes, but in between these many.
const WITNESSES: [usize; 2] = [64, 512];

/// All that shines in an iteration, and the continuum of each class.
type Sources = (Lamps, Vec<Vec<Glow>>);

pub(crate) struct Equilibrium {
    /// That of the run. The equations have one without lines, and for `photoionised` with other atoms.
    setup: Arc<Setup>,
    physics: Physics,
    equations: Equations,
    regions: Regions,
    classes: Arc<Classes>,
    sites: Vec<Site>,
    members: Vec<Members>,
    /// The classes in which the noise is measured, with the cells that each stands for, and their last states.
    witnesses: Vec<(usize, usize)>,
    recent: VecDeque<Vec<State>>,
    /// The luminosities in each band of the star and, by region, of the shocks.
    star: Vec<f64>,
    shocks: Vec<f64>,
    solutions: Vec<(State, Yield)>,
    dark: usize,
    /// A hash of all the readings so far.
    state: u64,
    warnings: Vec<String>,
    pub convergence: Convergence,
}

/// The atoms whose rates are solved, with no line for packets to meet.
fn solved_setup(setup: &Setup, composition: &Composition, physics: &Physics) -> Result<Setup> {
    let mut solved = if physics.populations == Populations::Nlte || setup.is_from_file {
        setup.clone()
    } else {
        let detailed = Physics { atomic_data: AtomicSource::Data(AtomicData::detailed()), ..physics.clone() };
        Setup::new(&setup.wind, composition, &detailed, &[])?
    };
    (solved.wavelengths, solved.lines, solved.macro_atoms) = (Vec::new(), Vec::new(), false);
    Ok(solved)
}

fn highest_frequency(setup: &Setup, physics: &Physics, star: &Starlight) -> f64 {
    let hottest = (0..setup.wind.cells()).map(|cell| setup.wind.temperature(cell)).fold(0.0, f64::max);
    let shocks = physics.xrays.map_or(0.0, |xrays| xrays.temperature.cgs());
    let thermal = [star.temperature, hottest, shocks]
        .into_iter()
        .zip([STAR_REACH, GAS_REACH, SHOCK_REACH])
        .map(|(kelvin, reach)| reach / coldness(kelvin));
    thermal
        .fold(LIGHT_SPEED / (ANGSTROM * star.extent[0]), f64::max)
        .clamp(30.0 * HERTZ_PER_EV, HIGHEST_FREQUENCY)
}

/// Classes in every region whose number is a multiple of `stride`, drawn evenly by their cells.
fn witnesses(sites: &[Site], stride: usize) -> Vec<(usize, usize)> {
    let is_seen = |site: &Site| site.region.is_some_and(|region| region % stride == 0);
    let seen = || sites.iter().enumerate().filter(|site| is_seen(site.1));
    let cells: usize = seen().map(|site| site.1.cells).sum();
    let (each, mut passed) =
        (cells.div_ceil((sites.len() / 8).clamp(WITNESSES[0], WITNESSES[1])).max(1), 0usize);
    let drawn = seen().map(|(class, site)| {
        let before = passed;
        passed += site.cells;
        (class, passed.div_ceil(each) - before.div_ceil(each))
    });
    drawn.filter(|witness| witness.1 > 0).collect()
}

impl Equilibrium {
    /// Solves the gas of a plasma in the light of the bare star.
    pub fn new(
        plasma: &Plasma,
        composition: &Composition,
        physics: &Physics,
        star: &Starlight,
    ) -> Result<Self> {
        let (setup, wind) = (plasma.setup.clone(), &plasma.setup.wind);
        let solved = Arc::new(solved_setup(&setup, composition, physics)?);
        let bands = Bands::new(&solved.species, star.temperature, highest_frequency(&setup, physics, star));
        let with_rates = setup.macro_atoms && physics.populations == Populations::Nlte;
        let equations = Equations::new(solved, bands, with_rates, physics.adiabatic_cooling);
        let (bands, regions) = (&equations.bands, Regions::new(wind, star.floor));
        let (classes, sites) = sites(&setup, &regions);
        let members = members(wind, &regions, &classes, &sites);
        let each = 12 * equations.layout.width() + 24 * equations.terms() + 32 * bands.count();
        check_memory(
            (sites.len() * each) as f64,
            "the populations of the levels",
            "use fewer elements or levels",
        )?;
        let shocks = physics.xrays.map(|xrays| {
            let onset = xrays.onset_radius.beside_star(wind.star_radius()) / wind.star_radius();
            let source = [xrays.luminosity_ratio * star.luminosity, onset];
            let outreaches = SHOCK_REACH / coldness(xrays.temperature.cgs()) > HIGHEST_FREQUENCY;
            lamps::shocks(&regions, bands, &sites, &members, &xrays, source, outreaches).ok_or_else(|| {
                Error::input(format!("[physics]: xrays.onset_radius is {onset:.3} Rstar, and there is no gas beyond it; give a smaller one"))
            })
        });
        let in_band =
            |ends: &[f64]| (star.between)([ends[1], ends[0]].map(|edge| LIGHT_SPEED / (ANGSTROM * edge)));
        let mut cycle = Self {
            star: bands.edges.windows(2).map(in_band).collect(),
            shocks: shocks.transpose()?.unwrap_or_default(),
            solutions: sites.iter().map(|site| (equations.first_guess(site), Yield::default())).collect(),
            warnings: doubts::of_inputs(&equations, physics),
            convergence: Convergence::new(physics, regions.count()),
            witnesses: witnesses(&sites, regions.witness_step()),
            recent: VecDeque::new(),
            state: setup.fingerprint,
            physics: physics.clone(),
            classes: Arc::new(classes),
            dark: 0,
            setup,
            equations,
            regions,
            sites,
            members,
        };
        let (area, bands) = (4.0 * PI * (star.floor * wind.star_radius()).powi(2), &cycle.equations.bands);
        let surface: Vec<f64> = cycle
            .star
            .iter()
            .zip(&bands.intensities)
            .map(|(light, unit)| light / (PI * area * unit))
            .collect();
        let starlight = |_, site: &Site| {
            Some(Light::new(
                surface.iter().map(|level| BandLight::given(level * site.dilution, 1.0)).collect(),
                bands,
            ))
        };
        cycle.solutions =
            cycle.solved_in(starlight, [0.0; 2]).into_iter().flatten().map(|solution| solution.0).collect();
        Ok(cycle)
    }

    /// For each class that has `light`: its solution after damping and momentum, and how far it has moved without.
    /// Below the floor, the light is a black body at the temperature of the gas.
    fn solved_in(
        &self,
        light: impl Fn(usize, &Site) -> Option<Light> + Sync,
        relaxation: [f64; 2],
    ) -> Vec<Option<((State, Yield), f64)>> {
        let (equations, bands) = (&self.equations, &self.equations.bands);
        let solve = |scratch: &mut Scratch, (class, (site, (old, _))): (usize, (&Site, &(State, Yield)))| {
            let light = match site.region {
                Some(_) => light(class, site)?,
                None => Light::of_spectrum(bands, |frequency| {
                    (frequency * coldness(old.temperature)).exp_m1().recip()
                }),
            };
            let mut solver = Solver { equations, site, light: &light, scratch };
            let mut state = solver.solve(old);
            let distance = equations.distance(site, old, &state);
            let result = solver.finish(&mut state, old, relaxation);
            Some(((state, result), distance))
        };
        self.sites.par_iter().zip(&self.solutions).enumerate().map_init(Scratch::default, solve).collect()
    }

    /// Solves the gas in isotropic light with this many photons per state, by cell and frequency.
    #[cfg(test)]
    pub fn bathe(&mut self, photons: impl Fn(usize, f64) -> f64 + Sync) {
        let light = |_, site: &Site| {
            Some(Light::of_spectrum(&self.equations.bands, |frequency| photons(site.cell, frequency)))
        };
        self.solutions =
            self.solved_in(light, [0.0; 2]).into_iter().flatten().map(|solution| solution.0).collect();
        self.state += 1;
    }

    /// The gas of a setup, with solved levels or with those of the dilute Boltzmann law.
    fn matter(&self, setup: &Arc<Setup>, with_levels: bool) -> Result<Matter> {
        let (classes, wind) = (&self.classes, &setup.wind);
        let rows = || self.solutions.iter().map(|solution| solution.1.row.clone()).collect();
        let levels = with_levels.then(|| {
            Arc::new(Levels { classes: classes.clone(), layout: self.equations.layout.clone(), rows: rows() })
        });
        let ratios: Vec<Vec<f64>> = self.solutions.iter().map(|solution| solution.0.ratios()).collect();
        let lit = |cell: usize| {
            let State { temperature, colour, .. } = self.solutions[classes.of_cell[cell] as usize].0;
            match with_levels {
                true => Cell::new(temperature, temperature, 1.0),
                false => Cell::new(
                    if setup.thermal_balance { temperature } else { wind.temperature(cell) },
                    colour.0,
                    colour.1,
                ),
            }
        };
        let ionisation = Ionisation::Solved { classes, ratios: &ratios, levels };
        let gas = Gas::new(&setup.species, wind, &setup.prescribed, &ionisation, lit)?.0;
        Ok(Matter { setup: setup.clone(), gas: Some(gas) })
    }

    /// The continuum of the present state, through which the packets of an iteration fly.
    pub fn continuum(&self) -> Result<Plasma> {
        Ok(Plasma::of(self.matter(&self.equations.setup, true)?, self.state))
    }

    /// The sources of the next iteration in its `continuum`.
    pub fn lamps(&self, continuum: &Matter) -> Sources {
        let bands = &self.equations.bands;
        let glows: Vec<Vec<Glow>> =
            self.sites.par_iter().map(|site| Glow::of_bands(continuum, site.cell, bands)).collect();
        let mut lamps = Lamps::new(&self.regions, bands, &self.star, &self.shocks);
        for (region, members) in self.members.iter().enumerate() {
            for &(class, share) in members {
                let (site, lines) = (&self.sites[class], &self.solutions[class].1.lines);
                let gas = (continuum.electron_opacity(site.cell), &glows[class][..], &lines[..]);
                lamps.add(
                    (region, share * site.mass / site.volume),
                    gas,
                    bands,
                    self.setup.wind.star_radius(),
                );
            }
        }
        (lamps, glows)
    }

    /// The light in all regions by all packets, and in the witnesses by half of them.
    fn ambient(
        &self,
        (lamps, glows): &Sources,
        readings: &Readings,
    ) -> Result<[Vec<Option<Vec<Ambient>>>; 2]> {
        let Self { regions, members, sites, equations: Equations { bands, .. }, .. } = self;
        let (width, stride) = (bands.count() * Reading::COUNT, regions.witness_step());
        let halves = [(readings.all, 1), (readings.half, stride)];
        if halves.iter().any(|(values, step)| {
            values.len() != regions.count().div_ceil(*step) * width
                || values.iter().any(|sum| !sum.is_finite())
        }) {
            return Err(Error::internal("the measured light does not fit the model"));
        }
        let contents =
            Contents { regions, members, sites, glows, bands, star_radius: self.setup.wind.star_radius() };
        let pool = Pool::new(lamps, readings.all);
        let ambient = |region: usize, sums: &[f64]| contents.ambient(region, &pool.pooled(region, sums));
        Ok(halves.map(|(values, step)| {
            values.par_chunks(width).enumerate().map(|(row, sums)| ambient(row * step, sums)).collect()
        }))
    }

    /// Solves the gas in the light that packets have measured in its `continuum`.
    pub fn step(&mut self, continuum: &Matter, sources: &Sources, readings: &Readings) -> Result<()> {
        let ([all, half], equations) = (self.ambient(sources, readings)?, &self.equations);
        let light = |class: usize, ambient: &[Option<Vec<Ambient>>], step: usize| {
            let site = &self.sites[class];
            let around = ambient[site.region? / step].as_ref()?.iter().zip(&sources.1[class]);
            let levels = around.map(|(ambient, glow)| ambient.light(site, glow)).collect();
            Some(Light::new(levels, &equations.bands).shaded_by(continuum, site.cell, &equations.bands))
        };
        let damping = if self.convergence.changes.is_empty() { 0.0 } else { self.physics.damping };
        let solved = self.solved_in(|class, _| light(class, &all, 1), [damping, self.convergence.momentum]);

        self.recent.truncate(SPAN - 1);
        self.recent.push_front(self.witnesses.iter().map(|seen| self.solutions[seen.0].0.clone()).collect());
        // Half of the packets give populations that differ from those of all by the error of the latter.
        let testimony = |scratch: &mut Scratch, (&(class, weight), earlier): (&(usize, usize), &State)| {
            let (site, ((damped, _), step)) = (&self.sites[class], solved[class].as_ref()?);
            let mut solve =
                |light: Light, start: &State| Solver { equations, site, light: &light, scratch }.solve(start);
            let state = if damping * step + self.convergence.momentum > 1e-3 {
                solve(light(class, &all, 1)?, damped)
            } else {
                damped.clone()
            };
            let other = light(class, &half, self.regions.witness_step()).map(|light| solve(light, &state));
            let noise = other.map_or(1.0, |other| equations.distance(site, &state, &other));
            Some((weight, [noise, *step, equations.distance(site, earlier, &state)]))
        };
        let sample = self.witnesses.par_iter().zip(&self.recent[self.recent.len() - 1]);
        let sample: Vec<_> = sample.map_init(Scratch::default, testimony).flatten().collect();
        let [noise, step, travelled] =
            [0, 1, 2].map(|at| root_mean_square(sample.iter().map(|(weight, found)| (*weight, found[at]))));

        let moves =
            || self.sites.iter().zip(&solved).filter_map(|(site, new)| Some((site.cells, new.as_ref()?.1)));
        self.dark =
            self.sites.iter().zip(&solved).filter(|pair| pair.1.is_none()).map(|pair| pair.0.cells).sum();
        let [mean, max] = match moves().filter(|moved| moved.0 > 0).map(|moved| moved.1).reduce(f64::max) {
            Some(max) => [root_mean_square(moves()), max],
            // If no gas was reached at all, nothing is known to have settled.
            None => [f64::from(self.dark > 0); 2],
        };
        self.convergence.judge(Progress { mean, max, noise, step, travelled });
        for (solution, new) in self.solutions.iter_mut().zip(solved) {
            if let Some((new, _)) = new {
                *solution = new;
            }
        }
        let mut state = Xxh3::with_seed(self.state);
        readings.all.iter().for_each(|value| state.update(&value.to_le_bytes()));
        self.state = state.digest();
        Ok(())
    }

    /// The gas of the run in the present state.
    pub fn plasma(&self) -> Result<Plasma> {
        let mut plasma =
            Plasma::of(self.matter(&self.setup, self.physics.populations == Populations::Nlte)?, self.state);
        let findings = Findings {
            matter: &plasma,
            regions: &self.regions,
            sites: &self.sites,
            solutions: &self.solutions,
            dark: self.dark,
        };
        let found = findings.warnings(&self.physics);
        plasma.warnings.extend(self.warnings.iter().cloned().chain(found));
        Ok(plasma)
    }
}

/// Of values that each stand for some cells.
fn root_mean_square(values: impl Iterator<Item = (usize, f64)>) -> f64 {
    let (cells, sum) =
        values.fold((0, 0.0), |(all, sum), (cells, value)| (all + cells, sum + cells as f64 * value * value));
    (sum / cells.max(1) as f64).sqrt()
}
