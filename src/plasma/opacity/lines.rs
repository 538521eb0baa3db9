//! The Sobolev strengths of lines, and the data that set their widths.

use crate::plasma::populations::levels::unstimulated;
use crate::plasma::populations::matter::Matter;

/// What broadens a line.
#[derive(Clone, Copy)]
pub struct LineAtom {
    /// In g. It is infinite for a prescribed line, which has no thermal width.
    pub mass: f64,
    /// The rate at which its two levels decay by all their lines, 1/s. It is 0 for a bulk line.
    pub decay: f64,
}

impl Matter {
    /// The vacuum wavelengths of all lines in Å, ascending. Line indices refer to this list.
    #[inline]
    pub fn line_wavelengths(&self) -> &[f64] {
        &self.setup.wavelengths
    }

    /// (πe²/m_e c) f λ (n_l/ρ)(1 − n_u g_l/n_l g_u), less what porous clumps hide, so that
    /// τ = strength × ρ / |dv/ds|.
    #[inline]
    pub fn line_strength(&self, line: usize, cell: usize) -> f64 {
        let mean = self.mean_strength(line, cell);
        mean * self.setup.clumps.line_factor(cell, mean)
    }

    #[inline]
    fn mean_strength(&self, line: usize, cell: usize) -> f64 {
        let record = &self.setup.lines[line];
        let (Some(ion), Some(gas)) = (record.absorber(), &self.gas) else { return record.coefficient };
        if let Some(solved) = gas.solved(cell, ion) {
            let [lower, upper] = [(record.lower, record.within[0]), (record.upper, record.within[1])]
                .map(|(level, within)| solved.excitation(level as usize) * f64::from(within));
            return record.coefficient
                * f64::from(gas.grounds(cell)[ion])
                * lower
                * unstimulated(lower, upper);
        }
        let state = &gas.cells[cell];
        let (lower, upper) = record.diluted.factors(state.dilution());
        let boltzmann =
            if record.lower_energy > 0.0 { (-record.lower_energy * state.excitation()).exp() } else { 1.0 };
        let net = (1.0 - upper * (-record.gap * state.excitation()).exp()).max(0.0);
        record.coefficient * f64::from(gas.grounds(cell)[ion]) * lower * boltzmann * net
    }

    /// One for each line.
    pub fn line_atoms(&self) -> Vec<LineAtom> {
        let mass = |line: usize| {
            self.absorbing_ion(line).map_or(f64::INFINITY, |ion| self.setup.species.ions[ion].mass)
        };
        let mut atoms =
            Vec::from_iter((0..self.setup.lines.len()).map(|line| LineAtom { mass: mass(line), decay: 0.0 }));
        for ion in &self.setup.species.ions {
            let (lines, mut decays) =
                (&ion.transitions.between_levels[..ion.data.lines.len()], vec![0.0; ion.data.levels.len()]);
            lines.iter().for_each(|transition| decays[transition.upper as usize] += transition.decay);
            for (transition, line) in lines.iter().zip(&ion.data.lines) {
                // A line reaches at most three states from each. In a shell of hydrogen, those decay
                // faster than the mean.
                let (lower, upper) = ion.data.ends(line);
                let unresolved = (upper.weight / (3.0 * lower.weight) - 1.0).max(0.0) * transition.decay;
                let decay =
                    decays[transition.lower as usize] + decays[transition.upper as usize] + unresolved;
                let atom = LineAtom { mass: ion.mass, decay };
                transition.line.iter().for_each(|&line| atoms[line as usize] = atom);
            }
        }
        atoms
    }

    /// Whether a line belongs to hydrogen or helium.
    pub fn is_of_h_or_he(&self, line: usize) -> bool {
        self.line_ion(line).is_some_and(|ion| self.setup.species.ions[ion].element <= 2)
    }

    /// The ion that a line belongs to, or `None` if it is prescribed.
    pub fn absorbing_ion(&self, line: usize) -> Option<usize> {
        self.setup.lines[line].absorber()
    }

    /// The ion whose model atom has a line, or `None` for a bulk or a prescribed line, which only scatters.
    #[inline]
    pub fn line_ion(&self, line: usize) -> Option<usize> {
        self.setup.lines[line].ion.map(usize::from)
    }
}
