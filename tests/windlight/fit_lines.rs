//! Fits of the star's own lines: their broadening, the model's bins, resolving powers, and masks that move.

use std::f64::consts::PI;
use std::fs;

use windlight::Length;
use windlight::prelude::*;

use crate::mock_spectra::{CENTRE, Draws, KM_PER_S, bare_star, observed};
use crate::winds::*;

/// A Gaussian's full width at half its maximum, over its width b in exp(−v²/b²).
const FWHM_PER_WIDTH: f64 = 1.665_109_222;

/// A Gaussian line with its depth and width in km/s, on a star with v sin i and ζ, seen at a resolving power.
#[derive(Clone, Copy)]
struct StellarLine {
    depth: f64,
    width: f64,
    rotation: f64,
    macroturbulence: f64,
    power: f64,
}

const PLAIN: StellarLine =
    StellarLine { depth: 0.5, width: 6.0, rotation: 0.0, macroturbulence: 0.0, power: f64::INFINITY };

impl StellarLine {
    /// The flux at a speed from the line's centre, by sums over a uniform disc.
    ///
    /// The radial motions of a ring are seen times μ, and the tangential ones times √(1 − μ²). Rotation shifts the
    /// strips of the disc, independently of that. All else is Gaussian, so widths add in quadrature.
    fn flux(&self, speed: f64) -> f64 {
        let count = |speed: f64| if speed > 0.0 { 200 } else { 1 };
        let (rings, strips) = (count(self.macroturbulence), count(self.rotation));
        let (own, mut absorbed) = (self.width.hypot(LIGHT_KM_PER_S / self.power / FWHM_PER_WIDTH), 0.0);
        for (ring, strip) in (0..rings).flat_map(|ring| (0..strips).map(move |strip| (ring, strip))) {
            let (sin, cos) = (0.5 * PI * (f64::from(ring) + 0.5) / f64::from(rings)).sin_cos();
            let (height, place) = (PI * (f64::from(strip) + 1.0) / f64::from(strips + 1)).sin_cos();
            let ring_area = 2.0 * sin * cos * (0.5 * PI / f64::from(rings)).sin();
            let area = ring_area * 2.0 * height * height / f64::from(strips + 1);
            for projection in [sin, cos] {
                let width = own.hypot(self.macroturbulence * projection);
                absorbed += 0.5 * area * (-((speed - self.rotation * place) / width).powi(2)).exp() / width;
            }
        }
        1.0 - self.depth * self.width * absorbed
    }

    fn in_wind(&self, km_per_s: f64) -> Simulation {
        bare_star(km_per_s).photospheric_line(CENTRE.angstrom(), self.depth, self.width.km_per_s())
    }
}

/// Pixels a `step` in km/s apart out to `extent` on each side, with the mean of a `flux` over each and white noise.
fn mock(step: f64, extent: f64, error: f64, flux: impl Fn(f64) -> f64) -> Observed {
    let (mut draws, count) = (Draws::new(1), (extent / step) as i32);
    observed((-count..=count).map(|pixel| {
        let speed = step * f64::from(pixel);
        let mean = [-1.0, 1.0].map(|side| 0.5 * flux(speed + side * step / 12f64.sqrt())).iter().sum::<f64>();
        [CENTRE * (speed / LIGHT_KM_PER_S).exp(), mean + error * draws.gaussian(), error]
    }))
}

fn at(km_per_s: f64) -> Length {
    (CENTRE + km_per_s * KM_PER_S).angstrom()
}

#[track_caller]
fn assert_fits(fit: &Fit, expected: &[(&str, f64, f64)]) {
    println!("{fit}");
    for (key, truth, widest) in expected {
        let (value, error) = fit.value(key).unwrap();
        assert!((value - truth).abs() < 3.5 * error && error < *widest, "{key} is not {truth}\n{fit}");
    }
    assert!(fit.warnings().iter().all(|warning| warning.contains("the wind is empty")), "{fit}");
}

