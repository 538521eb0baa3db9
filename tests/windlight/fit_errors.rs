//! The errors of fits in white, counted and correlated noise, and the diagnostics of the posterior.

use windlight::prelude::*;

use crate::mock_spectra::*;
use crate::winds::column;

const MOCKS: u32 = 10;

fn warns(fit: &Fit, words: &str) -> bool {
    fit.warnings().concat().contains(words)
}

/// Checks a few mocks, and returns how many had correlated noise. `cargo bench -- mocks` fits 100.
fn covering(mock: &dyn Fn(u64) -> Observed) -> usize {
    let (found, count) = (coverage(MOCKS, mock), f64::from(MOCKS));
    let rms = (found.rms_offsets.iter().map(|rms| rms * rms).sum::<f64>() / 3.0).sqrt();
    let covered = found.covered.iter().sum::<f64>() / 3.0;
    // Each limit is three times the scatter of its figure.
    assert!(found.mean_offsets.iter().all(|offset| offset.abs() < 3.0 / count.sqrt()), "{found:.2?}");
    assert!((rms - 1.0).abs() < 3.0 / (6.0 * count).sqrt(), "{found:.2?}");
    assert!((covered - 0.68).abs() < 3.0 * (0.68 * 0.32 / (3.0 * count)).sqrt(), "{found:.2?}");
    assert_eq!(found.misfits, 0);
    found.correlated
}

#[test]
fn errors_cover_the_truth_in_white_noise() {
    assert_eq!(covering(&white), 0);
}

#[test]
fn errors_cover_the_truth_at_20_counts_a_pixel() {
    assert_eq!(covering(&|seed| counted(seed, 20.0, 0.0, f64::sqrt)), 0);
}

#[test]
fn errors_cover_the_truth_in_a_spectrum_resampled_six_times() {
    assert_eq!(covering(&resampled), MOCKS as usize);
}

#[test]
fn a_spectrum_without_noise_gives_the_truth_to_a_tenth_of_its_errors() {
    let exact = observed((0..PIXELS).map(|pixel| [wavelength(pixel), profile(pixel), 1.0 / 30.0]));
    let fit = line_fit(&exact).run().unwrap();
    println!("{fit}");
    for (key, truth) in TRUTH {
        let (value, error) = fit.value(key).unwrap();
        assert!((value - truth).abs() < 0.1 * error, "{fit}");
    }
}

/// A fit of the line's depth and of a constant continuum.
fn depth_fit(observed: &Observed) -> Fit {
    let simulation = bare_star(1000.0).photospheric_line(CENTRE.angstrom(), 0.3, TRUTH[1].1.km_per_s());
    let fitter = simulation.fit(observed).radial_velocity(TRUTH[2].1.km_per_s()).continuum_terms(1);
    fitter.free(TRUTH[0].0, 0.1, 1.0).run().unwrap()
}

/// The depth of greatest Poisson likelihood for the counts of [`counted`], its error, and the continuum over the true one.
fn most_likely(seed: u64, mean: f64, background: f64) -> [f64; 3] {
    let mut draws = Draws::new(seed);
    let mut pixel = |pixel: usize| {
        let continuum = mean * 2f64.powf(pixel as f64 / PIXELS as f64 - 0.5);
        let shape = (1.0 - profile(pixel)) / TRUTH[0].1;
        (draws.poisson(continuum * profile(pixel) + background), [continuum, -continuum * shape])
    };
    let pixels: Vec<(f64, [f64; 2])> = (0..PIXELS).map(&mut pixel).collect();
    // Fisher's scoring, for the continuum and its product with the depth.
    let ([mut level, mut product], mut error) = ([1.0, 0.5], 0.0);
    for _ in 0..20 {
        let [mut a, mut b, mut c, mut first, mut second] = [0.0; 5];
        for (counts, [x, y]) in &pixels {
            let expected = level * x + product * y + background;
            (a, b, c) = (a + x * x / expected, b + x * y / expected, c + y * y / expected);
            (first, second) = (first + x * (counts / expected - 1.0), second + y * (counts / expected - 1.0));
        }
        let (determinant, depth) = (a * c - b * b, product / level);
        error = ((a + 2.0 * depth * b + depth * depth * c) / determinant).sqrt() / level;
        level += (c * first - b * second) / determinant;
        product += (a * second - b * first) / determinant;
    }
    [product / level, error, level]
}

