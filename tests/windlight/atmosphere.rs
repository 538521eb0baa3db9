//! Model atmospheres: a photosphere that is solved with its wind.

use std::f64::consts::PI;
use std::sync::LazyLock;

use windlight::prelude::*;

const SOLAR_RADIUS: f64 = 6.957e10;
const STEFAN_BOLTZMANN: f64 = 5.670_374e-5;

pub fn model(temperature: f64, log_g: f64, rate: f64) -> Model {
    let star = Star::new(15.0.rsun(), temperature.kelvin()).hydrostatic(log_g);
    Model::beta_law(star, 2200.0.km_per_s(), 1.0)
        .mass_loss_rate(rate.msun_per_yr())
        .turbulence(10.0.km_per_s())
}

pub fn without_metals(model: Model) -> Simulation {
    let simulation =
        model.grid(Grid::auto()).unwrap().composition(Composition::new([("H", 0.7157), ("He", 0.2843)]));
    simulation.window(4500.0.angstrom(), 4720.0.angstrom(), 1000).quiet()
}

/// Later runs of it use its solved atmosphere.
pub static GIANT: LazyLock<(Simulation, Run)> = LazyLock::new(|| {
    let simulation = without_metals(model(40_000.0, 3.7, 2e-6)).level_table(true).threads(2);
    let run = simulation.run().unwrap();
    (simulation.level_table(false), run)
});

fn number(run: &Run, column: &str) -> f64 {
    run.summary().floats(column).unwrap()[0]
}

pub fn rectified(run: &Run) -> Vec<f64> {
    run.spectrum().normalise().unwrap().floats("luminosity").unwrap()
}

pub fn greatest_difference(first: &[f64], second: &[f64]) -> f64 {
    first.iter().zip(second).map(|(first, second)| (first - second).abs()).fold(0.0, f64::max)
}

#[test]
fn the_structure_is_hydrostatic_and_carries_the_mass_and_the_flux_of_the_star() {
    let run = &GIANT.1;
    assert!(
        number(run, "converged") == 1.0 && number(run, "flux_error") < 0.002 && run.warnings().is_empty(),
        "{run}"
    );
    let table = run.atmosphere().unwrap();
    let [radius, speed, mass, tau, temperature, density, electrons, lifted] = [
        "radius",
        "velocity",
        "column_mass",
        "rosseland_depth",
        "temperature",
        "density",
        "electron_density",
        "eddington_ratio",
    ]
    .map(|column| table.floats(column).unwrap());
    let below = tau.partition_point(|&tau| tau < 2.0 / 3.0);
    assert!(radius[below] < 1.0 && radius[below - 1] > 1.0);
    let pressure = |row: usize| 1.380_649e-16 * temperature[row] * (electrons[row] + density[row] * 4.704e23);
    for row in 0..table.rows() {
        let rate = 4.0 * PI * (15.0 * SOLAR_RADIUS * radius[row]).powi(2) * density[row] * speed[row];
        assert!((rate / (2e-6 * 1.988_41e33 / 3.155_76e7) - 1.0).abs() < 1e-6);
        if row > below && row + 1 < table.rows() {
            let gravity = (pressure(row + 1) - pressure(row - 1)) / (mass[row + 1] - mass[row - 1]);
            let expected = 10f64.powf(3.7) / radius[row].powi(2) * (1.0 - lifted[row]);
            assert!((gravity / expected - 1.0).abs() < 0.03, "row {row}: {gravity} for {expected}");
        }
    }
    let levels = run.levels().unwrap();
    let deepest = levels.floats("cell").unwrap().into_iter().zip(levels.floats("departure").unwrap());
    let departures =
        Vec::from_iter(deepest.filter(|row| row.0 == (table.rows() - 1) as f64).map(|row| row.1));
    assert!(departures.len() == 68 && departures.iter().all(|b| (b - 1.0).abs() < 0.01), "{departures:?}");
}

