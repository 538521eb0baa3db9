//! Fits of a star whose photosphere is solved.

use std::path::Path;

use windlight::prelude::*;

use crate::command::{on_ranks, succeed};
use crate::stored::fixtures;

/// He I 4471 and He II 4541 of a giant of hydrogen and helium.
fn giant(temperature: f64, log_g: f64) -> Simulation {
    let star = Star::new(15.0.rsun(), temperature.kelvin()).hydrostatic(log_g);
    let model = Model::beta_law(star, 2200.0.km_per_s(), 1.0).mass_loss_rate(1e-6.msun_per_yr());
    let simulation = model.turbulence(10.0.km_per_s()).grid(Grid::auto()).unwrap().v_sin_i(80.0.km_per_s());
    let simulation = simulation.composition(Composition::new([("H", 0.7157), ("He", 0.2843)]));
    simulation.window(4460.0.angstrom(), 4560.0.angstrom(), 400).quiet()
}

fn mock() -> Observed {
    giant(38_000.0, 3.7).run().unwrap().spectrum().normalise().unwrap().mock(300.0, 1).unwrap()
}

fn stored_models(folder: &Path) -> usize {
    std::fs::read_dir(folder).unwrap().count()
}

#[test]
fn a_fit_finds_the_temperature_and_gravity_within_bounds_that_pass_the_eddington_limit() {
    let folder = tempfile::tempdir().unwrap();
    let fitter = giant(44_000.0, 3.2).fit(&mock()).model_folder(folder.path()).samples(2000);
    let fitter =
        fitter.free("star.temperature", 33_000.0.kelvin(), 45_000.0.kelvin()).free("star.log_g", 3.0, 4.4);
    let fit = fitter.run().unwrap();
    let (systematic, samples) =
        (fit.parameters().floats("systematic_error").unwrap(), fit.samples().unwrap());
    for ((key, truth), systematic) in
        [("star.log_g", 3.7), ("star.temperature", 38_000.0)].into_iter().zip(systematic)
    {
        // The mock has the physics of the model, so only the rest of the error counts.
        let (value, error) = fit.value(key).unwrap();
        let of_noise = (error * error - systematic * systematic).sqrt();
        assert!((value - truth).abs() < 3.0 * of_noise && systematic > of_noise, "{key}: {fit}");
        let squares: f64 = samples.floats(key).unwrap().iter().map(|sample| (sample - value).powi(2)).sum();
        assert!(((squares / 2000.0).sqrt() / error - 1.0).abs() < 0.15, "{key}: {squares}");
    }
    assert!(fit.warnings().is_empty() && !fit.run_file().contains("packets = 0"), "{fit}");
    assert!(stored_models(folder.path()) >= 3);
}

#[test]
fn a_stored_model_is_a_start_and_a_damaged_one_is_named() {
    let (folder, mock) = (tempfile::tempdir().unwrap(), mock());
    let stored = std::fs::read(fixtures("format-1-atmosphere/giant.atmosphere")).unwrap();
    std::fs::write(folder.path().join("giant.atmosphere"), &stored).unwrap();
    std::fs::write(folder.path().join("cut.atmosphere"), &stored[..100]).unwrap();
    // A grey start needs more iterations than these.
    let fitter = giant(38_000.0, 3.7).iterations(10).fit(&mock).model_folder(folder.path());
    let fit = fitter.free("photosphere.v_sin_i", 40.0.km_per_s(), 160.0.km_per_s()).run().unwrap();
    let (speed, error) = fit.value("photosphere.v_sin_i").unwrap();
    assert!((speed - 80.0).abs() < 3.0 * error, "{fit}");
    assert!(matches!(fit.warnings(), [only] if only.contains("cut.atmosphere: it is damaged")), "{fit}");
    assert_eq!(stored_models(folder.path()), 2);
}

#[test]
fn threads_do_not_change_the_bits_and_bounds_without_a_star_give_the_cause() {
    let mock = mock();
    let fit = |simulation: Simulation, [low, high]: [f64; 2]| {
        simulation.fit(&mock).free("star.temperature", low.kelvin(), high.kelvin()).run()
    };
    let [one, two] =
        [1, 2].map(|threads| fit(giant(37_000.0, 3.7).threads(threads), [36_500.0, 39_000.0]).unwrap());
    assert_eq!(one.value("star.temperature").unwrap(), two.value("star.temperature").unwrap());
    let error = fit(giant(45_000.0, 3.0), [44_000.0, 48_000.0]).unwrap_err().to_string();
    assert!(error.contains("beyond the Eddington limit"), "{error}");
}

#[test]
fn hydrogen_makes_room_for_free_helium_and_bounds_that_overfill_the_gas_are_refused() {
    let rich = giant(38_000.0, 3.7).composition(Composition::new([("H", 0.55), ("He", 0.45)]));
    let mock = rich.run().unwrap().spectrum().normalise().unwrap().mock(300.0, 1).unwrap();
    let fit = giant(38_000.0, 3.7).fit(&mock).free("composition.He", 0.1, 0.8).run().unwrap();
    let ((helium, error), systematic) =
        (fit.value("composition.He").unwrap(), fit.parameters().floats("systematic_error").unwrap()[0]);
    assert!((helium - 0.45).abs() < 3.0 * (error * error - systematic * systematic).sqrt(), "{fit}");
    let best: toml::Table = fit.run_file().parse().unwrap();
    assert!((best["composition"]["H"].as_float().unwrap() + helium - 1.0).abs() < 1e-9);
    let error =
        giant(38_000.0, 3.7).fit(&mock).free("composition.H", 0.5, 0.9).run().unwrap_err().to_string();
    assert!(error.contains("composition.H") && error.contains("add up to 1.18"), "{error}");
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs the feature mpi, and mpirun")]
fn ranks_share_the_atmospheres_of_a_fit() {
    let (folder, observed) =
        (tempfile::tempdir().unwrap(), giant(38_000.0, 3.7).run().unwrap().spectrum().normalise().unwrap());
    let [wavelengths, fluxes] = ["wavelength", "luminosity"].map(|name| observed.floats(name).unwrap());
    let rows = wavelengths.iter().zip(fluxes).map(|(at, flux)| format!("{at},{flux},0.003\n"));
    std::fs::write(
        folder.path().join("star.csv"),
        "wavelength,flux,error\n".to_owned() + &rows.collect::<String>(),
    )
    .unwrap();
    let fit = "[fit]\nobserved = 'star.csv'\nmodel_folder = 'models'\nfree = { 'star.temperature' = ['34000 K', '42000 K'] }";
    std::fs::write(folder.path().join("fit.toml"), giant(35_000.0, 3.7).to_toml().unwrap() + fit).unwrap();
    succeed(on_ranks(folder.path(), "2", "fit fit.toml --out out --threads 1"));
    let found = Fit::load(folder.path().join("out")).unwrap().parameters().floats("value").unwrap()[0];
    assert!((found - 38_000.0).abs() < 100.0, "{found}");
}
