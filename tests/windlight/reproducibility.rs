//! A result depends on its seed alone, and its error bars are true.

use std::time::Duration;

use windlight::prelude::*;

use crate::winds::*;

fn scattering() -> Simulation {
    with_line(&beta_wind(star(), 1000.0), Grid::auto(), 1000.0, 1e17)
        .electron_scattering(true)
        .packets(20_000)
}

/// Every physics option and instrument at once, on an adaptive grid.
fn everything(threads: usize) -> Simulation {
    let model = Model::clumpy(star(), 3).resolution([24, 8]).mass_loss_rate(1e-6.msun_per_yr());
    let simulation =
        model.grid(Grid::regular(4)).unwrap().threads(threads).with_grid(Grid::octree(8, 2)).unwrap();
    let simulation = simulation.populations(Populations::Photoionised).iterations(2).iteration_packets(3000);
    let simulation =
        simulation.line_interaction(LineInteraction::MacroAtom).observer(60.0.deg(), 10.0.deg()).images(4, 2);
    simulation.directions(2, 2).cell_table(true).log_packets(100).packets(5001).quiet()
}

#[test]
fn one_two_and_seven_threads_give_identical_tables() {
    let one = everything(1).run().unwrap();
    for threads in [2, 7] {
        let run = everything(threads).run().unwrap();
        assert_eq!(only(&run.summary(), "threads"), threads as f64);
        assert_identical(&one, &run);
    }
}

#[test]
fn running_a_then_b_then_a_gives_a_twice() {
    let a = everything(2);
    let first = a.run().unwrap();
    let other = a.populations(Populations::Lte).composition(Composition::solar()).seed(9).run().unwrap();
    assert_ne!(column(&first.spectrum(), "luminosity"), column(&other.spectrum(), "luminosity"));
    assert_identical(&first, &a.run().unwrap());
}

#[test]
fn added_packets_and_resumed_runs_equal_one_run_of_them_all() {
    let (folder, whole) = (tempfile::tempdir().unwrap(), everything(2).run().unwrap());
    let kept = everything(2).checkpoint(folder.path().join("deep/checkpoint.bin"));
    let start = kept.packets(1234).run().unwrap();
    assert_identical(&whole, &kept.run().unwrap());
    assert_identical(&whole, &start.add_packets(5001 - 1234).unwrap());
    start.save(folder.path()).unwrap();
    let loaded = Run::load(folder.path()).unwrap();
    assert_identical(&start, &loaded);
    assert_identical(&whole, &loaded.add_packets(5001 - 1234).unwrap());
}

#[test]
fn a_damaged_or_foreign_checkpoint_is_refused_with_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("checkpoint.bin");
    let kept = scattering().packets(2000).checkpoint(&path);
    kept.run().unwrap();
    let refusal = |simulation: &Simulation| simulation.run().unwrap_err().to_string();
    assert!(refusal(&kept.with_model(beta_wind(star(), 1001.0)).unwrap()).contains("different model"));
    assert!(refusal(&kept.seed(2)).contains("different seed"));
    assert!(refusal(&kept.reemission(Reemission::Isotropic)).contains("different physics"));
    assert!(refusal(&kept.observer(0.0.deg(), 0.0.deg())).contains("different spectrum, observers"));
    assert!(refusal(&kept.packets(100)).contains("already holds"));
    let whole = std::fs::read(&path).unwrap();
    for place in (0..whole.len()).step_by(whole.len() / 7) {
        let mut flipped = whole.clone();
        flipped[place] ^= 4;
        for bytes in [&flipped[..], &whole[..place]] {
            std::fs::write(&path, bytes).unwrap();
            assert!(refusal(&kept).contains("checkpoint.bin: ") && refusal(&kept).contains("damaged"));
        }
    }
}

#[test]
fn a_replayed_packet_is_the_logged_one_and_the_log_holds_the_spectrum() {
    let run = scattering().packets(3000).log_packets(3000).run().unwrap();
    for packet in [0, 700, 2999] {
        let (replayed, logged) = (run.replay(packet).unwrap(), run.interactions().packet(packet).unwrap());
        assert!(replayed.arrow().unwrap().columns() == logged.arrow().unwrap().columns());
    }
    let log = run.interactions().head(100_000).unwrap();
    let escaped: f64 = log
        .texts("event")
        .unwrap()
        .iter()
        .zip(column(&log, "energy"))
        .filter(|row| row.0 == "escape")
        .map(|row| row.1)
        .sum();
    assert!((escaped / only(&run.summary(), "escaped") - 1.0).abs() < 1e-12);
}

#[test]
fn the_scatter_between_fifty_seeds_matches_the_error_bars() {
    for sampling in [Sampling::Stratified, Sampling::Random] {
        let simulation = scattering().sampling(sampling).observer(40.0.deg(), 0.0.deg());
        let runs: Vec<Run> = (0..50).map(|seed| simulation.seed(seed).run().unwrap()).collect();
        for (name, part) in [("spectrum", "luminosity"), ("spectrum", "direct"), ("observers", "luminosity")]
        {
            let spectra: Vec<_> =
                runs.iter().map(|run| normalised(&run.table(name).unwrap(), part)).collect();
            let variance_ratio = |bin: usize| {
                let mean = spectra.iter().map(|spectrum| spectrum[bin].0).sum::<f64>() / 50.0;
                let scatter =
                    spectra.iter().map(|spectrum| (spectrum[bin].0 - mean).powi(2)).sum::<f64>() / 49.0;
                (mean > 0.0).then(|| {
                    scatter / (spectra.iter().map(|spectrum| spectrum[bin].1.powi(2)).sum::<f64>() / 50.0)
                })
            };
            let ratios: Vec<f64> = (0..40).filter_map(variance_ratio).collect();
            let ratio = (ratios.iter().sum::<f64>() / ratios.len() as f64).sqrt();
            println!("{sampling:?} {name} {part}: scatter over error bars is {ratio:.3}");
            assert!((ratio - 1.0).abs() < 0.1);
        }
    }
}

#[test]
fn a_run_stops_at_its_signal_to_noise_whatever_the_threads() {
    let simulation = scattering().packets(10_000_000).signal_to_noise(30.0);
    let run = simulation.threads(1).run().unwrap();
    let worst = normalised(&run.spectrum(), "luminosity")
        .iter()
        .map(|(value, error)| error / value.max(1.0))
        .fold(0.0, f64::max);
    assert!((1.0 / 45.0..=1.0 / 30.0).contains(&worst), "{worst}");
    assert_identical(&run, &simulation.threads(3).run().unwrap());
    assert!(simulation.packets(3000).run().unwrap().warnings()[0].contains("short of 30"));
}

#[test]
fn a_run_that_a_time_budget_ends_is_whole_and_its_run_file_repeats_it() {
    let run = scattering().packets(1_000_000_000_000).time_budget(Duration::from_millis(50)).run().unwrap();
    assert_energy_budget_closes(&run);
    assert_identical(&run, &Simulation::from_toml(run.run_file()).unwrap().run().unwrap());
}

#[test]
fn a_sweep_holds_the_spectra_of_its_single_runs() {
    let base = scattering().packets(2000);
    let sweep =
        base.sweep("electrons", [1e24, 1e25], |base, value| Ok(base.electrons_per_gram(value))).unwrap();
    assert_eq!(column(&sweep, "electrons"), [[1e24; 40], [1e25; 40]].concat());
    assert_eq!(
        column(&sweep, "luminosity")[40..],
        column(&base.electrons_per_gram(1e25).run().unwrap().spectrum(), "luminosity")
    );
}
