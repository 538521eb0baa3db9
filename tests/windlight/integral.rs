//! The formal integral gives what packets give, with true errors, on every grid.

use windlight::prelude::*;

use crate::winds::*;

pub fn doublet(model: &Model, grid: Grid, km_per_s: f64) -> Simulation {
    let second = Line::new((LINE * (1.0 + 0.3 * km_per_s / LIGHT_KM_PER_S)).angstrom(), 0.1, 1e17);
    with_line(model, grid, km_per_s, 1e17).line(second).electron_scattering(true).electrons_per_gram(2e24)
}

/// A rotating wind with a dense equator, and in 3D with a denser side.
pub fn flattened(lopsided: f64) -> Model {
    let gas = move |[x, y, z]: [f64; 3]| {
        let radius = (x * x + y * y + z * z).sqrt();
        let speed = 100.0 + 900.0 * (1.0 - 1.0 / radius).max(0.0);
        let shape = (1.0 + 3.0 * (1.0 - (z / radius).powi(2))) * (1.0 + lopsided * x / radius);
        let (rate, spin) = (speed / radius, 150.0 / (radius * radius));
        let velocity = [rate * x - spin * y, rate * y + spin * x, rate * z].map(Units::km_per_s);
        Gas::new((2e-11 * shape / (radius * radius * speed)).g_per_cm3(), 2e4.kelvin(), velocity)
    };
    let model = Model::from_fn(star().limb_darkening(0.6), 4.0.rstar(), gas);
    if lopsided == 0.0 { model.symmetry(Symmetry::Axial) } else { model.resolution([24, 12, 24]) }
}

fn stokes(spectrum: &Table, name: &str) -> Vec<(f64, f64)> {
    column(spectrum, name).into_iter().zip(column(spectrum, &format!("{name}_error"))).collect()
}

#[test]
fn rays_give_the_spectrum_of_packets_at_a_tenth_of_the_speed_of_light_with_either_reemission() {
    for (km_per_s, impact) in [(1000.0, Impact::Absorb), (30_000.0, Impact::Reemit)] {
        for reemission in [Reemission::EscapeProbability, Reemission::Isotropic] {
            let model = beta_wind(star().limb_darkening(0.6).on_impact(impact), km_per_s);
            let simulation = doublet(&model, Grid::auto(), km_per_s).reemission(reemission);
            let rays = simulation.method(Method::Integral).packets(60_000).run().unwrap();
            assert_same_spectrum(
                &rays.spectrum(),
                &simulation.seed(2).packets(1_000_000).run().unwrap().spectrum(),
            );
            assert!(rays.warnings().is_empty(), "{rays}");
            assert_energy_budget_closes(&rays);
        }
    }
}

#[test]
fn a_lone_line_in_closed_form_has_the_profile_of_packets() {
    for reemission in [Reemission::EscapeProbability, Reemission::Isotropic] {
        let model = beta_wind(star().limb_darkening(0.6), 3000.0);
        let simulation = with_line(&model, Grid::auto(), 3000.0, 3e17).reemission(reemission);
        let rays = simulation.method(Method::Integral).packets(60_000).run().unwrap();
        assert_same_spectrum(&rays.spectrum(), &simulation.packets(2_000_000).run().unwrap().spectrum());
    }
}

#[test]
fn observers_of_rings_and_cubes_get_the_light_and_polarisation_of_peel_off() {
    for (lopsided, grid) in [(0.0, Grid::auto()), (0.5, Grid::octree(24, 1))] {
        let simulation = doublet(&flattened(lopsided), grid, 1000.0).observer(70.0.deg(), 40.0.deg());
        let rays = simulation.method(Method::Integral).packets(200_000).run().unwrap();
        let packets = simulation.seed(2).packets(300_000).run().unwrap();
        assert_same_spectrum(&rays.spectrum(), &packets.spectrum());
        let [found, expected] = [&rays, &packets].map(|run| run.observer(0).unwrap());
        assert_same_spectrum(&found, &expected);
        for name in ["stokes_q", "stokes_u"] {
            assert_consistent(&stokes(&found, name), &stokes(&expected, name));
        }
        assert!(stokes(&found, "stokes_q").iter().any(|bin| bin.0 > 5.0 * bin.1));
    }
}

