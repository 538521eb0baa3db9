//! A run of any wind but a β law on its solved photosphere.

use std::sync::Arc;

use super::observers::{ObserverAtPhase, lines_of_sight};
use super::progress::Progress;
use super::ranks::Ranks;
use super::simulation::Simulation;
use crate::atmosphere::{
    AtmosphereChange, AtmosphereSpectrum, ModelAtmosphere, RayPlan, SeenSpectrum, SnapshotSpectra,
    SolvedSnapshot, SpectrumRequest, SteadyWind,
};
use crate::error::Result;
use crate::machine::check_memory;
use crate::model::Symmetry;
use crate::transport::Seed;

/// The memory of one bin of one observer: in all sets of rays, and in the tables.
const BIN_BYTES: f64 = 600.0;

/// The solved wind, and what is seen of it.
pub(crate) struct SnapshotOutcome {
    pub solved: Arc<SolvedSnapshot>,
    /// The mean over directions, and then each line of sight.
    pub spectra: Vec<SeenSpectrum>,
    pub observers: Vec<ObserverAtPhase>,
    /// As in [`SnapshotSpectra`].
    pub unresolved: Vec<f64>,
    pub rays: usize,
}

impl Simulation {
    fn ray_plan(&self, stage: u64, ranks: Ranks) -> RayPlan {
        RayPlan { seed: Seed::new(self.settings.run.seed).child(stage), processes: ranks.processes() }
    }

    /// The model's own cells on the `sphere` of its mean flow, unless that is the model. The last solution is kept.
    pub(super) fn solved_snapshot(
        &self,
        sphere: &Arc<ModelAtmosphere>,
        ranks: Ranks,
        progress: &mut Progress,
    ) -> Result<Option<Arc<SolvedSnapshot>>> {
        let SteadyWind::Mean(flow) = &sphere.star.wind else { return Ok(None) };
        let (wind, seed) = (&self.grid.wind, self.settings.run.seed);
        let last = self.last_snapshot.lock().ok().and_then(|last| last.clone());
        if let Some((_, solved)) = last.filter(|last| last.0 == seed && last.1.lies_on(sphere)) {
            return Ok(Some(solved));
        }
        let mut report = |changes: &[AtmosphereChange]| {
            let (last, goal) = (changes.last().map_or(0.0, |change| change.mean), sphere.goal.tolerance);
            progress.note(&format!(
                "wind: iteration {} has changed it by {last:.3}, and the goal is {goal}",
                changes.len()
            ));
        };
        let solved = SolvedSnapshot::solve(
            (sphere.clone(), wind.clone(), flow.base_radius),
            self.ray_plan(1, ranks),
            &mut report,
        )?;
        let solved = Arc::new(solved);
        if let Ok(mut last) = self.last_snapshot.lock() {
            *last = Some((seed, solved.clone()));
        }
        Ok(Some(solved))
    }

    /// The spectrum of the sphere, and those of the `solved` wind on it.
    pub(super) fn spectra_of_snapshot(
        &self,
        solved: Arc<SolvedSnapshot>,
        request: &SpectrumRequest,
        ranks: Ranks,
    ) -> Result<(AtmosphereSpectrum, SnapshotOutcome)> {
        let (views, observers) =
            lines_of_sight(&self.settings.observers, self.grid.wind.symmetry() != Symmetry::None);
        let bins = ((1 + observers.len()) * request.bins.count) as f64;
        check_memory(
            BIN_BYTES * bins,
            "the spectra of the observers",
            "ask for fewer bins, observers or phases",
        )?;
        let directions =
            Vec::from_iter([None].into_iter().chain(views.iter().map(|view| Some(view.direction))));
        let SnapshotSpectra { sphere, unresolved, seen, rays } =
            solved.spectra(request, (&directions, self.settings.spectrum.rays), self.ray_plan(0, ranks))?;
        Ok((sphere, SnapshotOutcome { solved, spectra: seen, observers, unresolved, rays }))
    }
}
