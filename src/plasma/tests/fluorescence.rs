//! Forced fluorescence against the analog macro-atom.

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::*;

const STEPS: usize = 12;

/// Steps that are even in ln λ, from `long` to `short` in Å, whose importance jumps about by `decades`.
fn band(long: f64, short: f64, decades: f64) -> (Vec<f64>, Vec<f64>) {
    let edge = |step: usize| LIGHT_SPEED * 1e8 / long * (long / short).powf(step as f64 / STEPS as f64);
    let importance = |step: usize| 10f64.powf(decades * (2.0 * step as f64).sin());
    ((0..=STEPS).map(edge).collect(), (0..STEPS).map(importance).collect())
}

/// The bin of an emission: each kind has two for every step.
fn bin(plasma: &Plasma, edges: &[f64], emission: Emission) -> Option<usize> {
    let (kind, frequency) = match emission {
        Emission::Line(line) => (0, LIGHT_SPEED * 1e8 / plasma.line_wavelengths()[line]),
        Emission::BoundFree { frequency, .. } => (1, frequency.0),
        Emission::FreeFree(frequency) => (2, frequency.0),
        Emission::Trapped => panic!("trapped"),
    };
    let place = (frequency / edges[0]).ln() / (edges[STEPS] / edges[0]).ln();
    (0.0..1.0).contains(&place).then(|| 2 * STEPS * kind + (place * 2.0 * STEPS as f64) as usize)
}

/// Compares forced emission with `events` analog draws, by χ² over the bins that those fill.
#[track_caller]
fn assert_unbiased(plasma: &Plasma, absorbed: Absorption, splitting: f64, events: usize) {
    let (edges, importance) = band(40_000.0, 300.0, 0.7);
    let (window, mut rng) = (WindowImportance::new(edges.clone(), importance), Pcg64Mcg::seed_from_u64(11));
    let (mut space, mut counts, mut sums) = (plasma.workspace(), [0.0f64; 6 * STEPS], [[0.0; 2]; 6 * STEPS]);
    let scattered =
        if let Absorption::Line(line) = absorbed { Emission::Line(line) } else { Emission::Trapped };
    for _ in 0..events {
        let emission = plasma.absorbing(&mut space, 1).reemit(absorbed, &mut rng);
        if let Some(bin) = bin(plasma, &edges, emission).filter(|_| emission != scattered) {
            counts[bin] += 1.0 / events as f64;
        }
    }
    let shots = (events as f64 / splitting.clamp(1.0, 30.0)) as usize;
    for _ in 0..shots {
        let (mut fractions, mut calls) = ([0.0; 6 * STEPS], 0);
        let mut add = |emission, fraction| {
            assert_ne!(emission, scattered);
            fractions[bin(plasma, &edges, emission).unwrap()] += fraction;
            calls += 1;
        };
        plasma.absorbing(&mut space, 1).fluoresce(&window, absorbed, splitting, &mut rng, &mut add);
        assert!(calls <= 64);
        for (sum, fraction) in sums.iter_mut().zip(fractions) {
            *sum = [sum[0] + fraction / shots as f64, sum[1] + fraction * fraction / shots as f64];
        }
    }
    let (mut squares, mut bins) = (0.0, 0.0f64);
    for (count, [mean, square]) in counts.into_iter().zip(sums) {
        if count.max(mean) * events as f64 * splitting.min(1.0) > 60.0 {
            let variance = count * (1.0 - count) / events as f64 + (square - mean * mean) / shots as f64;
            (squares, bins) = (squares + (count - mean).powi(2) / variance, bins + 1.0);
        }
    }
    assert!(
        bins >= 2.0 && squares < bins + 4.0 * (2.0 * bins).sqrt(),
        "χ² = {squares} in {bins}, {absorbed:?}"
    );
}