#[test]
fn macroturbulence_is_the_mean_of_radial_and_tangential_motions_over_the_disc() {
    for (rotation, macroturbulence) in [(0.0, 60.0), (90.0, 60.0), (90.0, 10.0)] {
        let line = StellarLine { rotation, macroturbulence, width: 10.0, ..PLAIN };
        let simulation =
            line.in_wind(300.0).v_sin_i(rotation.km_per_s()).macroturbulence(macroturbulence.km_per_s());
        let simulation = Simulation::from_toml(&simulation.to_toml().unwrap()).unwrap().quiet();
        let spectrum =
            simulation.window(at(-200.0), at(200.0), 200).run().unwrap().spectrum().normalise().unwrap();
        for (wavelength, flux) in
            column(&spectrum, "wavelength").iter().zip(column(&spectrum, "photosphere")).step_by(7)
        {
            let expected = line.flux((wavelength / CENTRE).ln() * LIGHT_KM_PER_S);
            assert!(
                (flux - expected).abs() < 0.005 * (1.0 - line.flux(0.0)),
                "{flux} and {expected} at {wavelength}"
            );
        }
    }
    let refusal = PLAIN.in_wind(300.0).macroturbulence((-1.0).km_per_s()).run().unwrap_err();
    assert!(refusal.to_string().contains("photosphere.macroturbulence is -1 km/s"), "{refusal}");
}

#[test]
fn rotation_and_macroturbulence_are_fitted_together() {
    let line = StellarLine { rotation: 70.0, macroturbulence: 50.0, width: 15.0, power: 40_000.0, ..PLAIN };
    let fit = (line.in_wind(2000.0).fit(&mock(5.0, 250.0, 0.001, |speed| line.flux(speed))))
        .resolving_power(line.power)
        .free("photosphere.v_sin_i", 0.0.km_per_s(), 200.0.km_per_s())
        .free("photosphere.macroturbulence", 0.0.km_per_s(), 200.0.km_per_s());
    assert_fits(
        &fit.run().unwrap(),
        &[("photosphere.v_sin_i", 70.0, 2.0), ("photosphere.macroturbulence", 50.0, 4.0)],
    );
}

#[test]
fn a_narrow_line_is_resolved_whatever_the_speed_of_the_wind() {
    let line = StellarLine { rotation: 12.0, power: 85_000.0, ..PLAIN };
    let observed = mock(1.3, 250.0, 0.004, |speed| line.flux(speed));
    for km_per_s in [100.0, 2800.0, 20_000.0] {
        let fitter = line.in_wind(km_per_s).fit(&observed).resolving_power(line.power);
        let fit = fitter.free("photosphere.v_sin_i", 1.0.km_per_s(), 200.0.km_per_s()).run().unwrap();
        assert_fits(&fit, &[("photosphere.v_sin_i", 12.0, 0.1)]);
    }
}

#[test]
fn a_line_that_the_data_do_not_resolve_keeps_its_place() {
    let line = StellarLine { depth: 0.9, power: 4000.0, ..PLAIN };
    for speed in [0.0, 8.0, 16.0] {
        let observed = mock(20.0, 600.0 + 2.5 * speed, 0.0005, |own| line.flux(own - speed));
        let fitter = line.in_wind(2800.0).fit(&observed).resolving_power(line.power);
        let fit =
            fitter.free("fit.radial_velocity", (-100.0 - speed).km_per_s(), 100.0.km_per_s()).run().unwrap();
        assert_fits(&fit, &[("fit.radial_velocity", speed, 0.3)]);
    }
}

#[test]
fn a_window_too_wide_for_its_lines_is_led_to_narrower_ranges() {
    let line = StellarLine { width: 4.0, depth: 0.9, ..PLAIN };
    let rows = (-40..3400).map(|pixel| {
        let speed = f64::from(pixel.min(40)) + 50.0 * f64::from((pixel - 40).max(0));
        [CENTRE * (speed / LIGHT_KM_PER_S).exp(), line.flux(speed), 0.005]
    });
    let observed =
        observed(rows.chain((0..1200).map(|pixel| [2650.0 + 0.009 * f64::from(pixel), 1.0, 0.005])));
    let fitter =
        line.in_wind(300.0).fit(&observed).free("fit.radial_velocity", (-5.0).km_per_s(), 5.0.km_per_s());
    let is_unresolved =
        |fitter: &Fitter| fitter.run().unwrap().warnings().concat().contains("narrower ranges");
    assert!(is_unresolved(&fitter) && !is_unresolved(&fitter.range(at(-30.0), at(30.0))));
}

