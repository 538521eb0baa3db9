//! Collision strengths among the high levels of hydrogen and helium, where the tables end.
//!
//! They tie the lower levels to the continuum in a photosphere. Van Regemorter's formula knows only the dipole, and
//! gives up to ten times too few jumps over several shells.

use super::energy::RYDBERG;
use super::ion::{Collisions, Ion, Strengths, Transition};

/// The temperature in K at which kT is one Rydberg.
const RYDBERG_KELVIN: f64 = 157_803.0;
/// The rate coefficient of Vriens & Smeets, 1.6×10⁻⁷ cm³ eV^½/s, as a collision strength.
const SCALE: f64 = 1.997;

/// The effective collision strength from the shell p to the shell n at a `temperature`, for the `line` between them.
///
/// It is Υ = 2.0 (2p²/Z²) [A ln(0.3 t + Δ) + B] t/(t + Γ) at t = kT/Z²Ry, with the A, B, Δ and Γ of Vriens & Smeets
/// (1980). Γ lowers the rate of slow electrons. An ion attracts those, and so has Γ = 0.
fn between_shells(line: &Transition, charge: usize, temperature: f64) -> f64 {
    let [p, n] = [line.lower, line.upper].map(|level| f64::from(level + 1));
    let (z_squared, jump) = (((charge + 1) as f64).powi(2), n - p);
    let (t, binding) = (temperature / (z_squared * RYDBERG_KELVIN), p.powi(-2));
    let gap = binding - n.powi(-2);
    let a = 2.0 * line.oscillator_strength / gap;
    let of_shell = (1.4 * p.ln() - 0.7 - 0.51 / p + 1.16 / (p * p) - 0.55 / p.powi(3)) / p;
    let b = 4.0 / (n.powi(3) * gap * gap) * (1.0 + binding / gap * (4.0 / 3.0 + of_shell * binding / gap));
    let delta = (-b / a).exp() + 0.06 * jump * jump / (n * p * p);
    let gamma = (p.powi(3) * t).ln_1p() * (3.0 + 11.0 * (jump / p).powi(2))
        / (6.0 + 1.6 * n * jump + 0.3 / (jump * jump) + 0.8 * n.powf(1.5) / jump.sqrt() * (jump - 0.6));
    let slow = if charge == 0 { t / (t + gamma) } else { 1.0 };
    SCALE * 2.0 * p * p / z_squared * (a * (0.3 * t + delta).ln() + b) * slow
}

/// Gives an ion whose levels are its shells a collision strength for each line that has none.
///
/// Where the table has jumps from the same shell, the estimate is scaled to meet the longest of those.
pub(super) fn add_between_shells(ion: &mut Ion) {
    let of_line = |line: &Transition| Strengths::TEMPERATURES.map(|at| between_shells(line, ion.charge, at));
    let missing = |line: &Transition| {
        let last =
            ion.collisions.iter().filter(|known| known.lower == line.lower).max_by_key(|known| known.upper);
        let mut values = of_line(line);
        if let Some(last) = last {
            (line.upper > last.upper).then_some(())?;
            let joined =
                of_line(ion.lines.iter().find(|it| (it.lower, it.upper) == (last.lower, last.upper))?);
            values = std::array::from_fn(|at| values[at] * f64::from(last.strengths.0[at]) / joined[at]);
        }
        Some(Collisions {
            lower: line.lower,
            upper: line.upper,
            strengths: Strengths(values.map(|it| it as f32)),
        })
    };
    let missing = Vec::from_iter(ion.lines.iter().filter_map(missing));
    ion.collisions.extend(missing);
}

/// Mixes those terms of He I that differ only by one unit of l, unless a line or a table joins them already.
///
/// It is Bethe's Υ = (4S/3) ln(1 + 0.6 kT/ΔE), for the hydrogenic line strength S in atomic units.
pub(super) fn add_within_shells(ion: &mut Ion) {
    let numbered =
        (0..).zip(&ion.levels).filter_map(|(at, level)| Some((at, level, level.outer_electron()?)));
    let terms = Vec::from_iter(numbered);
    let is_joined = |pair: (u32, u32)| {
        ion.lines.iter().any(|line| (line.lower, line.upper) == pair)
            || ion.collisions.iter().any(|known| (known.lower, known.upper) == pair)
    };
    let mut missing = Vec::new();
    for (index, &(lower, low, first)) in terms.iter().enumerate() {
        for &(upper, high, second) in &terms[index + 1..] {
            if first.mixes_with(second) && !is_joined((lower, upper)) {
                let l = first.momentum.max(second.momentum);
                let strength = (first.multiplicity * l) as f64 * squared_dipole(first.shell, l);
                let gap = RYDBERG_KELVIN * (high.energy - low.energy) / RYDBERG;
                let at = |temperature: f64| (4.0 / 3.0 * strength * (0.6 * temperature / gap).ln_1p()) as f32;
                missing.push(Collisions {
                    lower,
                    upper,
                    strengths: Strengths(Strengths::TEMPERATURES.map(at)),
                });
            }
        }
    }
    ion.collisions.extend(missing);
}

/// The square of hydrogen's radial integral ⟨n l|r|n l − 1⟩, in a₀².
pub(crate) fn squared_dipole(shell: usize, l: usize) -> f64 {
    2.25 * (shell * shell * (shell * shell - l * l)) as f64
}

#[cfg(test)]
mod tests {
    use super::super::detailed::model_atoms;
    use super::*;

    /// At 31,600 K.
    fn strength(ion: &Ion, pair: (u32, u32)) -> f64 {
        let known = Vec::from_iter(ion.collisions.iter().filter(|it| (it.lower, it.upper) == pair));
        assert_eq!(known.len(), 1, "{pair:?}");
        known[0].strengths.0[2].into()
    }

    #[test]
    fn the_estimates_are_within_a_factor_of_2_of_close_coupling() {
        let elements = model_atoms();
        // H I from Przybilla & Butler (2004) at 30,000 K. He II from CHIANTI's values for 2s, times hydrogen's ratio of the
        // whole shell to 2s.
        let of_hydrogen = [((3, 6), 186.0), ((4, 6), 1640.0), ((5, 6), 10_200.0), ((6, 7), 24_100.0)];
        let of_helium = [((2, 3), 21.3), ((2, 4), 6.9), ((2, 5), 3.7)];
        for (charge, expected) in [&of_hydrogen[..], &of_helium].into_iter().enumerate() {
            for &((lower, upper), expected) in expected {
                let ratio = strength(&elements[charge].ions[charge], (lower - 1, upper - 1)) / expected;
                assert!((0.5..2.0).contains(&ratio), "{lower} to {upper}: {ratio}");
            }
        }
    }

    #[test]
    fn the_mixing_of_helium_is_within_a_factor_of_2_of_the_table_where_there_is_one() {
        let tabulated = model_atoms().swap_remove(1).ions.swap_remove(0);
        let mut estimated = Ion { lines: Vec::new(), collisions: Vec::new(), ..tabulated.clone() };
        add_within_shells(&mut estimated);
        // 2s to 2p, in both spins.
        for pair in [(1, 3), (2, 4)] {
            let ratio = strength(&estimated, pair) / strength(&tabulated, pair);
            assert!((0.5..2.0).contains(&ratio), "{pair:?}: {ratio}");
        }
    }
}
