//! The distribution of line strengths, weighted by the flux at each line.

use crate::transport::escape_probability;

/// The leading bits of a float are a logarithmic index: this leaves 4 bins for each octave. M(t) is then good to
/// 0.05%.
const BIN_SHIFT: u32 = 50;
/// Weaker and stronger lines share the bins at the ends, where they are always thin or always thick.
const STRENGTHS: [f64; 2] = [1e-40, 1e40];

fn bin_of(strength: f64) -> usize {
    let bin = |strength: f64| (strength.to_bits() >> BIN_SHIFT) as usize;
    bin(strength.clamp(STRENGTHS[0], STRENGTHS[1])) - bin(STRENGTHS[0])
}

/// Lines of the strengths q and the flux weights w, as Σ w and Σ w q in narrow bins of q.
///
/// They give M(t) = Σ w q (1 − e^(−qt))/(qt) (Castor, Abbott & Klein 1975). A bin counts as one line of its mean
/// strength, which is exact where all its lines are optically thin, and where all are thick.
pub(super) struct StrengthDistribution(Vec<[f64; 2]>);

impl StrengthDistribution {
    /// From pairs of w and q.
    pub fn of(lines: impl Iterator<Item = [f64; 2]>) -> Self {
        let mut bins = vec![[0.0; 2]; bin_of(STRENGTHS[1]) + 1];
        lines.filter(|line| line[1] > 0.0).for_each(|[weight, strength]| {
            let bin = &mut bins[bin_of(strength)];
            *bin = [bin[0] + weight, bin[1] + weight * strength];
        });
        bins.retain(|bin| bin[1] > 0.0);
        Self(bins)
    }

    /// The w and the q of each bin, with all strengths times a `factor`.
    pub fn scaled(&self, factor: f64) -> impl Iterator<Item = [f64; 2]> {
        self.0.iter().map(move |[weight, product]| [*weight, factor * product / weight])
    }

    pub fn multiplier(&self, t: f64) -> f64 {
        self.0.iter().map(|[weight, product]| product * escape_probability(t * product / weight)).sum()
    }
}