#[test]
fn the_sharp_edge_of_a_wind_line_gets_the_bins_that_the_data_need() {
    let wind = with_line(&beta_wind(star(), 3000.0), Grid::auto(), 3000.0, 1e20).method(Method::Integral);
    let truth = wind.window(at(-2600.0), at(-2300.0), 100).packets(60_000).seed(3).run().unwrap().spectrum();
    let fitted = |signal_to_noise: f64| {
        let fitter = wind.packets(65_536).fit(&truth.mock(signal_to_noise, 1).unwrap());
        fitter.free("fit.radial_velocity", (-30.0).km_per_s(), 30.0.km_per_s()).run().unwrap()
    };
    let bins =
        |fit: &Fit| fit.run_file().parse::<toml::Table>().unwrap()["spectrum"]["bins"].as_integer().unwrap();
    // Poor data keep bins that are several of their 100 pixels wide.
    let (good, poor) = (fitted(100.0), fitted(3.0));
    assert!(bins(&good) > 250 && bins(&poor) < 40, "{} and {}", bins(&good), bins(&poor));
    assert_fits(&good, &[("fit.radial_velocity", 0.0, 1.0)]);
}

#[test]
fn masks_and_ranges_move_with_a_free_radial_velocity() {
    // The star recedes at 260 km/s. It has a nebular line in its core, and a line that the model lacks beside it.
    let line = StellarLine { width: 40.0, rotation: 120.0, power: 20_000.0, ..PLAIN };
    let bump = |speed: f64, width: f64| (-(speed / width).powi(2)).exp();
    let spectrum = mock(3.0, 900.0, 0.004, |speed| {
        let own = speed - 260.0;
        line.flux(own) + 0.8 * bump(own, 12.0) - 0.3 * bump(own + 400.0, 40.0)
    });
    for observed in [spectrum.clone(), spectrum.rebin((10.0 * KM_PER_S).angstrom()).unwrap()] {
        let fit = (line.in_wind(300.0).fit(&observed).resolving_power(line.power))
            .range(at(-250.0), at(250.0))
            .mask(at(-45.0), at(45.0))
            .free("photosphere.v_sin_i", 1.0.km_per_s(), 200.0.km_per_s())
            .free("fit.radial_velocity", (-50.0).km_per_s(), 400.0.km_per_s())
            .run()
            .unwrap();
        assert_fits(&fit, &[("photosphere.v_sin_i", 120.0, 1.0), ("fit.radial_velocity", 260.0, 1.0)]);
        let speeds =
            Vec::from_iter(column(&fit.spectrum(), "wavelength").iter().map(|at| (at - CENTRE) / KM_PER_S));
        assert!(speeds.iter().all(|speed| (45.0..=250.0).contains(&speed.abs())), "{speeds:?}");
        assert!(speeds[0] < -238.0 && speeds[speeds.len() - 1] > 238.0, "{speeds:?}");
    }
}

const RUN_FILE: &str = r#"
star = { radius = "10 Rsun", temperature = "35000 K" }
model = { kind = "beta", terminal_velocity = "500 km/s", mass_loss_rate = "0 Msun/yr", resolution = [4] }
physics = { atomic_data = "none", electron_scattering = false }
run = { packets = 32768 }
photosphere.lines = [
    { wavelength = "1525 A", depth = 0.5, width = "30 km/s" },
    { wavelength = "1529 A", depth = 0.5, width = "30 km/s" },
]
[fit]
observed = "star.csv"
interstellar = ["0 km/s"]
ranges = [["1526.6 A", "1531 A"], ["1523 A", "1526.6 A"]]
resolving_power = [12000, 3000.0]
[fit.free]
"photosphere.lines.depth" = [0.1, 1.0]
"fit.radial_velocity" = ["-50 km/s", "200 km/s"]
"#;

/// Fits a run file to two lines at +100 km/s and two resolving powers, with interstellar Si II between them.
fn two_ranges(old: &str, new: &str) -> windlight::Result<Fit> {
    let (folder, mut draws) = (tempfile::tempdir().unwrap(), Draws::new(4));
    let row = |pixel: u32| {
        let at = 1522.0 + 0.02 * f64::from(pixel);
        let speed = |centre: f64| (at / centre).ln() * LIGHT_KM_PER_S;
        let own =
            |centre: f64, power: f64| StellarLine { width: 30.0, power, ..PLAIN }.flux(speed(centre) - 100.0);
        let cloud = StellarLine { width: 12.0, ..PLAIN }.flux(speed(1526.71));
        format!(
            "{at},{},0.005\n",
            own(1525.0, 3000.0) * own(1529.0, 12_000.0) * cloud + 0.005 * draws.gaussian()
        )
    };
    fs::write(folder.path().join("star.csv"), (0..550).map(row).collect::<String>()).unwrap();
    fs::write(folder.path().join("fit.toml"), RUN_FILE.replace(old, new)).unwrap();
    Fitter::read(folder.path().join("fit.toml"))?.run()
}

