//! Emissivities and source functions.

use super::super::atoms::gaunt::Gaunt;
use super::*;
use crate::atomic::RYDBERG;

/// A sample of the table of van Hoof et al. (2014, MNRAS 444, 420): log u, and g at each log γ².
const LOG_GAMMAS: [f64; 6] = [-2.8, -0.8, 0.6, 1.4, 2.8, 5.4];
const VAN_HOOF: [(f64, [f64; 6]); 6] = [
    (-10.0, [13.1342, 12.9367, 12.2703, 11.7729, 10.8861, 9.236]),
    (-5.6, [7.5487, 7.3518, 6.6867, 6.1911, 5.3109, 3.7129]),
    (-2.8, [4.0057, 3.8404, 3.2367, 2.8056, 2.1243, 1.3114]),
    (-0.4, [1.2331, 1.4633, 1.3496, 1.2201, 1.0845, 1.012]),
    (1.2, [0.2703, 0.5598, 1.0753, 1.115, 1.052, 1.0077]),
    (3.4, [0.0224, 0.0585, 0.2441, 0.5146, 1.0615, 1.0348]),
];

#[test]
fn gaunt_factors_are_those_of_van_hoof() {
    for (log_u, row) in VAN_HOOF {
        for (log_gamma, expected) in LOG_GAMMAS.into_iter().zip(row) {
            let gaunt = Gaunt::new([1.0, 0.0, 0.0], 10f64.powf(log_gamma) / RYDBERG);
            assert_near(gaunt.at(10f64.powf(log_u)), expected, if log_u < 0.0 { 0.005 } else { 0.025 });
        }
    }
}

#[test]
fn in_the_radio_each_ion_absorbs_with_the_coulomb_logarithm_of_its_charge() {
    let (model, temperature) = (uniform(1e-18, 20_000.0, 1e-5), 20_000.0f64);
    let mixture = Composition::new([("H", 0.2), ("He", 0.4), ("C", 0.4)]);
    let plasma = plasma_of(&model, &mixture, &Physics::default());
    for frequency in [1e8, 5e9] {
        let part = |(number, ion): (usize, &species::ModelIon)| {
            let charge = ion.data.charge as f64;
            let gaunt =
                3f64.sqrt() / PI * (4.955e7 * temperature.powf(1.5) / (charge.max(1.0) * frequency)).ln();
            ion.atoms_per_gram * plasma.ion_fraction(0, number) * charge * charge * gaunt
        };
        let ions: f64 = plasma.setup.species.ions.iter().enumerate().map(part).sum();
        let expected =
            0.01772 * plasma.electron_density(0) * ions / (temperature.powf(1.5) * frequency.powi(2));
        let at = ComovingFrequency(frequency);
        assert_near(plasma.continuum(0, at).free_free, expected, 0.005);
        assert_near(plasma.continuum_majorant(0, [at; 2]), plasma.continuum(0, at).total(), 0.1);
    }
}

#[test]
fn in_lte_the_gas_obeys_kirchhoffs_law() {
    let porous = ragged(40).filling_factor(0.1).interclump_density(0.02).porosity_length(1.0.rstar());
    let plasmas =
        [ragged(40), porous].map(|model| plasma_of(&model, &Composition::solar(), &Physics::default()));
    for (plasma, cell) in plasmas.iter().flat_map(|plasma| (0..40).map(move |cell| (plasma, cell))) {
        let temperature = plasma.setup.wind.temperature(cell);
        for (at, _) in frequencies(plasma, 0.5).into_iter().step_by(7) {
            if PLANCK * at > 40.0 * BOLTZMANN * temperature {
                break;
            }
            let opacity = plasma.continuum(cell, ComovingFrequency(at));
            let source = at * planck(at, temperature);
            let [bound_free, free_free] = plasma.emissivity(cell, ComovingFrequency(at));
            assert_near(free_free, opacity.free_free * source, 1e-5);
            let skipped = 1e-10 + 1e-6 * opacity.electron;
            assert!((bound_free / source - opacity.bound_free).abs() < 1e-4 * opacity.bound_free + skipped);
        }
        for wavelength in [1215.67, 1548.2, 4687.0, 6564.6] {
            let line = line_near(plasma, wavelength);
            let at = LIGHT_SPEED * 1e8 / plasma.line_wavelengths()[line];
            assert_near(plasma.line_source(line, cell), at * planck(at, temperature), 1e-3);
        }
    }
}

#[test]
fn in_cold_lit_gas_recombination_gives_the_photons_of_its_coefficient() {
    // Kramers' law gives α = 5.197e-14 x^1.5 e^x E₁(x) for the second shell, with x = 157,800 K/4T.
    // At the edge, Seaton's series for the Gaunt factor is 1 − 0.1728 n^(−2/3) − 0.0496 n^(−4/3).
    let gaunt = 1.0 - 0.1728 / 4f64.cbrt() - 0.0496 / 16f64.cbrt();
    for temperature in [20.0, 500.0] {
        let plasma = plasma_of(&uniform(1e-16, temperature, 1e-5), &hydrogen(), &with(Populations::Nebular));
        let edge = 0.25 * plasma.setup.species.ions[0].data.ionisation;
        let width = BOLTZMANN * temperature / PLANCK;
        let photons = |step: i32| {
            let at = edge + width * 0.01 * (f64::from(step) + 0.5);
            4.0 * PI * plasma.emissivity(0, ComovingFrequency(at))[0] / (PLANCK * at * at) * 0.01 * width
        };
        let x = edge / width;
        let pairs = plasma.electron_density(0) * plasma.ion_fraction(0, 1) / HYDROGEN_MASS;
        assert_near(
            (0..1500).map(photons).sum(),
            pairs * gaunt * 5.197e-14 * x.sqrt() * (1.0 - 1.0 / x),
            0.005,
        );
        assert_eq!(plasma.emissivity(0, ComovingFrequency(1e18)), [0.0; 2]);
    }
}

#[test]
fn a_resonance_line_has_the_diluted_source_function_and_a_subordinate_one_the_full() {
    let plasma = plasma_of(&shells(8, 1e-5, |_| (1e-14, 1e4)), &hydrogen(), &with(Populations::Nebular));
    let radius = plasma.setup.wind.centre(7).length() / STAR_RADIUS;
    let dilution = 0.5 * (1.0 - (1.0 - radius.powi(-2)).sqrt());
    let [lyman, balmer] = [1215.67, 6564.6].map(|wavelength| line_near(&plasma, wavelength));
    assert!(plasma.is_resonance_line(lyman) && !plasma.is_resonance_line(balmer));
    let at = LIGHT_SPEED / 1215.67e-8;
    let wien = 2.0 * PLANCK * at.powi(4) / LIGHT_SPEED.powi(2) * (-PLANCK * at / (BOLTZMANN * 4e4)).exp();
    assert_near(plasma.line_source(lyman, 7), dilution * wien, 1e-3);
    let at = LIGHT_SPEED / 6564.6e-8;
    assert_near(plasma.line_source(balmer, 7), at * planck(at, 4e4), 1e-3);
}