#[test]
fn the_whole_spectrum_adds_up_to_the_luminosity_and_to_the_ionising_photons() {
    let wide = GIANT.0.elements([""; 0]).window(60.0.angstrom(), 1e6.angstrom(), 3000).spacing(Spacing::Log);
    let run = wide.run().unwrap();
    let [light, low, high] =
        ["luminosity", "wavelength_min", "wavelength_max"].map(|it| run.spectrum().floats(it).unwrap());
    let power = |bin: usize| light[bin] * (high[bin] - low[bin]);
    let luminosity = 4.0 * PI * (15.0 * SOLAR_RADIUS).powi(2) * STEFAN_BOLTZMANN * 40_000f64.powi(4);
    assert!(((0..3000).map(power).sum::<f64>() / luminosity - 1.0).abs() < 0.02);
    let photons: f64 =
        (0..3000).filter(|&bin| high[bin] < 912.0).map(|bin| power(bin) * low[bin] / 1.986_446e-8).sum();
    assert!((photons / number(&run, "photons_h_i") - 1.0).abs() < 0.02);
    // Those of FASTWIND for this star.
    for (column, expected) in [("photons_h_i", 24.285), ("photons_he_i", 23.709)] {
        let found = (number(&run, column) / (4.0 * PI * (15.0 * SOLAR_RADIUS).powi(2))).log10();
        assert!((found - expected).abs() < 0.05, "{column}: {found}");
    }
}

#[test]
fn the_radio_flux_of_a_clumped_wind_is_that_of_wright_and_barlow() {
    let clumped = model(40_000.0, 3.7, 1e-6).filling_factor(0.1).outer_radius(20_000.0.rstar());
    let radio = without_metals(clumped).window(5.9e8.angstrom(), 6.1e8.angstrom(), 1).distance(1000.0.pc());
    let run = radio.run().unwrap();
    let temperature = run.atmosphere().unwrap().floats("temperature").unwrap()[5];
    let (frequency, nuclei, electrons, charges) = (2.998e10 / 6.0, 1.1, 1.2, 1.4);
    let gaunt = 9.77 + 1.27 * (temperature.powf(1.5) / (frequency * f64::sqrt(charges / nuclei))).log10();
    let flow: f64 = 1e-6 * 10f64.sqrt() / (1.008 / 0.7157 / nuclei * 2200.0);
    let expected = 23.2
        * flow.powf(4.0 / 3.0)
        * (electrons / nuclei * gaunt * charges / nuclei * frequency).powf(2.0 / 3.0);
    let found = run.spectrum().in_janskys().unwrap().floats("luminosity").unwrap()[0];
    assert!(
        (found / expected - 1.0).abs() < 0.06 && run.warnings().is_empty(),
        "{found} for {expected}: {run}"
    );
    let cut = GIANT.0.window(5.9e8.angstrom(), 6.1e8.angstrom(), 1).run().unwrap();
    assert!(cut.warnings()[0].ends_with("raise model.outer_radius"), "{cut}");
}

#[test]
fn the_far_infrared_continuum_has_no_steps() {
    let infrared =
        GIANT.0.elements([""; 0]).window(4e5.angstrom(), 1e7.angstrom(), 1000).spacing(Spacing::Log);
    let light = infrared.run().unwrap().spectrum().floats("luminosity").unwrap();
    let bends = light.windows(3).map(|three| (three[0] * three[2] / three[1].powi(2)).ln().abs());
    assert!(bends.fold(0.0, f64::max) < 0.005);
}

#[test]
fn threads_do_not_change_the_bits_and_a_first_guess_changes_only_the_iterations() {
    let (simulation, run) = &*GIANT;
    assert_eq!(
        rectified(&without_metals(model(40_000.0, 3.7, 2e-6)).threads(1).run().unwrap()),
        rectified(run)
    );
    let cooler = simulation.with_model(model(39_500.0, 3.7, 2e-6)).unwrap().starting_from(run).run().unwrap();
    let back = without_metals(model(40_000.0, 3.7, 2e-6)).starting_from(&cooler).run().unwrap();
    assert!(greatest_difference(&rectified(&cooler), &rectified(run)) > 0.005);
    assert!(greatest_difference(&rectified(&back), &rectified(run)) < 0.002);
    assert!(number(&back, "iterations") < number(run, "iterations"));
}