#[test]
fn each_range_has_its_resolving_power_and_interstellar_masks_stay_with_the_cloud() {
    let fit = two_ranges("[fit.free]", "[fit.free]\n'fit.resolving_power.1' = [1000, 20000]").unwrap();
    let (depth, speed) = (("photosphere.lines.depth", 0.5, 0.003), ("fit.radial_velocity", 100.0, 0.3));
    assert_fits(&fit, &[depth, speed, ("fit.resolving_power.1", 3000.0, 40.0)]);
    let cloud = 1526.71 / (1.0 + 100.0 / LIGHT_KM_PER_S);
    let wavelengths = column(&fit.spectrum(), "wavelength");
    let nearest =
        wavelengths.iter().map(|at| (at / cloud - 1.0).abs() * LIGHT_KM_PER_S).fold(f64::MAX, f64::min);
    assert!((40.0..46.0).contains(&nearest) && wavelengths.is_sorted(), "{nearest}");
}

#[test]
fn a_mistake_in_a_list_of_resolving_powers_is_named() {
    for (old, new, expected) in [
        ("[12000, 3000.0]", "[12000]", "a list of 1, and fit.ranges of 2"),
        ("[12000, 3000.0]", "[12000, 3]", "fit.resolving_power is 3"),
        ("[12000, 3000.0]", "'high'", "a list with one for each of fit.ranges"),
        ("[\"1523 A\", \"1526.6 A\"]", "['1523 A', '1527 A']", "overlaps"),
        ("[fit.free]", "[fit.free]\n'fit.resolving_power' = [1000, 20000]", "\"fit.resolving_power.1\""),
        ("[fit.free]", "[fit.free]\n'fit.resolving_power.2' = [1000, 20000]", "there is no entry 2"),
        ("[\"-50 km/s\", \"200 km/s\"]", "[-50, 200]", "the free key \"fit.radial_velocity\""),
    ] {
        let message = two_ranges(old, new).unwrap_err().to_string();
        assert!(message.contains(expected), "{new}: {message}");
    }
    let fitter = PLAIN.in_wind(300.0).fit(&mock(3.0, 100.0, 0.01, |_| 1.0)).resolving_powers(&[1e4, 2e4]);
    let refusal = fitter.free("photosphere.lines.depth", 0.0, 1.0).run().unwrap_err().to_string();
    assert!(refusal.contains("a list of 2, and fit.ranges of 0"), "{refusal}");
}

#[test]
fn the_model_is_smooth_in_pixels_that_are_much_finer_than_the_instrument() {
    let line = StellarLine { width: 60.0, power: 2000.0, ..PLAIN };
    let fitter =
        line.in_wind(500.0).fit(&mock(6.0, 600.0, 1e-3, |speed| line.flux(speed))).resolving_power(2000.0);
    let fit = fitter.free("photosphere.lines.depth", 0.05, 0.99).run().unwrap();
    assert_fits(&fit, &[("photosphere.lines.depth", 0.5, 0.002)]);
    let spectrum = fit.spectrum();
    for (wavelength, model) in column(&spectrum, "wavelength").iter().zip(column(&spectrum, "model")) {
        assert!(
            (model - line.flux((wavelength / CENTRE).ln() * LIGHT_KM_PER_S)).abs() < 1e-3,
            "{wavelength}"
        );
    }
}

#[test]
fn a_line_as_narrow_as_a_pixel_gives_its_velocity_and_depth() {
    let (line, mut draws) = (StellarLine { width: 5.0, ..PLAIN }, Draws::new(1));
    let pixel = |speed: f64| {
        let mean = (0..200).map(|part| line.flux(speed - 3.0 + 0.06 * (f64::from(part) - 99.5))).sum::<f64>()
            / 200.0;
        [CENTRE * (speed / LIGHT_KM_PER_S).exp(), mean + 1e-3 * draws.gaussian(), 1e-3]
    };
    let fitter = line.in_wind(500.0).fit(&observed((-20..=20).map(|step| 12.0 * f64::from(step)).map(pixel)));
    let fitter = fitter.free("fit.radial_velocity", (-20.0).km_per_s(), 20.0.km_per_s());
    let fit = fitter.free("photosphere.lines.depth", 0.05, 0.99).run().unwrap();
    assert_fits(&fit, &[("fit.radial_velocity", 3.0, 0.05), ("photosphere.lines.depth", 0.5, 0.004)]);
}
