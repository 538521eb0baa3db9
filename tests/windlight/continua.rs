//! Continuum opacity, macro-atoms, photoionisation and clumping.

use std::f64::consts::PI;
use std::fs;

use windlight::prelude::*;

use crate::winds::*;

const HYDROGEN_MASS: f64 = 1.673_7e-24;

fn hydrogen(model: &Model) -> Simulation {
    model.grid(Grid::auto()).unwrap().composition(Composition::new([("H", 1.0)])).log_packets(0).quiet()
}

/// The exact cross-section of hydrogen's ground state (Karzas & Latter 1961).
fn lyman_cross_section(wavelength: f64) -> f64 {
    let ratio = 911.753 / wavelength;
    let epsilon = (ratio - 1.0).sqrt();
    6.30e-18 * ratio.powi(-4) * (4.0 - 4.0 * epsilon.atan() / epsilon).exp()
        / (1.0 - (-2.0 * PI / epsilon).exp())
}

#[test]
fn an_absorbing_shell_transmits_the_exponential_of_its_depth_on_both_sides_of_an_edge() {
    // Cold neutral gas out to 1000 R*, so that rays are radial, with electrons put in by hand.
    let (column_density, electron_depth) = (2e17, 0.3);
    let density = column_density * HYDROGEN_MASS / (999.0 * RADIUS);
    let electrons = electron_depth / (THOMSON * column_density * HYDROGEN_MASS);
    let shell = hydrogen(&radial(1000.0, 3000.0, move |_| (1e4 * density, 0.0)));
    let shell = shell.composition(Composition::new([("H", 1e-4)])).electrons_per_gram(1e-4 * electrons);
    let run = shell.window(811.753.angstrom(), 1011.753.angstrom(), 20).packets(200_000).run().unwrap();
    let expected = |wavelength: &f64| {
        let depth =
            if *wavelength < 911.753 { column_density * lyman_cross_section(*wavelength) } else { 0.0 };
        let passed = (-depth - electron_depth).exp();
        // The threshold cross-section above has three digits.
        (passed, 1e-3 * passed)
    };
    let expected: Vec<(f64, f64)> = column(&run.spectrum(), "wavelength").iter().map(expected).collect();
    assert_consistent(&normalised(&run.spectrum(), "direct"), &expected);
    assert_energy_budget_closes(&run);
}

#[test]
fn clumping_scales_processes_in_density_squared_and_leaves_electron_scattering_alone() {
    let wind = radial(3.0, 3e4, |radius| (3e-13, 500.0 * radius)).resolution([10]);
    let reprocessed = |factor: f64, electrons: bool| {
        let simulation =
            hydrogen(&wind.clone().filling_factor(factor)).line_interaction(LineInteraction::MacroAtom);
        let simulation =
            simulation.electron_scattering(electrons).bound_free(!electrons).free_free(!electrons);
        let parts = simulation
            .window(100.0.angstrom(), 1e5.angstrom(), 1)
            .spacing(Spacing::Log)
            .packets(100_000)
            .run()
            .unwrap()
            .contributions();
        let wanted = if electrons { "electron" } else { "bound_free" };
        let rows = parts
            .texts("interaction")
            .unwrap()
            .into_iter()
            .zip(column(&parts, "luminosity"))
            .zip(column(&parts, "luminosity_error"));
        rows.filter(|row| row.0.0 == wanted).map(|row| (row.0.1, row.1)).next().unwrap()
    };
    for (electrons, expected) in [(false, 4.0), (true, 1.0)] {
        let (smooth, clumped) = (reprocessed(1.0, electrons), reprocessed(0.25, electrons));
        let (ratio, error) = (clumped.0 / smooth.0, (clumped.1 / clumped.0).hypot(smooth.1 / smooth.0));
        println!("electrons {electrons}: clumped over smooth is {ratio:.3} ± {:.3}", ratio * error);
        assert!((ratio / expected - 1.0).abs() < 4.0 * error && error < 0.05, "{ratio} ± {error}");
    }
}

