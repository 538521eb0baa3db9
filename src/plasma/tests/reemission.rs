//! What macro-atoms and k-packets emit.

use glam::{DMat3, DVec3};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::plasma::rates::escape::Gradients;

#[test]
fn the_escape_probability_is_the_mean_over_directions() {
    // A radial flow that accelerates, and one that slows down, seen off its axis.
    for stretch in [5.0, -2.0] {
        let turn = DMat3::from_rotation_x(0.7);
        let gradients = Gradients::of_tensor(
            turn * DMat3::from_diagonal(DVec3::new(1.0, 1.0, stretch)) * turn.transpose(),
        );
        for opacity in [1e-7, 0.1, 1.0, 10.0, 1e4] {
            let escape = |step: i32| {
                let depth = opacity / (1.0 + (stretch - 1.0) * ((f64::from(step) + 0.5) / 2e3).powi(2)).abs();
                -(-depth).exp_m1() / depth / 2e3
            };
            assert_near(gradients.escape(opacity), (0..2000).map(escape).sum(), 0.01);
        }
    }
}

/// Absorbs B_ν in cell 0 and returns χ² per bin between what is absorbed and what is emitted, over
/// lines and over bands of each continuum, and the fraction of packets that change their bin.
fn imbalance(plasma: &Plasma, gradient: f64, events: usize) -> (f64, f64) {
    let (wind, lines) = (&plasma.setup.wind, plasma.line_wavelengths().len());
    let band = |frequency: f64| ((frequency / 1e11).ln() * 5.0).clamp(0.0, 99.0) as usize;
    let mut ways = Vec::new();
    for (line, wavelength) in plasma.line_wavelengths().iter().enumerate() {
        let depth = plasma.line_strength(line, 0) * wind.density(0) / gradient;
        let power = -(-depth).exp_m1() * gradient / wind.density(0) / (wavelength * 1e-8);
        ways.push((
            Absorption::Line(line),
            line,
            power * planck(LIGHT_SPEED * 1e8 / wavelength, wind.temperature(0)),
        ));
    }
    for (at, width) in frequencies(plasma, 0.01) {
        let opacity = plasma.continuum(0, ComovingFrequency(at));
        let light = planck(at, wind.temperature(0)) * width;
        ways.push((
            Absorption::BoundFree(ComovingFrequency(at)),
            lines + band(at),
            opacity.bound_free * light,
        ));
        ways.push((Absorption::FreeFree, lines + 100 + band(at), opacity.free_free * light));
    }
    let (mut expected, mut found, mut cumulative) = (vec![0.0; lines + 200], vec![0.0; lines + 200], vec![]);
    let total: f64 = ways.iter().map(|way| way.2).sum();
    for &(_, bin, power) in &ways {
        expected[bin] += power / total * events as f64;
        cumulative.push(cumulative.last().unwrap_or(&0.0) + power / total);
    }

    let (mut space, mut rng, mut moved) = (plasma.workspace(), Pcg64Mcg::seed_from_u64(4), 0.0);
    for _ in 0..events {
        let probability = rng.random::<f64>();
        let (absorption, from, _) = ways[cumulative.partition_point(|&sum| sum < probability)];
        let to = match plasma.absorbing(&mut space, 0).reemit(absorption, &mut rng) {
            Emission::Line(line) => line,
            Emission::BoundFree { frequency, .. } => lines + band(frequency.0),
            Emission::FreeFree(frequency) => lines + 100 + band(frequency.0),
            Emission::Trapped => panic!("trapped"),
        };
        found[to] += 1.0;
        moved += f64::from(to != from);
    }
    let mut bins: Vec<(f64, f64)> = expected.into_iter().zip(found).filter(|bin| bin.0 > 10.0).collect();
    bins.push(
        bins.iter()
            .fold((events as f64 + 10.0, events as f64 + 10.0), |rest, bin| (rest.0 - bin.0, rest.1 - bin.1)),
    );
    let squares: f64 = bins.iter().map(|(expected, found)| (found - expected).powi(2) / expected).sum();
    let count = bins.len() as f64;
    println!("χ² = {squares:.0} in {count} bins, {:.2} moved", moved / events as f64);
    ((squares - count) / (2.0 * count).sqrt(), moved / events as f64)
}

#[track_caller]
fn assert_balanced(plasma: &Plasma, gradient: f64, events: usize) {
    let (deviations, moved) = imbalance(plasma, gradient, events);
    assert!(deviations < 3.5 && moved > 0.05, "χ² is {deviations:.1} σ high, and {moved} moved");
}

