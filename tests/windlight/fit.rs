//! Fits: what they recover, what they say of their errors, and the command.

use std::fs;

use windlight::prelude::*;

use crate::command::{succeed, windlight};
use crate::reference::folder;
use crate::winds::*;

const RUN_FILE: &str = r#"
[star]
radius = "1e12 cm"
temperature = "30000 K"
[model]
kind = "beta"
terminal_velocity = "3500 km/s"
beta = 2.5
mass_loss_rate = "1e-6 Msun/yr"
[physics]
atomic_data = "none"
electron_scattering = false
[[lines]]
wavelength = "1500 A"
oscillator_strength = 0.2
absorbers_per_gram = 1e17
[fit]
observed = "star.csv"
[fit.free]
"model.terminal_velocity" = ["1000 km/s", "4e8 cm/s"]
model.beta = [0.5, 3]
"#;

fn wind(km_per_s: f64, beta: f64, absorbers: f64) -> Simulation {
    let model = Model::beta_law(star(), km_per_s.km_per_s(), beta)
        .mass_loss_rate(1e-6.msun_per_yr())
        .outer_radius(10.0.rstar());
    with_line(&model, Grid::auto(), 2000.0, absorbers).method(Method::Integral).packets(65_536)
}

/// Counted in packets, and so independent of the rays that the fit uses.
fn truth(simulation: &Simulation) -> Spectrum {
    simulation.method(Method::Packets).packets(600_000).seed(77).run().unwrap().spectrum()
}

#[track_caller]
fn assert_found(fit: &Fit, key: &str, expected: f64, widest: f64) {
    let (value, error) = fit.value(key).unwrap();
    assert!((value - expected).abs() < 3.5 * error && error < widest, "{key} is not {expected}\n{fit}");
}

fn warns(fit: &Fit, words: &str) -> bool {
    fit.warnings().iter().any(|warning| warning.contains(words))
}

fn csv(observed: &Observed, error: impl Fn(f64) -> String) -> String {
    let [at, flux, errors] = ["wavelength", "flux", "error"].map(|name| column(&observed.table(), name));
    (0..at.len()).map(|row| format!("{},{}{}\n", at[row], flux[row], error(errors[row]))).collect()
}

#[test]
fn a_poor_start_ends_at_the_truth_and_the_samples_have_its_errors() {
    let observed = truth(&wind(2000.0, 1.0, 1e17)).mock(50.0, 1).unwrap();
    let fitter = wind(3800.0, 2.8, 1e15).fit(&observed).free(
        "model.terminal_velocity",
        1000.0.km_per_s(),
        4000.0.km_per_s(),
    );
    let fit = fitter
        .free("model.beta", 0.5, 3.0)
        .free("lines.absorbers_per_gram", 1e15, 1e19)
        .samples(400)
        .run()
        .unwrap();
    assert!(fit.warnings().is_empty(), "{fit}");
    for (key, expected, widest) in [
        ("model.terminal_velocity", 2000.0, 40.0),
        ("model.beta", 1.0, 0.1),
        ("lines.absorbers_per_gram", 1e17, 1e16),
    ] {
        assert_found(&fit, key, expected, widest);
        let ((value, error), samples) = (fit.value(key).unwrap(), column(&fit.samples().unwrap(), key));
        let scatter = (samples.iter().map(|sample| (sample - value).powi(2)).sum::<f64>() / 400.0).sqrt();
        assert!((scatter / error - 1.0).abs() < 0.3, "{key}: {scatter} and {error}");
    }
    for plot in [fit.plot(), fit.corner()] {
        assert!(!plot.svg().unwrap().contains("Nothing to draw"));
    }
}

#[test]
fn the_instrument_the_continuum_and_the_stars_own_line_are_fitted_too() {
    let lined =
        |depth: f64| wind(2000.0, 1.0, 2e16).photospheric_line(1503.0.angstrom(), depth, 200.0.km_per_s());
    let wide = lined(0.4).window(1475.0.angstrom(), 1525.0.angstrom(), 250);
    let mock = truth(&wide).convolve(1000.0).unwrap().rebin(2).unwrap().mock(60.0, 2).unwrap().table();
    let at: Vec<f64> =
        column(&mock, "wavelength").iter().map(|at| at * (1.0 + 150.0 / LIGHT_KM_PER_S)).collect();
    let calibrated = |name: &str| {
        column(&mock, name)
            .iter()
            .zip(&at)
            .map(|(flux, at)| flux * 1e-15 * (1700.0 - at))
            .collect::<Vec<f64>>()
    };
    let frame = windlight::polars::df!("wavelength" => &at, "flux" => calibrated("flux"), "error" => calibrated("error"));
    let fitter = lined(0.0).fit(&Observed::from_frame(&frame.unwrap()).unwrap()).free(
        "photosphere.lines.0.depth",
        0.0,
        1.0,
    );
    let fit = fitter
        .free("fit.radial_velocity", (-500.0).km_per_s(), 500.0.km_per_s())
        .free("fit.resolving_power", 300.0, 3000.0)
        .run()
        .unwrap();
    assert_found(&fit, "photosphere.lines.0.depth", 0.4, 0.04);
    assert_found(&fit, "fit.radial_velocity", 150.0, 20.0);
    assert_found(&fit, "fit.resolving_power", 1000.0, 150.0);
    assert!(fit.warnings().is_empty() && (fit.rms() * 60.0 - 1.0).abs() < 0.2, "{fit}");
}