#[test]
fn the_scatter_between_seeds_matches_the_errors_of_the_integral() {
    let scattering = doublet(&beta_wind(star(), 1000.0), Grid::auto(), 1000.0).method(Method::Integral);
    assert_true_errors(&scattering.packets(30_000), 20);
    let emitting =
        flattened(0.0).grid(Grid::auto()).unwrap().line_interaction(LineInteraction::SourceFunction);
    let emitting = emitting.window(6530.0.angstrom(), 6600.0.angstrom(), 20).log_packets(0).quiet();
    for method in [Method::Integral, Method::Packets] {
        assert_true_errors(&emitting.method(method).packets(30_000), 12);
    }
}

#[test]
fn images_from_rays_are_those_from_packets_whether_or_not_the_star_is_resolved() {
    for (model, half_width) in
        [(beta_wind(star(), 1000.0), 1.2), (beta_wind(star(), 1000.0), 5.0), (flattened(0.0), 1.2)]
    {
        let simulation = doublet(&model, Grid::auto(), 1000.0).observer(70.0.deg(), 0.0.deg()).images(10, 2);
        let simulation = simulation.image_half_width(half_width.rstar());
        let [rays, packets] =
            [(Method::Integral, 60_000), (Method::Packets, 200_000)].map(|(method, count)| {
                stokes(
                    &simulation.method(method).packets(count).run().unwrap().table("images").unwrap(),
                    "luminosity",
                )
            });
        // A pixel that the limb only grazes has had few rays on the star, and so has no sound error yet.
        let floor = 0.01 * packets.iter().map(|pixel| pixel.0).fold(0.0, f64::max);
        let packets: Vec<_> = packets.iter().map(|pixel| (pixel.0, pixel.1.hypot(floor))).collect();
        assert_consistent(&rays, &packets);
        let [found, expected] = [&rays, &packets].map(|image| image.iter().map(|pixel| pixel.0).sum::<f64>());
        let error = rays.iter().map(|pixel| pixel.1).sum::<f64>() / 4.0;
        assert!((found - expected).abs() < 4.0 * error + 0.005 * expected, "{found} ± {error}, {expected}");
    }
}

#[test]
fn the_parts_of_the_integral_add_up_and_name_their_lines() {
    let model = beta_wind(star(), 1000.0).mass_loss_rate(3e-6.msun_per_yr());
    let simulation = model.grid(Grid::auto()).unwrap().line_interaction(LineInteraction::SourceFunction);
    let run = simulation.window(6500.0.angstrom(), 6630.0.angstrom(), 1).packets(20_000).run().unwrap();
    assert_eq!(run.summary().texts("method").unwrap(), ["integral"]);
    let (parts, whole) = (run.contributions(), only(&run.spectrum(), "luminosity"));
    assert!((column(&parts, "luminosity").iter().sum::<f64>() / whole - 1.0).abs() < 1e-12);
    for kind in ["direct", "electron", "bound_free", "free_free", "line"] {
        assert!(parts.texts("interaction").unwrap().contains(&kind.into()), "{kind}");
    }
    assert!(parts.texts("ion").unwrap().contains(&"H I".into()));
}

#[test]
fn a_window_that_rays_cannot_carry_is_refused_or_left_to_packets() {
    let simulation = beta_wind(star(), 1000.0)
        .grid(Grid::auto())
        .unwrap()
        .line_interaction(LineInteraction::SourceFunction);
    let wide = simulation.window(100.0.angstrom(), 1e8.angstrom(), 10).packets(1000);
    assert!(wide.method(Method::Integral).run().unwrap_err().to_string().contains("\"log\""));
    assert_eq!(wide.run().unwrap().summary().texts("method").unwrap(), ["packets"]);
}

#[test]
fn the_integral_repeats_on_any_threads_and_across_a_resume() {
    let folder = tempfile::tempdir().unwrap();
    let simulation = doublet(&flattened(0.5), Grid::octree(8, 1), 1000.0).method(Method::Integral);
    // The last batches are past the first level of the meshes.
    let simulation = simulation.observer(70.0.deg(), 0.0.deg()).images(4, 2).packets(75_000);
    let whole = simulation.threads(1).run().unwrap();
    let kept = simulation.threads(3).checkpoint(folder.path().join("checkpoint.bin"));
    kept.packets(21_000).run().unwrap();
    assert_identical(&whole, &kept.run().unwrap());
    assert!(
        kept.method(Method::Packets).run().unwrap_err().to_string().contains("different spectrum.method")
    );
}
