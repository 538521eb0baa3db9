//! Importance sampling of free-bound and free-free emission within the band of frequencies that can reach
//! the window.

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::chain::select;
use crate::plasma::atoms::gaunt::Gaunt;
use crate::plasma::rates::edge::Edge;

#[derive(Clone)]
pub(super) struct TargetBand {
    edges: Vec<f64>,
    importance: Vec<f64>,
    pub most_important: f64,
}

/// Free-bound or free-free emission, whose spectrum is profile(ν) × e^−y dy with y = h(ν − threshold)/kT.
#[derive(Clone, Copy)]
pub(super) enum ContinuumEmission<'a> {
    FreeBound(&'a Edge),
    FreeFree(Gaunt),
}

/// A band in gas of one temperature.
pub(super) struct ThermalBand<'a> {
    pub band: &'a TargetBand,
    pub h_over_kt: f64,
    /// The [`part`] of each step.
    pub parts: &'a [[f64; 3]],
}

/// From `low` to `high`: the fraction of e^−y that lies beyond, the fraction within, and a typical ln ν.
fn part(low: f64, high: f64, h_over_kt: f64) -> [f64; 3] {
    let width = (high - low) * h_over_kt;
    [(-width).exp(), -(-width).exp_m1(), (low + (0.5 * width).min(1.0) / h_over_kt).ln()]
}

impl ContinuumEmission<'_> {
    #[inline]
    fn profile(self, ln_frequency: f64, h_over_kt: f64) -> f64 {
        match self {
            Self::FreeBound(edge) => edge.shape(ln_frequency),
            Self::FreeFree(gaunt) => gaunt.at(ln_frequency.exp() * h_over_kt),
        }
    }

    fn threshold(self) -> f64 {
        if let Self::FreeBound(edge) = self { edge.frequency } else { 0.0 }
    }

    /// The mean of the profile.
    fn norm(self, h_over_kt: f64) -> f64 {
        match self {
            Self::FreeBound(edge) => edge.mean_shape(h_over_kt),
            Self::FreeFree(gaunt) => gaunt.total(),
        }
    }
}

impl TargetBand {
    pub fn new(mut edges: Vec<f64>, mut importance: Vec<f64>) -> Self {
        importance.truncate(edges.len().saturating_sub(1));
        edges.truncate(importance.len() + 1);
        Self { most_important: importance.iter().copied().fold(0.0, f64::max), edges, importance }
    }

    /// It is 0 outside the band.
    pub fn importance(&self, frequency: f64) -> f64 {
        let above = self.edges.partition_point(|&edge| edge <= frequency);
        above.checked_sub(1).and_then(|step| self.importance.get(step)).map_or(0.0, |&importance| importance)
    }

    pub fn reaches(&self, frequency: f64) -> bool {
        self.edges.last().is_some_and(|&top| frequency < top)
    }

    pub fn parts(&self, h_over_kt: f64) -> Vec<f64> {
        self.edges.windows(2).flat_map(|step| part(step[0], step[1], h_over_kt)).collect()
    }
}

impl ThermalBand<'_> {
    /// For each step that a continuum reaches: its index, the typical profile in it, and the
    /// importance times the energy that this profile would put there.
    fn steps(&self, kind: ContinuumEmission) -> impl Iterator<Item = (usize, f64, f64)> {
        let (TargetBand { edges, importance, .. }, h_over_kt) = (self.band, self.h_over_kt);
        let threshold = kind.threshold();
        let first = edges.partition_point(|&edge| edge <= threshold).saturating_sub(1);
        let mut left = edges.first().map_or(0.0, |bottom| ((threshold - bottom).min(0.0) * h_over_kt).exp());
        (first..importance.len()).map(move |step| {
            let [beyond, within, typical] = if edges[step] < threshold {
                part(threshold, edges[step + 1], h_over_kt)
            } else {
                self.parts[step]
            };
            let (energy, profile) = (left * within, kind.profile(typical, h_over_kt));
            left *= beyond;
            (step, profile, importance[step] * energy * profile)
        })
    }

    /// About the mean importance of a continuum. [`Self::draw`] makes up for the difference.
    pub fn mean_importance(&self, kind: ContinuumEmission) -> f64 {
        self.steps(kind).map(|step| step.2).sum::<f64>() / kind.norm(self.h_over_kt)
    }

    /// Draws a frequency from a continuum of this `importance`, with the factor that undoes its bias.
    pub fn draw(&self, kind: ContinuumEmission, importance: f64, rng: &mut Pcg64Mcg) -> Option<(f64, f64)> {
        let target = importance * kind.norm(self.h_over_kt) * rng.random::<f64>();
        let steps = self.steps(kind).filter(|step| step.2 > 0.0);
        let (step, typical) = select(steps.map(|(step, profile, weight)| ((step, profile), weight)), target)?;
        let (low, high) = (self.band.edges[step].max(kind.threshold()), self.band.edges[step + 1]);
        let excess = -(((low - high) * self.h_over_kt).exp_m1() * rng.random::<f64>()).ln_1p();
        let frequency = (low + excess / self.h_over_kt).min(high.next_down());
        let profile = kind.profile(frequency.ln(), self.h_over_kt);
        Some((frequency, profile / (typical * self.band.importance[step])))
    }
}