#[test]
fn saturation_a_bound_a_degeneracy_and_a_wrong_model_are_named() {
    let rate = |fitter: Fitter| fitter.free("model.mass_loss_rate", 1e-9.msun_per_yr(), 1e-5.msun_per_yr());
    let black = wind(2000.0, 1.0, 1e20).packets(20_000);
    let saturated = rate(
        black.fit(&black.method(Method::Integral).seed(5).run().unwrap().spectrum().mock(15.0, 3).unwrap()),
    )
    .run()
    .unwrap();
    assert_eq!(
        saturated.parameters().texts("status").unwrap().concat().replace("at_upper_bound", "lower_limit"),
        "lower_limit",
        "{saturated}"
    );

    let (thin, observed) = (wind(2000.0, 1.0, 1e17), truth(&wind(2000.0, 1.0, 1e17)).mock(50.0, 3).unwrap());
    let product = rate(thin.fit(&observed)).free("lines.0.absorbers_per_gram", 1e15, 1e21).run().unwrap();
    assert!(warns(&product, "model.mass_loss_rate is unconstrained"), "{product}");
    assert!(column(&product.correlations(), "model.mass_loss_rate")[0] < -0.99);

    let slow = thin
        .fit(&observed)
        .free("model.terminal_velocity", 1000.0.km_per_s(), 1600.0.km_per_s())
        .run()
        .unwrap();
    assert!(
        warns(&slow, "is at its upper bound, 1600 km/s") && warns(&slow, "the model does not fit"),
        "{slow}"
    );
}

#[test]
fn a_law_for_an_ion_gives_the_mass_loss_rate_times_its_share() {
    let model =
        Model::beta_law(star(), 2000.0.km_per_s(), 1.0).mass_loss_rate(1e-7.msun_per_yr()).resolution([50]);
    let base = model.grid(Grid::auto()).unwrap().electron_scattering(false).packets(65_536).quiet();
    let ultraviolet =
        base.ion_share("C IV", 0.005, [0.0; 2]).window(1530.0.angstrom(), 1565.0.angstrom(), 50);
    let fitter = base.ion_share("C IV", 0.5, [0.0; 2]).fit(&truth(&ultraviolet).mock(50.0, 4).unwrap());
    let fit = fitter.free("ions.C_IV.share", 1e-4, 1.0).run().unwrap();
    let [rate, error] = ["mdot_q", "mdot_q_error"].map(|name| only(&fit.ions().unwrap(), name));
    assert!((rate - 5e-10).abs() < 3.5 * error && error < 3e-11, "{fit}");
}

#[test]
fn the_inclination_of_a_rotating_wind_is_recovered() {
    let gas = |[x, y, z]: [f64; 3]| {
        let r = (x * x + y * y + z * z).sqrt();
        let (speed, turning) = (50.0 + 950.0 * (1.0 - 1.0 / r), 400.0 / (r * r));
        let velocity = [speed * x / r - turning * y, speed * y / r + turning * x, speed * z / r];
        let density = 3e-12 / (r * r * speed) * (0.2 + 2.0 * (1.0 - (z / r).powi(2)).powi(2));
        Gas::new(density.g_per_cm3(), 3e4.kelvin(), velocity.map(|part| part.km_per_s()))
    };
    let model = Model::from_fn(star(), 5.0.rstar(), gas).symmetry(Symmetry::Axial).resolution([40, 20]);
    let wind = with_line(&model, Grid::auto(), 1000.0, 3e16).packets(65_536);
    let seen =
        wind.observer(50.0.deg(), 0.0.deg()).packets(200_000).seed(9).run().unwrap().observer(0).unwrap();
    let fitter = wind.observer(5.0.deg(), 0.0.deg()).fit(&seen.mock(50.0, 5).unwrap());
    assert_found(
        &fitter.free("observers.0.inclination", 0.0.deg(), 90.0.deg()).run().unwrap(),
        "observers.0.inclination",
        50.0,
        2.5,
    );
}

