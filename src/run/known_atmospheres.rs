//! The model atmospheres that a simulation reuses, or starts from.

use std::sync::{Arc, Mutex};

use super::model_folder::ModelFolder;
use crate::atmosphere::{ModelAtmosphere, ModelKey, SolvedSnapshot, Start};
use crate::plasma::{Composition, Physics};

/// A stored model lends less than one in memory, and so must be nearer by this [`ModelKey::distance`]. It changes the cost.
const STORED_HANDICAP: f64 = 1.0;

/// All that the atoms depend on. The last is the turbulence of the photosphere.
type AtomInputs = (Composition, Physics, f64);

/// A model atmosphere, and what its atoms were made from.
#[derive(Clone)]
pub(crate) struct SolvedAtmosphere {
    pub model: Arc<ModelAtmosphere>,
    pub(super) inputs: AtomInputs,
}

impl SolvedAtmosphere {
    pub fn is_same_as(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.model, &other.model)
    }
}

/// A wind as it was last solved on its `sphere` without a first guess, with rays of this `seed`.
#[derive(Clone)]
pub(super) struct LastSnapshot {
    pub seed: u64,
    pub sphere: SolvedAtmosphere,
    pub wind: Arc<SolvedSnapshot>,
}

/// The atmospheres that a simulation knows.
#[derive(Clone, Default)]
pub(crate) struct KnownAtmospheres {
    /// Those that it may start from, in memory and in files.
    pub guesses: Vec<SolvedAtmosphere>,
    pub folder: Option<ModelFolder>,
    /// That of the last run without any. A run with the same inputs would find the same bits.
    pub(super) last: Arc<Mutex<Option<SolvedAtmosphere>>>,
}

impl KnownAtmospheres {
    pub fn new(guesses: Vec<SolvedAtmosphere>, folder: Option<ModelFolder>) -> Self {
        Self { guesses, folder, last: Arc::default() }
    }

    /// The nearest model to a `key`.
    pub(super) fn start(&self, key: &ModelKey) -> Start<'_> {
        let converged = self.guesses.iter().map(|known| &*known.model).filter(|model| model.is_converged());
        let near = converged.filter_map(|model| Some((key.distance(&model.key)?, model)));
        let nearest = near.min_by(|a, b| a.0.total_cmp(&b.0));
        let limit = nearest.map_or(f64::INFINITY, |nearest| nearest.0 - STORED_HANDICAP);
        let stored = self.folder.as_ref().and_then(|folder| folder.nearest(key, limit));
        stored.map(Start::Stored).or(nearest.map(|nearest| Start::Solved(nearest.1))).unwrap_or(Start::Grey)
    }
}
