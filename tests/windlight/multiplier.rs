//! The force multiplier, from the builder and from the command.

use std::f64::consts::PI;
use std::fs;

use windlight::prelude::*;

use crate::command::{succeed, windlight};
use crate::reference::folder;
use crate::winds::*;

/// Lyman α between two levels, as Kurucz lists it and as CMFGEN does.
const KURUCZ: &str = "   121.5671 -0.080  1.00       0.000  0.5 1s           82259.000  3.5 n=2       \n";
const CMFGEN: &str = "Hydrogen\n\n1-Jan-2000  !Date\n2  !Number of energy levels\n109678.77  !Ionization energy\n\
    1.0  !Screened nuclear charge\n1  !Number of transitions\n\n1___  2.0  0.000  3.288  911.8  1\n\
    2___  8.0  82259.000  0.822  3647.0  2\n\n  Transition  f  A  Lam(A)  i-j\n\n\
    1___  -2___  4.15882D-01  4.699D+08  1215.671  1-   2  1\n";

#[test]
fn one_line_of_hydrogen_has_the_multiplier_of_sahas_equation_in_either_format() {
    let (scratch, depths) = (tempfile::tempdir().unwrap(), [0.0, 1e2, 1e4, 1e6]);
    let (temperature, protons) = (30_000.0_f64, 1e-11 / (1.008 * 1.660_539_07e-24));
    let [x, binding] = [82_259.0, 109_678.77].map(|energy| 1.438_776_877 * energy / temperature);
    let atoms = protons * protons * 4.141_33e-16 * temperature.powf(-1.5) * binding.exp();
    let q = 0.026_540_09 * 0.415_882 * atoms * -(-x).exp_m1()
        / (82_259.0 * THOMSON * protons * 1e5 * LIGHT_KM_PER_S);
    let weight = 15.0 / PI.powi(4) * x.powi(4) / x.exp_m1();
    let (_, rows) = CMFGEN.split_once("  Transition").unwrap();
    let listed_twice = format!("{CMFGEN}\n  Listed according to increasing upper level, j\n{rows}");
    for text in [KURUCZ, CMFGEN, &listed_twice] {
        fs::write(scratch.path().join("list"), text).unwrap();
        let grid =
            MultiplierGrid::new(Composition::new([("H", 1.0)])).bulk_lines(scratch.path().join("list"));
        let grid = grid.temperatures([temperature.kelvin()]).densities([1e-11.g_per_cm3()]).depths(depths);
        let found = grid.run().unwrap();
        for (t, multiplier) in depths.into_iter().zip(column(&found.table(), "multiplier")) {
            let expected = weight * if t > 0.0 { -(-q * t).exp_m1() / t } else { q };
            assert!((multiplier / expected - 1.0).abs() < 2e-4, "{t}: {multiplier} {expected}");
        }
        assert!(found.warnings().len() == 1 && found.warnings()[0].contains("H I (1 for"), "{found}");
    }
}

#[test]
fn lines_that_are_repeated_or_of_an_absent_element_get_a_warning() {
    let scratch = tempfile::tempdir().unwrap();
    fs::write(scratch.path().join("list"), KURUCZ.repeat(2)).unwrap();
    let grid = MultiplierGrid::new(Composition::new([("He", 1.0)])).bulk_lines(scratch.path().join("list"));
    let found = grid.temperatures([3e4.kelvin()]).densities([1e-11.g_per_cm3()]).run().unwrap();
    for expected in ["list: 1 of its lines repeat others", "lines of H I are not used"] {
        assert!(found.warnings().iter().any(|warning| warning.contains(expected)), "{found}");
    }
}

#[test]
fn a_scaled_solar_mixture_gains_iron_and_any_other_is_taken_as_it_is() {
    let run = |composition: Composition| {
        let grid = MultiplierGrid::new(composition).temperatures([40_000.0.kelvin()]);
        grid.densities([1e-11.g_per_cm3()]).depths([1e4]).run().unwrap()
    };
    let [solar, poor, without] =
        [Composition::solar(), Composition::metallicity(0.2), Composition::solar().with("Fe", 0.0)].map(run);
    let q_bar = |found: &Multiplier| only(&found.parameters(), "q_bar");
    assert!((q_bar(&poor) / q_bar(&solar) - 0.2).abs() < 0.01 && solar.warnings().is_empty());
    assert!(
        only(&without.table(), "multiplier") < 0.8 * only(&solar.table(), "multiplier")
            && without.warnings().is_empty()
    );
    let wolf_rayet = run(Composition::new([("He", 0.98), ("N", 0.015), ("Zn", 1e-6)])).warnings().join("\n");
    assert!(
        wolf_rayet.contains("lacks C, O, Ne, Si, S, Ar, Fe") && wolf_rayet.contains("no lines of Zn"),
        "{wolf_rayet}"
    );
}