#[test]
fn in_lte_every_line_and_continuum_emits_what_it_absorbs() {
    for (density, temperature) in [(1e-14, 15_000.0), (1e-12, 30_000.0), (1e-10, 9000.0), (3e-8, 80_000.0)] {
        assert_balanced(&lte(&uniform(density, temperature, 1e-4)), 1e-4, 40_000);
    }
    let wolf_rayet = Composition::new([("He", 0.55), ("C", 0.4), ("O", 0.05)]);
    assert_balanced(
        &plasma_of(&uniform(1e-11, 35_000.0, 1e-4), &wolf_rayet, &Physics::default()),
        1e-4,
        40_000,
    );
}

/// Atomic data with an ion of iron that has too many levels to sum, and the file that holds them.
pub(super) fn iron() -> (Physics, tempfile::NamedTempFile) {
    let mut rng = Pcg64Mcg::seed_from_u64(5);
    let energy = |level: usize| if level == 0 { 0.0 } else { 2.0 + 0.1 * level as f64 };
    let mut list = String::from("Elm Ion WL_vac(A) log gf E_low(eV) J lo E_up(eV) J up\n");
    for upper in (1..150).flat_map(|upper| [upper; 3]) {
        let (low, high) = (energy(rng.random_range(0..upper) / 2), energy(upper));
        list += &format!("'Fe 3', {}, -1.0, {low}, 4, {high}, 4, 0, 0\n", 12_398.419_84 / (high - low));
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, list).unwrap();
    (Physics { atomic_data: AtomicSource::Path(file.path().into()), ..Physics::default() }, file)
}

#[test]
fn cold_neutral_gas_traps_nothing_whatever_is_switched_off() {
    let mut rng = Pcg64Mcg::seed_from_u64(9);
    for (temperature, composition) in
        [(10.0, hydrogen()), (500.0, hydrogen()), (500.0, Composition::default())]
    {
        for (bound_free, free_free) in [(true, true), (true, false), (false, true), (false, false)] {
            let physics = Physics { bound_free, free_free, ..Physics::default() };
            let plasma = plasma_of(&uniform(1e-13, temperature, 1e-4), &composition, &physics);
            let mut space = plasma.workspace();
            let at_edge = Absorption::BoundFree(ComovingFrequency(3.29e15));
            for absorbed in
                (0..plasma.line_wavelengths().len()).map(Absorption::Line).chain([Absorption::FreeFree])
            {
                assert_ne!(plasma.absorbing(&mut space, 0).reemit(absorbed, &mut rng), Emission::Trapped);
            }
            // An atom that is ionised recombines, however few the electrons are.
            let ends = (0..200).map(|_| plasma.absorbing(&mut space, 0).reemit(at_edge, &mut rng));
            let atomic =
                ends.filter(|end| matches!(end, Emission::Line(_) | Emission::BoundFree { .. })).count();
            assert!(!bound_free || atomic > 195, "{atomic}");
        }
    }
}

#[test]
fn energy_that_collisions_pass_around_without_end_leaves_as_the_gas_emits() {
    // The lines are so thick that each emits B_ν times the gradient over its wavelength.
    let ((physics, _file), temperature) = (iron(), 14_000.0);
    let physics = Physics { bound_free: false, free_free: false, ..physics };
    let plasma = plasma_of(&uniform(1e-7, temperature, 1e-9), &Composition::new([("Fe", 1.0)]), &physics);
    let frequency = |line: usize| LIGHT_SPEED * 1e8 / plasma.line_wavelengths()[line];
    let moment = |power: i32| -> f64 {
        (0..plasma.line_wavelengths().len())
            .map(frequency)
            .map(|at| at.powi(power + 1) * planck(at, temperature))
            .sum()
    };
    let (mut space, mut rng) = (plasma.workspace(), Pcg64Mcg::seed_from_u64(10));
    let emitted =
        (0..50).map(|_| match plasma.absorbing(&mut space, 0).reemit(Absorption::Line(0), &mut rng) {
            Emission::Line(line) => frequency(line) / 50.0,
            other => panic!("{other:?}"),
        });
    let mean = moment(1) / moment(0);
    let error = ((moment(2) / moment(0) - mean * mean) / 50.0).sqrt();
    assert_near(emitted.sum(), mean, 3.5 * error / mean);
}

#[test]
fn an_ion_with_too_many_levels_to_sum_keeps_the_balance() {
    let (physics, _file) = iron();
    let plasma = plasma_of(&uniform(1e-12, 14_000.0, 1e-4), &Composition::new([("Fe", 1.0)]), &physics);
    assert_balanced(&plasma, 1e-4, 10_000);

    let without_iron = plasma_of(&uniform(1e-12, 14_000.0, 1e-4), &hydrogen(), &physics);
    assert!(String::from(without_iron.setup.warnings[0].clone()).contains("lines of Fe are not used"));
}