#[test]
fn the_command_repeats_on_any_threads_resumes_and_saves_a_fit_that_loads() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let observed = truth(&wind(2000.0, 1.0, 1e17)).mock(30.0, 6).unwrap();
    fs::write(path("star.csv"), csv(&observed, |_| String::new())).unwrap();
    fs::write(path("fit.toml"), RUN_FILE).unwrap();
    let messages = succeed(windlight(folder.path(), "fit fit.toml --out a --threads 1"));
    assert!(
        messages.contains("the spectrum has no errors") && messages.contains("set model.outer_radius"),
        "{messages}"
    );
    succeed(windlight(folder.path(), "fit fit.toml --out b --threads 3"));
    let bytes = |name: &str| {
        ["fit", "fit_spectrum"].map(|table| fs::read(path(&format!("{name}/{table}.parquet"))).unwrap())
    };
    let first = Fit::load(path("a")).unwrap();
    assert!(bytes("a") == bytes("b") && first.parameters().texts("unit").unwrap() == ["", "km/s"]);
    assert_found(&first, "model.terminal_velocity", 2000.0, 60.0);
    assert!((only(&first.spectrum(), "observed_error") * 30.0 - 1.0).abs() < 0.35);
    succeed(windlight(folder.path(), "run a/best.toml --out best"));

    // A resumed fit adds no spectrum to a whole checkpoint.
    let rows = || Table::load(path("b/fit_checkpoint.parquet")).unwrap().rows();
    let kept = rows();
    succeed(windlight(folder.path(), "fit fit.toml --out b --resume"));
    assert!(bytes("a") == bytes("b") && rows() == kept);
    // The spectra of another fit are kept, and do not enter this one.
    succeed(windlight(folder.path(), "fit fit.toml --out c --seed 2"));
    fs::copy(path("c/fit_spectrum.parquet"), path("a/fit_spectrum.parquet")).unwrap();
    succeed(windlight(folder.path(), "fit fit.toml --out c --resume"));
    assert_eq!(
        column(&Fit::load(path("c")).unwrap().spectrum(), "model"),
        column(&first.spectrum(), "model")
    );
    assert!(Table::load(path("c/fit_checkpoint.parquet")).unwrap().rows() > kept);
    assert!(Fit::load(path("a")).unwrap_err().to_string().contains("different fits"));
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs the feature mpi, and mpirun")]
fn ranks_share_the_trials_and_give_the_fit_and_the_checkpoint_of_one_process() {
    let folder = tempfile::tempdir().unwrap();
    let observed = truth(&wind(2000.0, 1.0, 1e17)).mock(30.0, 6).unwrap();
    fs::write(folder.path().join("star.csv"), csv(&observed, |_| String::new())).unwrap();
    fs::write(folder.path().join("fit.toml"), RUN_FILE).unwrap();
    succeed(windlight(folder.path(), "fit fit.toml --out one"));
    succeed(crate::command::on_ranks(folder.path(), "3", "fit fit.toml --out many --threads 1"));
    for table in ["fit", "fit_spectrum", "fit_checkpoint"] {
        let [one, many] = ["one", "many"]
            .map(|name| fs::read(folder.path().join(format!("{name}/{table}.parquet"))).unwrap());
        assert!(one == many, "{table} differs");
    }
}

