//! H I and He II with their low shells split by angular momentum, for gas too thin to mix them.

use super::cross_section::CrossSection;
use super::ion::{Collisions, Ion, Level, Strengths, Transition};

/// One letter for each sublevel of the highest shell that is split.
const LETTERS: &str = "spdfghikl";
/// The points of a cross-section, and their spacing in ln ν. They change the result, by its interpolation.
const POINTS: u32 = 40;
const POINT_SPACING: f64 = 0.15;

/// For each sublevel l of the shell `n`, its fractions of the shell's absorption into l + 1 and l − 1 at the
/// `energy` in Z² Ry, which is −1/n′² for a bound shell. The dipole integrals follow from the ladder
/// relations of Infeld & Hull (1951).
fn fractions(n: usize, energy: f64) -> Vec<[f64; 2]> {
    let ladder = |l: usize, energy: f64| ((l as f64).powi(-2) + energy).max(0.0).sqrt();
    let own = -(n as f64).powi(-2);
    let mut integrals = vec![[0.0; 2]; n + 1];
    integrals[n - 1][0] = 1.0;
    for l in (1..n).rev() {
        let (up, down) = (ladder(l + 1, energy) * integrals[l][0], ladder(l + 1, own) * integrals[l + 1][1]);
        let twice = 2.0 * l as f64;
        integrals[l - 1][0] = ((twice + 1.0) * up + down) / (twice * ladder(l, own));
        integrals[l][1] = (up + (twice + 1.0) * down) / (twice * ladder(l, energy));
    }
    let strength = |(l, [up, down]): (usize, &[f64; 2])| [(l + 1) as f64 * up * up, l as f64 * down * down];
    let strengths: Vec<[f64; 2]> = integrals[..n].iter().enumerate().map(strength).collect();
    let total: f64 = strengths.as_flattened().iter().sum();
    strengths.iter().map(|pair| pair.map(|strength| strength / total)).collect()
}

/// The collision strength of nl with n(l + 1) by protons, after Pengelly & Seaton (1964). Their
/// logarithm is taken at 10⁴ K and 10⁶ protons per cm³, where it grows from 2.5 at n = 2 to 8 at n = 9.
fn mixing(n: usize, l: usize, charge: usize) -> f64 {
    let [n, higher, z] = [n, l + 1, charge + 1].map(|number| number as f64);
    let reduced_mass: f64 = if charge == 0 { 918.0 } else { 1467.0 };
    1.15 * reduced_mass.sqrt() * 12.0 * n * n * (n * n - higher * higher) * higher / (z * z)
        * (1.0 + 0.75 * n)
}

/// Splits an ion whose levels are its shells. The decay of 2s by two photons shows as Lyman α if it `shines`.
pub(super) fn split(ion: &mut Ion, shines: bool) {
    let (shells, mut places) = (std::mem::take(&mut ion.levels), Vec::new());
    for (n, shell) in (1usize..).zip(&shells) {
        let (first, edge) = (ion.levels.len() as u32, ion.ionisation - shell.energy);
        let sublevel = |(l, letter): (usize, char)| {
            let weight = (4 * l + 2) as f64;
            let point = |step: u32| {
                let ratio = (POINT_SPACING * f64::from(step)).exp();
                let fraction: f64 = fractions(n, (ratio - 1.0) / (n * n) as f64)[l].iter().sum();
                let whole = shell.cross_section.at(edge * ratio, edge, ion.charge);
                (edge * ratio, whole * fraction * shell.weight / weight)
            };
            let cross_section = CrossSection::Tabulated((0..POINTS).map(point).collect());
            Level { cross_section, ..Level::new(shell.energy, weight, &format!("{n}{letter}")) }
        };
        let is_split = (2..=LETTERS.len()).contains(&n);
        let levels: Vec<Level> = if is_split {
            LETTERS[..n].chars().enumerate().map(sublevel).collect()
        } else {
            vec![shell.clone()]
        };
        ion.levels.extend(levels);
        places.push(first..ion.levels.len() as u32);
    }
    let place = |shell: u32, l: usize| {
        let levels = &places[shell as usize];
        (levels.start + l as u32).min(levels.end - 1)
    };
    let weight = |level: u32| ion.levels[level as usize].weight;

    let mut lines: Vec<Transition> = Vec::new();
    for line in &ion.lines {
        let gf = shells[line.lower as usize].weight * line.oscillator_strength;
        for (l, [up, down]) in
            fractions(line.lower as usize + 1, -f64::from(line.upper + 1).powi(-2)).into_iter().enumerate()
        {
            for (fraction, other) in [(up, l + 1), (down, l.max(1) - 1)].into_iter().filter(|way| way.0 > 0.0)
            {
                let (lower, upper) = (place(line.lower, l), place(line.upper, other));
                let oscillator_strength = gf * fraction / weight(lower);
                match lines.last_mut().filter(|last| (last.lower, last.upper) == (lower, upper)) {
                    Some(last) => last.oscillator_strength += oscillator_strength,
                    None => lines.push(Transition { lower, upper, oscillator_strength, ..*line }),
                }
            }
        }
    }
    // The shell's slow decay is that of its first sublevel, and keeps its gf.
    if shines {
        lines.append(&mut ion.hidden);
    }

    let mut collisions = Vec::new();
    for known in &ion.collisions {
        let states = shells[known.lower as usize].weight * shells[known.upper as usize].weight;
        for lower in places[known.lower as usize].clone() {
            collisions.extend(places[known.upper as usize].clone().map(|upper| {
                let fraction = (weight(lower) * weight(upper) / states) as f32;
                Collisions {
                    lower,
                    upper,
                    strengths: Strengths(known.strengths.0.map(|whole| whole * fraction)),
                }
            }));
        }
    }
    for (n, levels) in (1..).zip(&places) {
        collisions.extend((levels.start..levels.end - 1).enumerate().map(|(l, lower)| Collisions {
            lower,
            upper: lower + 1,
            strengths: Strengths([mixing(n, l, ion.charge) as f32; 6]),
        }));
    }
    (ion.lines, ion.collisions) = (lines, collisions);
}

#[cfg(test)]
mod tests {
    use super::super::detailed::model_atoms;
    use super::*;

    #[test]
    fn sublevels_have_the_decay_rates_and_cross_sections_of_hydrogen() {
        let mut ion = model_atoms().swap_remove(0).ions.swap_remove(0);
        split(&mut ion, true);
        // From Wiese & Fuhr (2009).
        for (upper, lower, expected) in [
            ("2s", "n=1", 8.229),
            ("3s", "2p", 6.314e6),
            ("3p", "2s", 2.245e7),
            ("3d", "2p", 6.465e7),
            ("4p", "3d", 3.475e5),
            ("4f", "3d", 1.379e7),
            ("5s", "4p", 6.450e5),
            ("5g", "4f", 4.254e6),
        ] {
            let ends =
                |line: &&Transition| [&ion.ends(line).0.label, &ion.ends(line).1.label] == [lower, upper];
            let found = ion.decay_rate(ion.lines.iter().find(ends).unwrap());
            assert!((found / expected - 1.0).abs() < 3e-3, "{upper} to {lower}: {found}");
        }
        // The exact values at the edge are 14.78 and 13.55 Mb.
        let at_edge = |level: &Level| {
            let edge = ion.ionisation - level.energy;
            level.cross_section.at(edge, edge, 0)
        };
        assert!((at_edge(&ion.levels[1]) / at_edge(&ion.levels[2]) - 14.78 / 13.55).abs() < 2e-3);
    }
}