#[test]
fn the_command_writes_the_tables_of_amrvac_and_warns_beyond_the_lists() {
    let scratch = tempfile::tempdir().unwrap();
    let text = "[multiplier]\ntemperatures = [\"15000 K\", \"1e5 K\"]\ndensities = [\"1e-13 g/cm3\", \"1e-11 g/cm3\"]\n";
    fs::write(scratch.path().join("m.toml"), text).unwrap();
    let messages = succeed(windlight(scratch.path(), "multiplier m.toml --out out --set composition.Ni=0"));
    assert!(messages.contains("below 20000 K") && messages.contains("at 2 of the 4"), "{messages}");
    let parameters = Table::load(scratch.path().join("out/multiplier_parameters.parquet")).unwrap();
    for (file, name) in
        [("al_TD", "alpha"), ("Qb_TD", "q_bar"), ("Q0_TD", "q_0"), ("Ke_TD", "electron_opacity")]
    {
        let text = fs::read_to_string(scratch.path().join("out").join(file)).unwrap();
        let numbers = |row: &str| row.split_whitespace().map(|word| word.parse().unwrap()).collect();
        let rows: Vec<Vec<f64>> = text.lines().map(numbers).collect();
        assert!(rows.len() == 51 && rows.iter().all(|row| row.len() == 21));
        assert_eq!([rows[0][20], rows[1][0], rows[50][0]], [5.0, -13.0, -11.0]);
        let corners = [rows[1][1], rows[50][1], rows[1][20], rows[50][20]];
        assert!(
            corners.iter().zip(column(&parameters, name)).all(|(a, b)| (a / b - 1.0).abs() < 1e-4),
            "{file}"
        );
    }

    fs::write(scratch.path().join("cut"), CMFGEN.replace("1  !Number of t", "2  !Number of t")).unwrap();
    for (option, expected) in [
        ("--set multiplier.depths=[-1]", "m.toml: multiplier.depths has -1; give values from 0 to"),
        ("--set multiplier.temperatures=100K", "multiplier.temperatures has 100 K; give values from 3000 K"),
        ("--set composition.metallicity=100", "metallicity is 100"),
        ("--set physics.bulk_lines=[\"cut\"]", "cut: it announces 2 transitions and holds 1"),
        ("--set multiplier.densities=[]", "multiplier.densities is empty"),
        ("--set multiplier.temperature=3e4K", "did you mean `temperatures`"),
        ("--set multiplier.bulk_lines=[\"cut\"]", "cut: it announces 2 transitions and holds 1"),
        ("--set multiplier.bulk_lines=[\"m.toml\"]", "no known list of lines"),
        ("--packets 5", "follows no packets"),
    ] {
        let output =
            windlight(scratch.path(), &format!("multiplier m.toml --out out {option}")).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && message.contains(expected), "{option}: {message}");
    }
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn a_separate_sum_over_the_same_lists_is_matched() {
    let file = folder("force/multiplier.csv");
    let axis = |name: &str| {
        let mut values = csv_column(&file, name);
        values.sort_by(f64::total_cmp);
        values.dedup();
        values.into_iter()
    };
    // The reference has a tenth of the Sun's sodium.
    let composition = Composition::solar().with("H", 0.7374).with("He", 0.2492).with("Na", 2.923e-6);
    let grid = MultiplierGrid::new(composition).temperatures(axis("T").map(|kelvin| kelvin.kelvin()));
    let grid = grid.densities(axis("log_rho").map(|log| 10f64.powf(log).g_per_cm3()));
    let found = grid.depths(axis("log_t").map(|log| 10f64.powf(log))).run().unwrap();
    let (found, expected) = (column(&found.table(), "multiplier"), csv_column(&file, "M"));
    assert_eq!(found.len(), expected.len());
    let worst = found.iter().zip(expected).map(|(a, b)| (a / b - 1.0).abs()).fold(0.0, f64::max);
    println!("at most {worst:.4} off");
    assert!(worst < 0.02, "{worst}");
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_multiplier_is_near_that_of_the_munich_list() {
    let file = folder("force/munich_curve.csv");
    let (depths, theirs) = (csv_column(&file, "log_t"), csv_column(&file, "M"));
    let grid = MultiplierGrid::new(Composition::metallicity(0.2).with("H", 0.737));
    let grid = grid.temperatures([10f64.powf(4.602).kelvin()]).densities([10f64.powf(-13.1296).g_per_cm3()]);
    let ours =
        column(&grid.depths(depths.iter().map(|log| 10f64.powf(*log))).run().unwrap().table(), "multiplier");
    for log_t in [-8.0, 0.0, 2.0, 4.0] {
        let row = depths.partition_point(|own| *own < log_t - 0.18);
        let ratio = ours[row] / theirs[row];
        println!("log t = {}: {ratio:.2}", depths[row]);
        // That list has six times the lines, and other sources.
        assert!((0.75..1.25).contains(&ratio), "{ratio}");
    }
}
