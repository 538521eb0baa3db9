//! Any velocity field gives the same right answer on every grid and walk.

use windlight::prelude::*;
use windlight::validation::Validation;

use crate::winds::*;

fn shells() -> Model {
    radial(4.0, 3e4, |radius| {
        (1e-14 / (radius * radius), 1000.0 * (1.0 - 0.9 / radius) + 200.0 * (5.0 * radius).sin())
    })
}

#[test]
fn the_fast_walk_gives_the_spectrum_of_the_plain_walk_in_a_line_forest() {
    let line = |index: i32| {
        Line::new((1492.0 + 0.08 * f64::from(index)).angstrom(), 0.2, 1e13 * 3f64.powi(index % 8))
    };
    let forest = with_line(&shells(), Grid::regular(40), 1000.0, 1e17).lines((0..200).map(line));
    let fast = forest.electron_scattering(true).electrons_per_gram(3e25).packets(100_000);
    assert_same_spectrum(
        &fast.run().unwrap().spectrum(),
        &fast.walk(Walk::Plain).seed(2).run().unwrap().spectrum(),
    );
}

#[test]
fn shells_rings_and_cubes_agree_on_a_wind_with_repeated_resonances() {
    let spectrum =
        |model: Model, grid, seed| with_line(&model, grid, 1000.0, 1e17).seed(seed).run().unwrap().spectrum();
    let on_shells = spectrum(shells(), Grid::auto(), 1);
    assert_same_spectrum(&on_shells, &spectrum(shells().symmetry(Symmetry::Axial), Grid::auto(), 2));
    assert_same_spectrum(&on_shells, &spectrum(shells(), Grid::regular(160), 3));
}

#[test]
fn two_lines_at_one_wavelength_act_as_one_with_both_their_absorbers() {
    let model = Model::homologous(star(), 1000.0.km_per_s())
        .outer_radius(4.0.rstar())
        .mass_loss_rate(1e-7.msun_per_yr());
    let pair = with_line(&model, Grid::auto(), 1000.0, 3e17).line(Line::new(LINE.angstrom(), 0.2, 6e17));
    assert_same_spectrum(
        &pair.run().unwrap().spectrum(),
        &with_line(&model, Grid::auto(), 1000.0, 9e17).seed(2).run().unwrap().spectrum(),
    );
}

#[test]
fn a_static_wind_passes_the_star_unchanged_and_warns_about_its_lines() {
    for grid in [Grid::auto(), Grid::regular(16)] {
        let run =
            with_line(&radial(4.0, 3e4, |_| (1e-14, 0.0)), grid, 1000.0, 1e20).packets(20_000).run().unwrap();
        assert_consistent(&normalised(&run.spectrum(), "luminosity"), &[(1.0, 0.0); 40]);
        assert!(run.warnings().iter().any(|warning| warning.contains("Sobolev")), "{run}");
    }
}

#[test]
fn the_logged_depth_is_sobolevs_with_two_doppler_factors() {
    let (density, rate) = (1e-14, 7500e5 / RADIUS);
    let model = radial(4.0, 3e4, move |radius| (density, 7500.0 * radius));
    let log = with_line(&model, Grid::regular(20), 30_000.0, 1e18)
        .packets(500)
        .log_packets(500)
        .run()
        .unwrap()
        .interactions();
    let log = log.head(10_000).unwrap();
    let rows =
        log.texts("event").unwrap().into_iter().zip(column(&log, "tau")).zip(column(&log, "wavelength_in"));
    let lines: Vec<(f64, f64)> = rows.filter(|row| row.0.0 == "line").map(|row| (row.0.1, row.1)).collect();
    assert!(lines.len() > 50);
    for (depth, wavelength) in lines {
        let expected = 0.026_540_09 * 0.2 * LINE * 1e-8 * 1e18 * density / rate * (wavelength / LINE).powi(2);
        assert!((depth / expected - 1.0).abs() < 1e-5, "{depth} {expected}");
    }
}

#[test]
fn an_octree_has_a_smaller_error_in_depth_than_a_regular_grid_with_ten_times_the_cells() {
    let model = Model::beta_law(star(), 2000.0.km_per_s(), 1.0).mass_loss_rate(1e-6.msun_per_yr());
    let measure = |grid: Grid| {
        let simulation = with_line(&model, grid, 2000.0, 1e17);
        (
            only(&simulation.grid_table(), "cells"),
            only(&Validation::of(&simulation).unwrap().table("r_tau").unwrap(), "rms"),
        )
    };
    let (cells, adaptive) = measure(Grid::octree(32, 6));
    let (more_cells, regular) = measure(Grid::regular((10.0 * cells).cbrt().ceil() as u64));
    println!(
        "rms error in τ: {adaptive:.4} with an octree of {cells} cells, {regular:.4} with {more_cells} equal cells"
    );
    assert!(adaptive < regular);
}
