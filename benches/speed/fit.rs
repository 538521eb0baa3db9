//! What a fit costs, how often its errors cover the truth, and what it finds for real stars.

use windlight::prelude::*;

use crate::measure::{repeat, timed};
use crate::{Result, cases};

/// The free keys of the mock observations, with their true values.
const TRUTH: [(&str, f64); 4] = [
    ("model.terminal_velocity", 2250.0),
    ("model.beta", 1.0),
    ("model.turbulence", 100.0),
    ("ions.C_IV.share", 0.01),
];
const MOCKS: u32 = 50;

/// A β law that reaches its terminal velocity, with nebular levels and lines of finite width.
fn wind(star: Star, rate: f64, km_per_s: f64, beta: f64, turbulence: f64) -> Result<Simulation> {
    let model = Model::beta_law(star, km_per_s.km_per_s(), beta).mass_loss_rate(rate.msun_per_yr());
    let simulation = model.outer_radius(100.0.rstar()).turbulence(turbulence.km_per_s()).grid(Grid::auto())?;
    Ok(simulation.populations(Populations::Nebular).line_profile(LineProfile::Doppler).quiet())
}

fn four_keys(fitter: Fitter, ion: &str) -> Fitter {
    fitter
        .free("model.terminal_velocity", 1500.0.km_per_s(), 4000.0.km_per_s())
        .free("model.beta", 0.3, 3.0)
        .free("model.turbulence", 10.0.km_per_s(), 1000.0.km_per_s())
        .free(&format!("ions.{ion}.share"), 1e-4, 1.0)
}

fn o_star() -> Star {
    Star::new(10.0.rsun(), 42_000.0.kelvin())
}

/// C IV with the true values. It is counted in packets, and so independent of the rays of the fit.
fn truth(packets: u64) -> Result<Spectrum> {
    let [speed, beta, turbulence, share] = TRUTH.map(|key| key.1);
    let simulation = wind(o_star(), 1e-7, speed, beta, turbulence)?.ion_share("C IV", share, [0.0; 2]);
    let simulation = simulation.window(1525.0.angstrom(), 1570.0.angstrom(), 110).log_packets(0);
    Ok(simulation.packets(packets).seed(1000).run()?.spectrum())
}

/// Fits a mock observation at a signal-to-noise ratio of 30, from a poor start.
fn recovered(truth: &Spectrum, seed: u64) -> Result<Fit> {
    let start = wind(o_star(), 1e-7, 3500.0, 2.5, 20.0)?.ion_share("C IV", 0.5, [0.0; 2]).seed(seed);
    Ok(four_keys(start.fit(&truth.mock(30.0, seed)?), "C_IV").run()?)
}

pub fn speed() -> Result<()> {
    let truth = truth(2_000_000)?;
    repeat("a fit of four keys to a doublet, over 3×10⁷ packets of A", |seed| {
        let doublet = cases::named("A")?.seed(seed).log_packets(0).quiet().packets(3_000_000);
        let (fit, packets) = (timed(|| recovered(&truth, seed))?.1, 10.0 * timed(|| Ok(doublet.run()?))?.1);
        println!("fit {fit:.1} CPU s; packets {packets:.1} CPU s");
        Ok(fit / packets)
    })
}

pub fn coverage() -> Result<()> {
    let (truth, count) = (truth(20_000_000)?, f64::from(MOCKS));
    let fits = (1..=MOCKS).map(|seed| recovered(&truth, seed.into())).collect::<Result<Vec<Fit>>>()?;
    println!("| Key | Mean error | Within 1σ | Within 2σ | Mean offset in σ | rms offset in σ |");
    for (key, expected) in TRUTH {
        let found = fits.iter().map(|fit| fit.value(key)).collect::<windlight::Result<Vec<_>>>()?;
        let mean = |of: fn(f64) -> f64| {
            found.iter().map(|(value, error)| of((value - expected) / error)).sum::<f64>() / count
        };
        println!(
            "| {key} | {:.1}% | {:.0}% | {:.0}% | {:.2} | {:.2} |",
            100.0 * found.iter().map(|pair| pair.1).sum::<f64>() / count / expected,
            100.0 * mean(|offset| f64::from(offset.abs() < 1.0)),
            100.0 * mean(|offset| f64::from(offset.abs() < 2.0)),
            mean(|offset| offset),
            mean(|offset| offset * offset).sqrt()
        );
    }
    fits.iter().flat_map(Fit::warnings).for_each(|warning| println!("warning: {warning}"));
    Ok(())
}

pub fn stars() -> Result<()> {
    let folder = cases::reference("observed")?;
    let read = |name: &str| Observed::read(folder.join(name));
    let start = |radius: f64, temperature: f64, rate: f64, ion: &str| -> Result<Simulation> {
        let simulation = wind(Star::new(radius.rsun(), temperature.kelvin()), rate, 2000.0, 1.0, 100.0)?;
        let composition = Composition::new([("H", 0.74), ("He", 0.25), (&ion[..1], 0.001)]);
        Ok(simulation.composition(composition).ion_share(ion, 0.01, [0.0; 2]))
    };

    let h35 = start(12.0, 48_000.0, 1e-6, "C IV")?.fit(&read("r136_h35.norm")?).resolving_power(1250.0);
    let h35 = four_keys(h35.range(1528.7.angstrom(), 1567.0.angstrom()), "C_IV");

    let binned = read("vfts352a.norm")?.radial_velocity(260.0.km_per_s())?.rebin(0.3.angstrom())?;
    let vfts = start(6.8, 41_600.0, 7.9e-8, "C IV")?.fit(&binned).resolving_power(20_000.0);
    let vfts = four_keys(vfts.range(1534.0.angstrom(), 1566.0.angstrom()), "C_IV");

    // The clouds are those of the Milky Way and of the Small Magellanic Cloud.
    let masked = read("av377.dat")?
        .radial_velocity(178.0.km_per_s())?
        .mask_interstellar(0.0.km_per_s(), 40.0.km_per_s())?
        .mask_interstellar(130.0.km_per_s(), 40.0.km_per_s())?
        .rebin(0.1.angstrom())?;
    let av377 = start(9.1, 45_500.0, 1e-7, "N V")?.fit(&masked).resolving_power(16_000.0);
    let av377 = four_keys(av377.range(1224.0.angstrom(), 1258.0.angstrom()), "N_V")
        .hydrogen_velocity(130.0.km_per_s())
        .free("fit.hydrogen_column", 1e20, 1e22);

    for fitter in [h35, vfts, av377] {
        let (fit, seconds) = timed(|| Ok(fitter.run()?))?;
        println!("{fit}\n{seconds:.0} CPU s\n");
    }
    Ok(())
}