#[test]
fn cells_that_share_tables_emit_as_they_would_with_their_own() {
    let model = shells(30_000, 1e-4, |r| {
        (10f64.powf(-11.0 + (9700.0 * r).sin()), 25_000.0 + 5000.0 * (2110.0 * r).sin())
    });
    let physics = Physics { line_interaction: LineInteraction::MacroAtom, ..Physics::default() };
    let [shared, own] =
        [physics, Physics::default()].map(|physics| plasma_of(&model, &Composition::default(), &physics));
    let window = || WindowImportance::new(vec![LIGHT_SPEED / 6570e-8, LIGHT_SPEED / 6560e-8], vec![1.0]);
    // With so large a splitting factor, the fractions of one call add up to the probability of Hα.
    let [shared, own] = [shared, own].map(|plasma| {
        let (window, mut space, mut rng) = (window(), plasma.workspace(), Pcg64Mcg::seed_from_u64(13));
        let probability = |cell| {
            let (mut sum, absorbed) = (0.0, Absorption::Line(line_near(&plasma, 1025.7)));
            let mut add = |_, fraction| sum += fraction;
            plasma.absorbing(&mut space, cell).fluoresce(&window, absorbed, 1e20, &mut rng, &mut add);
            sum
        };
        (0..30_000).step_by(23).map(probability).collect::<Vec<f64>>()
    });
    let errors: Vec<f64> = shared.iter().zip(&own).map(|(shared, own)| shared / own - 1.0).collect();
    let rms = (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt();
    assert!(rms > 1e-4 && rms < 0.05, "{rms}");
    assert_near(shared.iter().sum(), own.iter().sum(), 0.005);
}

#[test]
fn a_resonance_line_in_thin_gas_only_scatters() {
    let physics = with(Populations::Nebular);
    let plasma = plasma_of(&shells(8, 1e-5, |_| (1e-18, 30_000.0)), &Composition::default(), &physics);
    let (line, mut space, mut rng) =
        (line_near(&plasma, 1548.204), plasma.workspace(), Pcg64Mcg::seed_from_u64(6));
    let emitted = (0..2000).map(|_| plasma.absorbing(&mut space, 7).reemit(Absorption::Line(line), &mut rng));
    assert!(emitted.filter(|&emission| emission != Emission::Line(line)).count() < 5);
}

#[test]
fn recombination_with_thick_lyman_lines_gives_the_balmer_decrement_of_case_b() {
    let (atoms, gradient) = (1e4, 1e-12);
    let (model, physics) = (uniform(atoms * HYDROGEN_MASS, 1e4, gradient), with(Populations::Photoionised));
    let plasma = irradiated(&model, &hydrogen(), &physics, |_, at| 1e-13 * occupation(at, 40_000.0));
    let [lyman, alpha, beta] = [914.0, 6564.6, 4862.7].map(|wavelength| line_near(&plasma, wavelength));
    let depth = |line| plasma.line_strength(line, 0) * atoms * HYDROGEN_MASS / gradient;
    assert!(depth(lyman) > 10.0 && depth(alpha) < 1e-3);

    let (mut space, mut rng) = (plasma.workspace(), Pcg64Mcg::seed_from_u64(7));
    let at_edge = Absorption::BoundFree(ComovingFrequency(3.29e15));
    let emitted: Vec<Emission> =
        (0..200_000).map(|_| plasma.absorbing(&mut space, 0).reemit(at_edge, &mut rng)).collect();
    let count = |line| emitted.iter().filter(|&&emission| emission == Emission::Line(line)).count() as f64;
    println!("Hα/Hβ = {:.3} from {} packets of Hβ", count(alpha) / count(beta), count(beta));
    assert_near(count(alpha) / count(beta), 2.85, 0.1);
}

#[test]
fn emission_does_not_depend_on_what_is_cached_and_dense_static_gas_traps_nothing() {
    let (other, plasma) = (lte(&ragged(30)), lte(&shells(30, 0.0, |r| (1e-7 / r.powi(4), 9e4 / r))));
    let (mut shared, mut choices) = (other.workspace(), Pcg64Mcg::seed_from_u64(8));
    for event in 0..150 {
        let cell = choices.random_range(0..30);
        let line = choices.random_range(0..plasma.line_wavelengths().len());
        let absorbed =
            [Absorption::Line(line), Absorption::BoundFree(ComovingFrequency(4e15)), Absorption::FreeFree]
                [event % 3];
        if event % 50 == 0 {
            other.absorbing(&mut shared, cell).reemit(absorbed, &mut choices);
        }
        let [warm, h_over_kt] = [&mut shared, &mut plasma.workspace()]
            .map(|space| plasma.absorbing(space, cell).reemit(absorbed, &mut choices.clone()));
        assert!(warm == h_over_kt && warm != Emission::Trapped);
    }
}
