//! Line and continuum opacities, and their upper bounds.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::plasma::populations::gas::excitation;

#[test]
fn without_atomic_data_lines_and_electrons_are_as_prescribed() {
    let model = uniform(1e-13, 3e4, 0.0);
    let physics = Physics { atomic_data: AtomicSource::None, ..Physics::default() };
    let lines = [Line::new(1550.0.angstrom(), 0.1, 1e16), Line::new(120.0.nm(), 0.2, 1e16)];
    let plasma = Plasma::new(&model.wind().unwrap(), model.star(), &hydrogen(), &physics, &lines).unwrap();
    assert!(plasma.gas.is_none() && plasma.line_ion(0).is_none());
    assert_near(plasma.line_wavelengths()[0], 1200.0, 1e-15);
    assert_near(plasma.line_strength(1, 0), 0.02654 * 0.1 * 1550e-8 * 1e16, 1e-4);
    assert_near(
        plasma.line_majorants(plasma.density_class(1.0))[2],
        plasma.line_strength(0, 0) + plasma.line_strength(1, 0),
        1e-12,
    );
    let anywhere = ComovingFrequency(1e15);
    assert_near(plasma.continuum(1, anywhere).total(), 0.3975, 1e-3);
    assert_eq!(plasma.continuum_majorant(0, [anywhere; 2]), plasma.electron_opacity(0));
    let mut rng = Pcg64Mcg::seed_from_u64(1);
    let emitted = plasma.absorbing(&mut plasma.workspace(), 0).reemit(Absorption::Line(1), &mut rng);
    assert_eq!(emitted, Emission::Line(1));
}

#[test]
fn cold_hydrogen_has_the_lyman_edge_and_lyman_alpha_of_its_ground_state() {
    let plasma = plasma_of(&uniform(1e-12, 3000.0, 0.0), &hydrogen(), &Physics::default());
    let opacity =
        |angstroms: f64| plasma.continuum(0, ComovingFrequency(LIGHT_SPEED * 1e8 / angstroms)).bound_free;
    assert_near(opacity(911.0), 6.30e-18 / HYDROGEN_MASS, 0.01);
    assert!(opacity(912.5) < 1e-12 * opacity(911.0));
    let strength = plasma.line_strength(line_near(&plasma, 1215.67), 0);
    assert_near(strength, 0.02654 * 0.4164 * 1215.67e-8 / HYDROGEN_MASS, 1e-3);
}

#[test]
fn tabulated_bound_free_opacity_is_the_sum_over_levels() {
    let model = ragged(40);
    let light = |cell: usize, at| 0.1 * occupation(at, 2e4 + 1e3 * cell as f64);
    let dimmed = |populations| irradiated(&model, &Composition::solar(), &with(populations), light);
    let mut rng = Pcg64Mcg::seed_from_u64(2);
    for plasma in [lte(&model), dimmed(Populations::Photoionised), dimmed(Populations::Nlte)] {
        for _ in 0..300 {
            let (cell, frequency) = (rng.random_range(0..40), 10f64.powf(rng.random_range(13.0..17.0)));
            // The tables of cross-sections blur the edge of an inner shell over one step.
            let mut shells =
                plasma.setup.species.ions.iter().flat_map(|ion| ion.data.levels[0].cross_section.shells());
            if shells.any(|shell| (frequency / shell.edge).ln().abs() < 0.02) {
                continue;
            }
            let gas = plasma.gas.as_ref().unwrap();
            let (state, mut sum) = (gas.cells[cell], 0.0);
            for (number, ion) in plasma.setup.species.ions.iter().enumerate() {
                let levels = ion.data.levels.iter().enumerate();
                let weights = levels.map(|(index, level)| {
                    level.weight * excitation(ion, index, &state, gas.solved(cell, number))
                });
                let atoms =
                    ion.atoms_per_gram * plasma.ion_fraction(cell, number) / weights.clone().sum::<f64>();
                for (weight, level) in weights.zip(&ion.data.levels) {
                    sum += atoms
                        * weight
                        * level.cross_section.at(
                            frequency,
                            ion.data.ionisation - level.energy,
                            ion.data.charge,
                        );
                }
            }
            let expected = sum * (1.0 - (-frequency * state.h_over_kt()).exp());
            let found = plasma.continuum(cell, ComovingFrequency(frequency)).bound_free;
            let skipped = 1e-10 + 1e-6 * plasma.electron_opacity(cell);
            assert!(
                (found - expected).abs() < 2e-3 * expected + skipped,
                "{found:e} is not {expected:e} at {frequency:e} Hz"
            );
        }
    }
}