#[test]
fn rotation_and_macroturbulence_keep_the_equivalent_width() {
    let (simulation, run) = &*GIANT;
    let broad = simulation.v_sin_i(150.0.km_per_s()).macroturbulence(60.0.km_per_s()).run().unwrap();
    let [sharp, blurred] = [run, &broad].map(|run| {
        let line = run.spectrum().normalise().unwrap().between(4520.0.angstrom(), 4565.0.angstrom()).unwrap();
        let width = line.equivalent_width(4521.0.angstrom(), 4564.0.angstrom()).unwrap().value;
        (width, line.floats("luminosity").unwrap().into_iter().fold(1.0, f64::min))
    });
    assert!(
        (blurred.0 / sharp.0 - 1.0).abs() < 0.005 && 1.0 - blurred.1 < 0.6 * (1.0 - sharp.1),
        "{sharp:?} {blurred:?}"
    );
}

#[test]
fn the_turbulence_of_the_spectrum_changes_its_lines_and_not_the_structure() {
    let (simulation, run) = &*GIANT;
    let [same, more] =
        [10.0, 20.0].map(|speed| simulation.spectrum_turbulence(speed.km_per_s()).run().unwrap());
    assert_eq!(rectified(&same), rectified(run));
    let temperatures = |run: &Run| run.atmosphere().unwrap().floats("temperature").unwrap();
    assert_eq!(temperatures(&more), temperatures(run));
    // He I 4713 is partly saturated, so its width grows, but by less than its Doppler width does.
    let width = |run: &Run| {
        let spectrum = run.spectrum().normalise().unwrap();
        let line =
            spectrum.between(4713.0.angstrom(), 4716.0.angstrom()).unwrap().floats("luminosity").unwrap();
        line.iter().map(|flux| line[0].midpoint(line[line.len() - 1]) - flux).sum::<f64>()
    };
    assert!((1.02..1.5).contains(&(width(&more) / width(run))), "{} {}", width(&more), width(run));
}

#[test]
fn a_star_that_is_defined_at_a_greater_depth_has_the_same_spectrum() {
    let table = GIANT.1.atmosphere().unwrap();
    let [radii, taus] = ["radius", "rosseland_depth"].map(|column| table.floats(column).unwrap());
    let row = taus.partition_point(|&tau| tau < 15.0);
    // It keeps its luminosity and its mass.
    let star = Star::new((15.0 * radii[row]).rsun(), (40_000.0 / radii[row].sqrt()).kelvin());
    let star = star.hydrostatic(3.7 - 2.0 * radii[row].log10()).rosseland_depth(taus[row]);
    let wind = Model::beta_law(star, 2200.0.km_per_s(), 1.0).mass_loss_rate(2e-6.msun_per_yr());
    let deeper = without_metals(wind.turbulence(10.0.km_per_s())).run().unwrap();
    assert!(radii[row] < 0.99 && greatest_difference(&rectified(&deeper), &rectified(&GIANT.1)) < 0.005);
    let [found, expected] = [&deeper, &GIANT.1].map(|run| run.spectrum().floats("luminosity").unwrap()[0]);
    assert!((found / expected - 1.0).abs() < 0.003, "{found} for {expected}");
}

#[test]
fn a_saved_atmosphere_comes_back_with_a_run_file_that_keeps_its_defaults() {
    let (folder, run) = (tempfile::tempdir().unwrap(), &GIANT.1);
    run.save(folder.path()).unwrap();
    let loaded = Run::load(folder.path()).unwrap();
    assert_eq!(
        loaded.atmosphere().unwrap().floats("temperature").unwrap(),
        run.atmosphere().unwrap().floats("temperature").unwrap()
    );
    assert!(folder.path().join("atmosphere.png").exists() && !loaded.run_file().contains("populations"));
    let solar = GIANT.0.composition(Composition::solar());
    assert!(
        solar.to_toml().unwrap().contains("metallicity = 1")
            && solar.blanketing(false).to_toml().unwrap().contains("blanketing = false")
    );
    assert!(loaded.add_packets(1).unwrap_err().to_string().contains("without packets"));
}

