//! The frequency grid on which radiative rates are summed.

use crate::plasma::rates::edge::{RADIANCE, h_over_kt};

/// Beyond this hν/kT, the reference spectrum bends from the black body to a power law of this index,
/// over about this much in ln ν. They change the result only through the interpolation within a node.
const WIEN_END: f64 = 30.0;
const TAIL_INDEX: f64 = 4.0;
const BEND_WIDTH: f64 = 0.3;

/// The nodes of a midpoint rule, ∫ f dν = Σ f(ν_i) Δν_i.
///
/// Within a node, a mean intensity follows a reference spectrum: the black body of the star.
#[derive(Clone)]
pub struct FrequencyGrid {
    /// The edges of the nodes, and their middles ν_i.
    pub bounds: Vec<f64>,
    pub middles: Vec<f64>,
    /// The occupation number of the reference spectrum at each middle.
    pub reference: Vec<f64>,
    star_h_over_kt: f64,
}

/// A frequency among the nodes.
#[derive(Clone, Copy)]
pub struct FrequencyIndex {
    pub node: usize,
    /// The reference spectrum here over that in the middle of the node, and the distance from that middle.
    pub ratio: f64,
    pub offset: f64,
}

impl FrequencyGrid {
    pub fn new(bounds: Vec<f64>, star_temperature: f64) -> Self {
        let middles = bounds.windows(2).map(|ends| ends[0].midpoint(ends[1])).collect();
        let mut grid =
            Self { bounds, middles, reference: Vec::new(), star_h_over_kt: h_over_kt(star_temperature) };
        grid.reference = grid.middles.iter().map(|&middle| grid.reference_at(middle)).collect();
        grid
    }

    pub fn width(&self, node: usize) -> f64 {
        self.bounds[node + 1] - self.bounds[node]
    }

    /// ∫ J_ν dν of the reference spectrum over a node.
    pub fn reference_intensity(&self, node: usize) -> f64 {
        RADIANCE * self.middles[node].powi(3) * self.reference[node] * self.width(node)
    }

    /// ∫ J_ν dν over a node that has this occupation number.
    pub fn intensity(&self, node: usize, occupation: f64) -> f64 {
        occupation / self.reference[node] * self.reference_intensity(node)
    }

    fn reference_at(&self, frequency: f64) -> f64 {
        let x = frequency * self.star_h_over_kt;
        // The bend has no kink, which an interpolated slope could not follow.
        let beyond = (x / WIEN_END).max(1.0).ln();
        let fall =
            TAIL_INDEX * beyond - (WIEN_END - TAIL_INDEX) * BEND_WIDTH * (-beyond / BEND_WIDTH).exp_m1();
        (-fall).exp() / x.min(WIEN_END).exp_m1()
    }

    /// The node that holds a frequency, or the nearest one.
    pub fn node_at(&self, frequency: f64) -> usize {
        self.bounds[1..self.middles.len()].partition_point(|&bound| bound <= frequency)
    }

    /// Beyond the last node there are no photons.
    pub fn index(&self, frequency: f64) -> FrequencyIndex {
        let node = self.node_at(frequency);
        let is_covered = frequency > 0.0 && frequency < self.bounds[self.middles.len()];
        let ratio = if is_covered { self.reference_at(frequency) / self.reference[node] } else { 0.0 };
        let offset = frequency.clamp(self.bounds[node], self.bounds[node + 1]) - self.middles[node];
        FrequencyIndex { node, ratio, offset }
    }
}