#[test]
fn forced_emission_is_on_average_what_the_macro_atom_emits() {
    let dense = lte(&uniform(1e-10, 25_000.0, 1e-4));
    let lit =
        build(&shells(8, 1e-4, |_| (1e-12, 20_000.0)), &Composition::solar(), &with(Populations::Nebular));
    for plasma in [dense, lit.unwrap()] {
        let lines = [1025.7, 6564.6].map(|wavelength| Absorption::Line(line_near(&plasma, wavelength)));
        let edges = [9e14, 7e15].map(|frequency| Absorption::BoundFree(ComovingFrequency(frequency)));
        for absorbed in lines.into_iter().chain(edges).chain([Absorption::FreeFree]) {
            for splitting in [0.1, 5.0, 1e6] {
                assert_unbiased(&plasma, absorbed, splitting, 100_000);
            }
        }
    }
}

#[test]
fn so_it_is_with_an_ion_that_has_too_many_levels_to_sum() {
    let (physics, _file) = reemission::iron();
    let mixture = Composition::new([("H", 0.9), ("Fe", 0.1)]);
    let plasma = plasma_of(&uniform(1e-13, 14_000.0, 1e-4), &mixture, &physics);
    let line = Absorption::Line(line_near(&plasma, 1000.0));
    for absorbed in [line, Absorption::BoundFree(ComovingFrequency(8e15)), Absorption::FreeFree] {
        for splitting in [0.1, 3.0] {
            assert_unbiased(&plasma, absorbed, splitting, 20_000);
        }
    }
}

#[test]
fn a_k_packet_reaches_the_radio_as_the_emissivity_says() {
    // With no ion to cool it, a k-packet's spectrum is that of free-free emission.
    let physics = Physics { bound_free: false, ..Physics::default() };
    let plasma = plasma_of(&uniform(1e-20, 1e7, 1e-4), &hydrogen(), &physics);
    let power = |from: f64, to: f64| -> f64 {
        let step = (to / from).ln() / 2000.0;
        let at = |index: i32| ComovingFrequency(from * (step * (f64::from(index) + 0.5)).exp());
        (0..2000).map(|index| plasma.emissivity(0, at(index))[1] * step).sum()
    };
    let (edges, importance) = band(2e10, 1e10, 0.0);
    let expected = power(edges[0], edges[STEPS]) / power(1e10, 1e20);
    assert!(expected < 1e-8);
    let (window, mut space, mut rng) =
        (WindowImportance::new(edges, importance), plasma.workspace(), Pcg64Mcg::seed_from_u64(12));
    let (mut total, mut calls) = (0.0, 0.0);
    for _ in 0..2000 {
        let mut add = |_, fraction| (total, calls) = (total + fraction, calls + 1.0);
        let cell = plasma.absorbing(&mut space, 0);
        cell.fluoresce(&window, Absorption::FreeFree, 10.0 / expected, &mut rng, &mut add);
    }
    assert_near(total / 2000.0, expected, 2e-3);
    assert_near(calls / 2000.0, 10.0, 0.01);
}

#[test]
fn forced_emission_does_not_depend_on_what_is_cached() {
    let (model, (edges, importance)) = (ragged(30), band(1e5, 100.0, 10.0));
    let (used, other) = (lte(&model), lte(&ragged(20)));
    let new_window = || WindowImportance::new(edges.clone(), importance.clone());
    let (window, mut space, mut emitted) = (new_window(), used.workspace(), 0);
    for event in 0..60 {
        let absorbed =
            [Absorption::Line(event), Absorption::BoundFree(ComovingFrequency(4e15)), Absorption::FreeFree]
                [event % 3];
        let forced = |plasma: &Plasma, space: &mut Workspace, window: &WindowImportance| {
            let (mut rng, mut all) = (Pcg64Mcg::seed_from_u64(event as u64), Vec::new());
            let mut add = |way, fraction| all.push((way, fraction));
            plasma.absorbing(space, event % 20).fluoresce(window, absorbed, 1e-7, &mut rng, &mut add);
            all
        };
        if event % 25 == 0 {
            forced(&other, &mut space, &window);
        }
        let found = forced(&used, &mut space, &window);
        assert_eq!(found, forced(&lte(&model), &mut used.workspace(), &new_window()));
        emitted += found.len();
    }
    assert!(emitted > 60);
}