#[test]
fn what_cannot_be_solved_is_refused_and_what_is_doubtful_warns() {
    let simulation = &GIANT.0;
    let plain = Model::beta_law(Star::new(15.0.rsun(), 4e4.kelvin()), 2200.0.km_per_s(), 1.0)
        .mass_loss_rate(1e-6.msun_per_yr());
    for (refused, words) in [
        (without_metals(model(40_000.0, 3.1, 1e-6)), "beyond the Eddington limit"),
        (without_metals(model(40_000.0, 3.7, 0.0)), "needs a wind"),
        (without_metals(model(40_000.0, 3.7, 1e-6).base_velocity(100.0.km_per_s())), "must be subsonic"),
        (without_metals(model(5000.0, 3.7, 1e-6)), "takes 10000 K to 100000 K"),
        (simulation.observer(0.0.deg(), 0.0.deg()).images(8, 1), "cannot take [images]"),
        (simulation.spectrum_turbulence((-1.0).km_per_s()), "give 0 to 300 km/s"),
        (simulation.elements(["Fe"]), "choose among H, He"),
        (simulation.populations(Populations::Nebular), "in LTE or in NLTE"),
        (without_metals(plain).elements(["H"]), "only to a star with a hydrostatic photosphere"),
    ] {
        let error = refused.run().unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
    let in_lte = |model| without_metals(model).populations(Populations::Lte);
    for (doubtful, words) in [
        (simulation.iterations(2), "has not converged"),
        (simulation.spectrum_turbulence(50.0.km_per_s()), "is far from"),
        (simulation.packets(10), "has no effect"),
        (simulation.rays(1000), "has no effect"),
        (simulation.v_sin_i(700.0.km_per_s()), "would break up"),
        (in_lte(model(40_000.0, 3.28, 1e-8)), "at the Eddington limit"),
        (in_lte(model(60_000.0, 4.5, 1e-8)), "tested only from"),
        (in_lte(model(40_000.0, 4.0, 1e-8)).composition(Composition::default()), "do not blanket"),
    ] {
        let run = doubtful.run().unwrap();
        assert!(run.warnings().iter().any(|warning| warning.contains(words)), "{words}: {run}");
    }
}

#[test]
fn a_blanketed_dwarf_has_the_ionising_photons_of_ostar2002_and_an_iron_forest() {
    let dwarf = model(35_000.0, 4.0, 1e-8)
        .grid(Grid::auto())
        .unwrap()
        .composition(Composition::solar())
        .tolerance(0.1);
    let run = dwarf.window(1420.0.angstrom(), 1470.0.angstrom(), 500).quiet().run().unwrap();
    assert!(number(&run, "converged") == 1.0 && number(&run, "flux_error") < 0.01, "{run}");
    // Lanz & Hubeny (2003). Without metals, He I has 22.78.
    for (column, expected, tolerance) in [("photons_h_i", 23.84, 0.1), ("photons_he_i", 22.58, 0.25)] {
        let found = (number(&run, column) / (4.0 * PI * (15.0 * SOLAR_RADIUS).powi(2))).log10();
        assert!((found - expected).abs() < tolerance, "{column}: {found}");
    }
    // Far out, the force of thick lines and that of thin ones both fall as r⁻², like gravity.
    let [radii, lifted] =
        ["radius", "eddington_ratio"].map(|column| run.atmosphere().unwrap().floats(column).unwrap());
    let growth = lifted[1] / lifted[radii.partition_point(|&radius| radius > 20.0)];
    assert!((0.7..1.3).contains(&growth), "{growth}");
    let flux = rectified(&run);
    assert!((0.7..0.97).contains(&(flux.iter().sum::<f64>() / 500.0)) && flux.iter().any(|&flux| flux < 0.5));
    let optical = dwarf.window(4530.0.angstrom(), 4555.0.angstrom(), 100).quiet().run().unwrap();
    let doubts =
        |run: &Run| run.warnings().iter().any(|warning| warning.contains("optical lines of H and He"));
    assert!(doubts(&optical) && !doubts(&run), "{optical}");
    // What the spectrum has beyond the light of the structure is in its errors, or else a warning says that it is not.
    assert!(run.warnings().iter().any(|warning| warning.contains("too narrow to measure")), "{run}");
    let wide = dwarf.window(1100.0.angstrom(), 1300.0.angstrom(), 20).quiet().run().unwrap();
    let [light, errors] =
        ["luminosity", "luminosity_error"].map(|column| wide.spectrum().floats(column).unwrap());
    assert!(wide.warnings().iter().any(|warning| warning.contains("its error bars include")), "{wide}");
    assert!(light.iter().zip(errors).all(|(light, error)| error > 0.045 * light));
}
