//! Error bars of sums and of images, the default method, and the warnings about noise.

use windlight::prelude::*;

use crate::integral::{doublet, flattened};
use crate::winds::*;

fn h_alpha(model: &Model) -> Simulation {
    let emitting = model.grid(Grid::auto()).unwrap().line_interaction(LineInteraction::SourceFunction);
    emitting.window(6530.0.angstrom(), 6600.0.angstrom(), 24).log_packets(0).quiet()
}

/// The scatter of some measurements over their errors.
fn scatter_over_errors(measured: &[(f64, f64)]) -> f64 {
    let count = measured.len() as f64;
    let mean = measured.iter().map(|it| it.0).sum::<f64>() / count;
    let scatter = measured.iter().map(|it| (it.0 - mean).powi(2)).sum::<f64>() / (count - 1.0);
    (scatter / (measured.iter().map(|it| it.1 * it.1).sum::<f64>() / count)).sqrt()
}

#[test]
fn equivalent_widths_and_merged_bins_scatter_between_seeds_as_their_errors_say() {
    let (simulation, seeds) = (h_alpha(&flattened(0.0)).observer(70.0.deg(), 0.0.deg()).packets(6000), 32);
    for method in [Method::Integral, Method::Packets] {
        let (mut widths, mut merged, mut smoothed) = (Vec::new(), Vec::new(), Vec::new());
        for seed in 0..seeds {
            let run = simulation.method(method).seed(seed).run().unwrap();
            let width = |spectrum: &Spectrum| {
                spectrum.equivalent_width(6535.0.angstrom(), 6595.0.angstrom()).unwrap()
            };
            let (own, smooth) =
                (width(&run.observer(0).unwrap()), width(&run.spectrum().convolve(500.0).unwrap()));
            widths.push((own.value, own.error));
            smoothed.push((smooth.value, smooth.error));
            merged.push(normalised(&run.spectrum().rebin(3).unwrap().rebin(4).unwrap(), "direct")[0]);
        }
        for ratio in [widths, merged, smoothed].map(|measured| scatter_over_errors(&measured)) {
            println!("{method:?}: {ratio:.2}");
            assert!(ratio.ln().abs() < 3.5 / (2.0 * seeds as f64).sqrt());
        }
    }
}

#[test]
fn a_saved_run_keeps_the_correlations_of_its_bins() {
    let (run, folder) = (h_alpha(&flattened(0.0)).packets(8000).run().unwrap(), tempfile::tempdir().unwrap());
    run.save(folder.path()).unwrap();
    let whole = |run: &Run| only(&run.spectrum().rebin(24).unwrap(), "luminosity_error");
    let independent =
        column(&run.spectrum(), "luminosity_error").iter().map(|it| it * it).sum::<f64>().sqrt() / 24.0;
    assert!(whole(&run) > 2.0 * independent);
    assert_eq!(whole(&run), whole(&Run::load(folder.path()).unwrap()));
}

#[test]
fn cubes_add_up_to_their_spectrum_and_converge_as_the_root_of_the_packets() {
    for (model, pixels) in [(flattened(0.0), 40), (flattened(0.0), 8), (beta_wind(star(), 1000.0), 48)] {
        let simulation = h_alpha(&model).observer(70.0.deg(), 0.0.deg()).images(pixels, 4);
        let runs = [(30_000, 1), (30_000, 2), (270_000, 3)]
            .map(|(packets, seed)| simulation.packets(packets).seed(seed).run().unwrap());
        let [short, other, long] = [0, 1, 2].map(|run| runs[run].table("images").unwrap());
        let channels = column(&runs[0].observer(0).unwrap().rebin(6).unwrap(), "luminosity");
        for (pixels, expected) in column(&short, "luminosity").chunks(pixels * pixels).zip(channels) {
            assert!((pixels.iter().sum::<f64>() / expected - 1.0).abs() < 1e-6);
        }
        let variance =
            |image: &Table| column(image, "luminosity_error").iter().map(|it| it * it).sum::<f64>();
        let gain = (variance(&short) / variance(&long)).sqrt();
        let pairs = column(&other, "luminosity").into_iter().zip(column(&long, "luminosity"));
        let scatter =
            (pairs.map(|(a, b)| (a - b).powi(2)).sum::<f64>() / (variance(&other) + variance(&long))).sqrt();
        println!("{pixels} pixels: errors fall by {gain:.2}, and the scatter is {scatter:.2} of them");
        assert!(gain > 2.4 && (0.6..1.6).contains(&scatter));
    }
}

#[test]
fn rays_are_the_default_where_they_carry_the_noisy_light() {
    let method =
        |simulation: Simulation| simulation.packets(1).run().unwrap().summary().texts("method").unwrap();
    let smooth = beta_wind(star(), 1000.0);
    let shocked = radial(5.0, 2e4, |r| (1e-14, 500.0 + 300.0 * (5.0 * r).sin()));
    for (model, scattering) in [(smooth, "integral"), (shocked, "packets"), (flattened(0.0), "packets")] {
        assert_eq!(
            method(model.grid(Grid::auto()).unwrap().quiet().window(
                1520.0.angstrom(),
                1570.0.angstrom(),
                20
            )),
            [scattering]
        );
        assert_eq!(method(h_alpha(&model)), ["integral"]);
        assert_eq!(method(model.grid(Grid::auto()).unwrap().quiet()), ["packets"]);
    }
}

#[test]
fn a_heavy_tail_warns_and_signal_to_noise_waits_until_it_has_settled() {
    let few = doublet(&flattened(0.0), Grid::auto(), 1000.0).packets(60);
    assert!(has_warning(&few.run().unwrap(), "a few packets or rays make the error"));
    for advised in [few.packets(20_000), few.packets(1_000_000).signal_to_noise(0.1)] {
        assert!(advised.run().unwrap().warnings().is_empty());
    }
}

#[test]
fn the_packets_that_a_warning_asks_for_end_it() {
    let fluorescent = h_alpha(&beta_wind(star(), 1000.0)).line_interaction(LineInteraction::MacroAtom);
    for (simulation, words) in
        [(h_alpha(&beta_wind(star(), 1000.0)), "too few batches"), (fluorescent, "in few packets")]
    {
        let run = simulation.packets(1000).run().unwrap();
        let warning = run.warnings().iter().find(|warning| warning.contains(words)).unwrap();
        let asked = warning.split("run.packets to ").nth(1).unwrap().split(' ').next().unwrap();
        assert!(!has_warning(&simulation.packets(asked.parse().unwrap()).run().unwrap(), words));
    }
}