#[test]
fn a_two_level_macro_atom_is_pure_scattering() {
    let folder = tempfile::tempdir().unwrap();
    let (atom, ions) = two_level_atom(folder.path());
    let model = beta_wind(star(), 1000.0).mass_loss_rate(1e-9.msun_per_yr()).temperature(10_000.0.kelvin());
    let scatter = with_line(&model, Grid::auto(), 1000.0, 0.0).atomic_data(atom).population_file(&ions);
    let scatter = scatter.composition(Composition::new([("C", 0.003)])).bound_free(false).free_free(false);
    let (plain, macro_atom) = (
        scatter.run().unwrap(),
        scatter.line_interaction(LineInteraction::MacroAtom).seed(2).packets(500_000).run().unwrap(),
    );
    assert!(normalised(&plain.spectrum(), "direct").iter().any(|bin| bin.0 < 0.3));
    assert_same_spectrum(&plain.spectrum(), &macro_atom.spectrum());
}

#[test]
fn a_hydrogen_nebula_has_stromgrens_radius_and_the_case_b_decrement() {
    // The star shines just above the edge. Each ionisation then leaves about the heat that gas at
    // 10⁴ K radiates, which matters because the temperature is not solved for.
    let (folder, [blue, red], luminosity, atoms) =
        (tempfile::tempdir().unwrap(), [810.0f64, 910.0], 2e36, 1e4);
    let photons = luminosity * (red * red - blue * blue) / 2.0 / 1.986_445_86e-8;
    let stromgren = (3.0 * photons / (4.0 * PI * atoms * atoms * 2.59e-13)).cbrt();
    let (light, gas, shells) = (folder.path().join("star.csv"), folder.path().join("gas.csv"), 40);
    // A table that does not end in 0 goes on as a black body.
    let rows = format!("809.99,0\n{blue},{luminosity}\n{red},{luminosity}\n910.01,0\n");
    fs::write(&light, format!("wavelength,luminosity\n{rows}")).unwrap();
    let width = 1.2 * stromgren / f64::from(shells);
    let row = |shell: i32| {
        let radius = RADIUS + width * (f64::from(shell) + 0.5);
        format!("{radius},{},1e4,{}\n", atoms * HYDROGEN_MASS, 1e-12 * radius)
    };
    fs::write(&gas, format!("r,rho,T,v_r\n{}", (0..shells).map(row).collect::<String>())).unwrap();
    let nebula = hydrogen(&Model::read(star().spectrum(&light), &gas))
        .populations(Populations::Photoionised)
        .iterations(60);
    let nebula =
        nebula.iteration_packets(20_000).line_interaction(LineInteraction::MacroAtom).cell_table(true);
    let run = nebula.window(4000.0.angstrom(), 7000.0.angstrom(), 3).packets(200_000).run().unwrap();
    let cells = run.cells().unwrap();
    let rows = column(&cells, "radius").into_iter().zip(column(&cells, "H_II"));
    let volume: f64 = rows
        .map(|(radius, ionised)| {
            ionised * ionised * (3.0 * (radius * RADIUS).powi(2) * width + width.powi(3) / 4.0)
        })
        .sum();
    let parts = run.contributions();
    let in_line = |wavelength: f64| {
        let rows = column(&parts, "line_wavelength").into_iter().zip(column(&parts, "luminosity"));
        rows.filter(|row| (row.0 - wavelength).abs() < 1.0).map(|row| row.1).sum::<f64>()
    };
    let (radius, decrement) = (volume.cbrt() / stromgren, in_line(6564.6) / in_line(4862.7));
    println!(
        "radius / Strömgren's {radius:.4}, Hα/Hβ {decrement:.3}, after {} iterations",
        only(&run.summary(), "iterations")
    );
    assert!((radius - 1.0).abs() < 0.03 && (decrement / 2.85 - 1.0).abs() < 0.1);
    assert_eq!(run.summary().texts("converged").unwrap(), ["true"]);
    assert_energy_budget_closes(&run);
}

#[test]
fn a_run_that_has_not_converged_says_so() {
    let simulation =
        hydrogen(&beta_wind(star(), 1000.0).resolution([20])).populations(Populations::Photoionised);
    let run = simulation.iterations(1).iteration_packets(1000).tolerance(1e-9).packets(1000).run().unwrap();
    assert!(run.warnings().iter().any(|warning| warning.contains("have not converged")));
    assert_eq!(run.convergence().unwrap().texts("converged").unwrap(), ["false"]);
}