#[test]
fn counts_give_the_greatest_poisson_likelihood_whatever_their_errors_and_bins() {
    // These two overstate the errors, so only the values can agree.
    let at_least_one: fn(f64) -> f64 = |counts| counts.max(1.0).sqrt();
    let upper_limit: fn(f64) -> f64 = |counts| 1.0 + (counts + 0.75).sqrt();
    for (mean, background, error, bin, is_exact) in [
        (20.0, 0.0, f64::sqrt as fn(f64) -> f64, None, true),
        (3.0, 0.0, f64::sqrt, None, true),
        (3.0, 1.5, f64::sqrt, None, true),
        (3.0, 0.0, f64::sqrt, Some(2.5), true),
        (3.0, 0.0, at_least_one, None, false),
        (10.0, 0.0, upper_limit, None, false),
    ] {
        let observed = counted(7, mean, background, error);
        let observed =
            bin.map_or(observed.clone(), |bin| observed.rebin((bin * KM_PER_S).angstrom()).unwrap());
        let (fit, [depth, sigma, level]) = (depth_fit(&observed), most_likely(7, mean, background));
        let ((found, error), continuum) =
            (fit.value(TRUTH[0].0).unwrap(), column(&fit.spectrum(), "continuum")[0]);
        let case = format!(
            "{mean} on {background} in {bin:?}: {depth} ± {sigma} on {level}, not {continuum:e}\n{fit}"
        );
        println!("{case}");
        // Weights from the pixels' own counts would move both by 5σ or more.
        assert!((found - depth).abs() < 0.3 * sigma, "{case}");
        assert!((continuum / 1e-13 - level).abs() < 0.3 * (mean * PIXELS as f64).powf(-0.5), "{case}");
        assert!(!is_exact || (error / sigma - 1.0).abs() < 0.05, "{case}");
        assert!(bin.is_some() || fit.spectrum().rows() == PIXELS, "{case}");
        assert!(!warns(&fit, "does not fit") && !warns(&fit, "correlated"), "{case}");
    }
}

#[test]
fn a_gap_among_counts_is_left_out_and_their_zeros_are_not() {
    let table = counted(8, 4.0, 0.0, f64::sqrt).table();
    let [at, flux, error] = ["wavelength", "flux", "error"].map(|name| column(&table, name));
    assert!(flux.iter().filter(|flux| **flux == 0.0).count() > 50);
    let row = |pixel: usize| match pixel {
        ..30 | 900..940 => [at[pixel], 0.0, 0.0],
        _ => [at[pixel], flux[pixel], error[pixel]],
    };
    // A zero count that borders on a gap cannot be told from it.
    let rows = depth_fit(&observed((0..PIXELS).map(row))).spectrum().rows();
    assert!((PIXELS - 73..=PIXELS - 70).contains(&rows), "{rows}");
}

#[test]
fn errors_that_do_not_follow_the_flux_stay_as_they_are() {
    let mut draws = Draws::new(9);
    let row = |pixel: usize| {
        let error =
            0.1 * (0.3 * draws.gaussian()).exp() * if (500..510).contains(&pixel) { 30.0 } else { 1.0 };
        [wavelength(pixel), profile(pixel) + error * draws.gaussian(), error]
    };
    let observed = observed((0..PIXELS).map(row));
    let (given, used) =
        (column(&observed.table(), "error"), column(&depth_fit(&observed).spectrum(), "observed_error"));
    assert!(given.len() == used.len() && given.iter().zip(used).all(|(a, b)| (a / b - 1.0).abs() < 1e-12));
}

#[test]
fn correlated_noise_widens_the_errors_and_the_posterior_by_its_covariance() {
    // Six pixels hold the information of one old one, whose error is 1/30.
    let (white, fit) =
        (line_fit(&white(1)).run().unwrap(), line_fit(&resampled(1)).samples(800).run().unwrap());
    assert!(
        warns(&fit, "are correlated") && !warns(&white, "correlated") && !warns(&fit, "samples"),
        "{fit}"
    );
    for (key, _) in TRUTH {
        let ((value, error), samples) = (fit.value(key).unwrap(), column(&fit.samples().unwrap(), key));
        let scatter = (samples.iter().map(|sample| (sample - value).powi(2)).sum::<f64>() / 800.0).sqrt();
        // A sum of the covariances over 10 lags of 1200 pixels leaves the error uncertain by 10%.
        assert!((error / white.value(key).unwrap().1 / 6f64.sqrt() - 1.0).abs() < 0.3, "{fit}\n{white}");
        assert!((scatter / error - 1.0).abs() < 0.15, "{key}: {scatter}\n{fit}");
    }
}

#[test]
fn too_few_samples_are_led_to_more_by_their_diagnostics() {
    let sampled = |count: usize| line_fit(&white(2)).samples(count).run().unwrap();
    for (count, words) in [(8, "too short to be tested; raise fit.samples"), (80, "effective samples")] {
        assert!(warns(&sampled(count), words));
    }
    let (fit, folder) = (sampled(800), tempfile::tempdir().unwrap());
    assert!(!warns(&fit, "samples") && fit.to_string().contains("R̂ at most 1.0"), "{fit}");
    fit.save(folder.path()).unwrap();
    let table = Fit::load(folder.path()).unwrap().parameters();
    assert!(column(&table, "r_hat").iter().all(|r_hat| (r_hat - 1.0).abs() < 0.05));
    assert!(column(&table, "effective_samples").iter().all(|size| (200.0..=800.0).contains(size)));
}