#[test]
fn a_mistake_in_a_fit_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let observed = wind(2000.0, 1.0, 1e17).packets(1000).run().unwrap().spectrum().mock(30.0, 1).unwrap();
    fs::write(folder.path().join("star.csv"), csv(&observed, |error| format!(",{error}"))).unwrap();
    fs::write(folder.path().join("zero.csv"), csv(&observed, |_| ",0".into())).unwrap();
    let (free, data) = ("model.beta = [0.5, 3]", "observed = \"star.csv\"");
    for (old, new, expected) in [
        (free, "model.beta = [3, 0.5]", "\"model.beta\": the bounds [3, 0.5] are reversed"),
        (free, "model.betta = [0.5, 3]", "unknown key `betta`; did you mean `beta`?"),
        (free, "\"modle.beta\" = [0.5, 3]", "did you mean `model`?"),
        (free, "model.beta = [-1, 3]", "beta is -1"),
        (free, "model.beta = 1", "give two finite ones"),
        (free, "model.beta = [0.5, 3]\n\"model.Beta\" = [1, 2]", "is free twice"),
        (free, "model.outer_radius = [2, 3]", "has no unit"),
        (free, "model.kind = [2, 3]", "\"model.kind\""),
        (free, "\"lines[1].wavelength\" = [\"1 A\", \"2 A\"]", "there is no entry 1"),
        (free, "observers.inclination = [\"0 deg\", \"90 deg\"]", "there are no observers"),
        (free, "run.packets = [1, 100]", "cannot be fitted"),
        (free, "fit.hydrogen_column = [19, 22]", "not the logarithm"),
        (data, "observed = \"zero.csv\"", "zero.csv: the errors are all zero"),
        (data, "observed = \"none.fits\"", "none.fits: cannot read it"),
        (data, "", "fit.observed is missing"),
        (data, "observed = \"star.csv\"\nresolution = 3", "did you mean `resolving_power`?"),
        (
            data,
            "observed = \"star.csv\"\nranges = [[\"1600 A\", \"1700 A\"]]",
            "fit.ranges: the range from 1600 A to 1700 A is empty",
        ),
        (data, "observed = \"star.csv\"\nranges = [[\"1510 A\", \"1490 A\"]]", "the shorter first"),
        (
            data,
            "observed = \"star.csv\"\nranges = [[\"1500 A\", \"1501 A\"]]",
            "only 1 pixels for 2 free keys",
        ),
    ] {
        fs::write(folder.path().join("fit.toml"), RUN_FILE.replace(old, new)).unwrap();
        let message = Fitter::read(folder.path().join("fit.toml"))
            .and_then(|fitter| fitter.run())
            .unwrap_err()
            .to_string();
        assert!(message.contains(expected), "{new}: {message}");
    }
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_profiles_of_a_separate_monte_carlo_give_back_their_winds() {
    let folder = folder("broad_lines");
    for (case, turbulence) in [("turbulent", 36.0), ("narrow", 3.0)] {
        let model = Model::beta_law(star(), 450.0.km_per_s(), 2.5).base_velocity(30.0.km_per_s());
        let model = model.outer_radius(5.0.rstar()).mass_loss_rate(5.983e-8.msun_per_yr());
        let fit = with_line(&model.turbulence(15.0.km_per_s()), Grid::auto(), 300.0, 1e18)
            .line_profile(LineProfile::Doppler)
            .method(Method::Integral)
            .packets(260_000)
            .fit(&Observed::read(folder.join(format!("{case}.profile.csv"))).unwrap())
            .free("model.terminal_velocity", 150.0.km_per_s(), 500.0.km_per_s())
            .free("model.beta", 0.5, 3.0)
            .free("model.turbulence", 0.0.km_per_s(), 80.0.km_per_s())
            .free("lines.absorbers_per_gram", 1e15, 1e19)
            .run()
            .unwrap();
        println!("{fit}");
        let (speed, beta, width) =
            (("terminal_velocity", 300.0, 0.015), ("beta", 1.0, 0.1), ("turbulence", turbulence, 0.07));
        for (key, expected, share) in [speed, beta, width] {
            let (value, error) = fit.value(&format!("model.{key}")).unwrap();
            // The noise of the narrow profile alone leaves its width uncertain by several per cent.
            assert!((value - expected).abs() < (share * expected).max(2.5 * error), "{fit}");
            assert!(error < share * expected, "{fit}");
        }
    }
}

#[test]
fn of_two_doublets_the_saturated_one_gives_only_a_limit() {
    let model = Model::beta_law(Star::new(19.0.rsun(), 35_000.0.kelvin()), 2000.0.km_per_s(), 1.0);
    let base = model.mass_loss_rate(1e-6.msun_per_yr()).resolution([60]).grid(Grid::auto()).unwrap();
    let composition = Composition::new([("H", 0.73), ("He", 0.25), ("C", 0.003), ("Si", 0.0007)]);
    let base = base
        .composition(composition)
        .ion_share("C IV", 0.5, [0.0; 2])
        .ion_share("Si IV", 0.003, [0.0; 2])
        .quiet();
    let wide =
        base.window(1375.0.angstrom(), 1570.0.angstrom(), 400).method(Method::Integral).packets(100_000);
    let fit = base
        .fit(&wide.seed(5).run().unwrap().spectrum().mock(30.0, 1).unwrap())
        .range(1378.0.angstrom(), 1415.0.angstrom())
        .range(1530.0.angstrom(), 1568.0.angstrom())
        .free("ions.C_IV.share", 1e-4, 1.0)
        .free("ions.Si_IV.share", 1e-5, 1.0)
        .samples(160)
        .run()
        .unwrap();
    assert_found(&fit, "ions.Si_IV.share", 0.003, 2e-4);
    let statuses = fit.parameters().texts("status").unwrap();
    assert!(["lower_limit", "at_upper_bound"].contains(&&*statuses[0]) && statuses[1] == "measured", "{fit}");
    let samples = column(&fit.samples().unwrap(), "ions.C_IV.share");
    assert!(
        samples.iter().any(|share| *share > 0.5) && samples.iter().all(|share| *share > 0.003),
        "{samples:?}"
    );
}