#[test]
fn clumping_raises_recombination_opacity_by_one_over_f_and_leaves_electron_scattering() {
    let model = uniform(1e-14, 60_000.0, 1e-5);
    let [smooth, clumped] =
        [1.0, 0.1].map(|f| plasma_of(&model.clone().filling_factor(f), &hydrogen(), &Physics::default()));
    let [before, after] = [&smooth, &clumped].map(|plasma| plasma.continuum(0, ComovingFrequency(1e15)));
    assert_near(after.electron, before.electron, 1e-6);
    assert_near(after.bound_free, 10.0 * before.bound_free, 1e-5);
    assert_near(after.free_free, 10.0 * before.free_free, 1e-5);
    let line = line_near(&smooth, 6564.6);
    assert_near(clumped.line_strength(line, 0), 10.0 * smooth.line_strength(line, 0), 1e-5);
    assert_ne!(smooth.fingerprint(), clumped.fingerprint());
}

#[test]
fn the_rosseland_mean_of_free_free_opacity_is_kramers() {
    // For Kramers' law, the mean is κ ν³/(1 − e^−u) over 196.5 (kT/h)³, and most of it comes from u ≈ 7.
    let physics = Physics { electron_scattering: false, bound_free: false, ..Physics::default() };
    let plasma = plasma_of(&uniform(1e-10, 20_000.0, 1e-5), &hydrogen(), &physics);
    let at = ComovingFrequency(7.0 * BOLTZMANN * 20_000.0 / PLANCK);
    assert_near(plasma.rosseland_opacity(0), plasma.continuum(0, at).free_free * 343.0 / 196.5, 0.01);
}

#[test]
fn majorants_bound_every_cell_of_their_tier() {
    let model = ragged(120);
    let (wind, mut rng) = (model.wind().unwrap(), Pcg64Mcg::seed_from_u64(3));
    let start = plasma_of(&model, &Composition::solar(), &with(Populations::Photoionised));
    let light = |cell: usize, at: f64| {
        occupation(at, 10f64.powf(4.5 + 0.5 * (cell as f64).sin()))
            * 10f64.powf(3.0 * (at.ln() * cell as f64).sin() - 3.0)
    };
    let lit = |populations| irradiated(&model, &Composition::solar(), &with(populations), light);
    for plasma in [lte(&model), lit(Populations::Photoionised), lit(Populations::Nlte), start] {
        for cell in 0..120 {
            let density_class = rng
                .random_range(plasma.density_class(wind.density(cell))..=plasma.density_class(f64::INFINITY));
            for (line, sums) in plasma.line_majorants(density_class).windows(2).enumerate() {
                assert!((0.0..=sums[1] - sums[0]).contains(&plasma.line_strength(line, cell)), "line {line}");
            }
            for _ in 0..40 {
                let at = 10f64.powf(rng.random_range(9.0..23.0));
                let [lo, hi] = [at / (1.0 + 0.03 * rng.random::<f64>().powi(4)), at].map(ComovingFrequency);
                let bound = plasma
                    .continuum_majorant(density_class, [lo, hi])
                    .min(plasma.cell_majorant(cell, [lo, hi]));
                assert!(
                    plasma.continuum(cell, lo).total().max(plasma.continuum(cell, hi).total()) <= bound,
                    "{at:e}"
                );
            }
        }
    }
}

#[test]
fn majorants_are_tight_and_dense_cells_do_not_spoil_thin_ones() {
    let plasma = lte(&shells(100, 1e-5, |r| (1e-10 / r.powi(6), 40_000.0)));
    let (density_class, line) =
        (plasma.density_class(plasma.setup.wind.density(99)), line_near(&plasma, 1548.204));
    let sums = plasma.line_majorants(density_class);
    // C IV is a trace of C V, so its strength follows the density, which spans a factor of 6 in a density
    // class.
    assert!(sums[line + 1] - sums[line] < 6.0 * plasma.line_strength(line, 99));
    let [lo, hi] = [4e15, 4.04e15].map(ComovingFrequency);
    assert!(
        plasma.continuum_majorant(plasma.density_class(1.0), [lo, hi])
            < 1.1 * plasma.continuum(0, lo).total()
    );
}
