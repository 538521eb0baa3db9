//! Model atmospheres: what they cost in packets of case A, and whether they converge across the hot stars.

use std::f64::consts::PI;

use windlight::prelude::*;

use crate::Result;
use crate::cases::reference;
use crate::measure::{apart, repeat, timed};

const SOLAR_RADIUS: f64 = 6.957e10;
/// For each T_eff, the log g of a dwarf, a giant and a supergiant.
const GRAVITIES: [(f64, [f64; 3]); 5] = [
    (20_000.0, [4.0, 3.2, 2.6]),
    (27_000.0, [4.0, 3.5, 3.0]),
    (35_000.0, [4.0, 3.7, 3.4]),
    (42_000.0, [4.1, 3.9, 3.7]),
    (50_000.0, [4.3, 4.1, 3.95]),
];
/// Their radii in R☉, and the mass-loss rates in M☉/yr of a thin and of a dense wind at 35,000 K.
const SIZES: [(f64, [f64; 2]); 3] = [(8.0, [1e-9, 5e-7]), (14.0, [1e-8, 2e-6]), (22.0, [1e-7, 8e-6])];

/// T_eff, log g, the radius, the mass-loss rate and the terminal velocity.
fn star([temperature, log_g, radius, rate, speed]: [f64; 5]) -> Result<Simulation> {
    let star = Star::new(radius.rsun(), temperature.kelvin()).hydrostatic(log_g);
    let model = Model::beta_law(star, speed.km_per_s(), 1.0).mass_loss_rate(rate.msun_per_yr());
    let simulation = model.turbulence(10.0.km_per_s()).grid(Grid::auto())?;
    Ok(simulation.window(4150.0.angstrom(), 6650.0.angstrom(), 24_000).spacing(Spacing::Log).quiet())
}

fn number(run: &Run, column: &str) -> Result<f64> {
    Ok(run.summary().floats(column)?[0])
}

pub fn speed() -> Result<()> {
    let compositions = [
        ("H and He", Composition::new([("H", 0.7157), ("He", 0.2843)])),
        ("blanketed", Composition::solar()),
    ];
    for (name, composition) in compositions {
        let giant = |temperature| {
            Result::Ok(star([temperature, 3.7, 15.0, 2e-6, 2200.0])?.composition(composition.clone()))
        };
        repeat(&format!("{name}, with its optical spectrum, in millions of packets of A"), |_| {
            let (run, seconds) = timed(|| Ok(giant(40_000.0)?.run()?))?;
            let (step, step_seconds) = timed(|| Ok(giant(40_500.0)?.starting_from(&run).run()?))?;
            let [cold, warm] = [number(&run, "iterations")?, number(&step, "iterations")?];
            println!(
                "{cold} iterations in {seconds:.1} CPU s; a step of 500 K takes {warm}, and {:.2} of the time, or {:.2} without the spectra",
                step_seconds / seconds,
                number(&step, "iteration_seconds")? / number(&run, "iteration_seconds")?
            );
            Ok(seconds * apart("A")?.rate / 1e6)
        })?;
    }
    Ok(())
}

pub fn convergence() -> Result<()> {
    println!(
        "| T_eff | log g | Ṁ | Z | Iterations | Converged | Flux error | CPU s | log q(H I) | log q(He I) | Warnings |"
    );
    let mut converged = 0.0;
    for (temperature, gravities) in GRAVITIES {
        for (log_g, (radius, rates)) in gravities.into_iter().zip(SIZES) {
            for (rate, metallicity) in rates.into_iter().flat_map(|rate| [(rate, 0.2), (rate, 1.0)]) {
                let (rate, speed) = (rate * (temperature / 35_000.0).powi(4).min(1.5), temperature / 17.0);
                let simulation = star([temperature, log_g, radius, rate, speed])?
                    .composition(Composition::metallicity(metallicity));
                let (run, seconds) =
                    timed(|| Ok(simulation.window(4460.0.angstrom(), 4560.0.angstrom(), 100).run()?))?;
                let [iterations, is_converged, error, hydrogen, helium] =
                    ["iterations", "converged", "flux_error", "photons_h_i", "photons_he_i"]
                        .map(|column| number(&run, column).unwrap_or(f64::NAN));
                let [hydrogen, helium] = [hydrogen, helium]
                    .map(|photons| (photons / (4.0 * PI * (radius * SOLAR_RADIUS).powi(2))).log10());
                println!(
                    "| {temperature} | {log_g} | {rate:.1e} | {metallicity} | {iterations} | {is_converged} | {error:.4} | {seconds:.0} | \
                     {hydrogen:.2} | {helium:.2} | {} |",
                    run.warnings().len()
                );
                converged += is_converged;
            }
        }
    }
    println!("{converged} of 60 have converged");
    Ok(())
}

/// Draws the continuum of PoWR's Wolf-Rayet star WNE 10-17 over ours. Its gravity, which is not given, is that of 12 M☉.
pub fn wolf_rayet() -> Result<()> {
    let star = Star::new(2.969.rsun(), 70_795.0.kelvin()).hydrostatic(4.57).rosseland_depth(20.0);
    let model = Model::beta_law(star, 1600.0.km_per_s(), 1.0).mass_loss_rate(4.11e-5.msun_per_yr());
    let model = model.filling_factor(0.25).turbulence(100.0.km_per_s()).outer_radius(1000.0.rstar());
    let gas = [("H", 0.0), ("He", 0.9835), ("C", 1e-4), ("N", 0.015), ("O", 0.0)];
    let gas =
        gas.into_iter().fold(Composition::solar(), |gas, (symbol, fraction)| gas.with(symbol, fraction));
    let simulation = model.grid(Grid::auto())?.composition(gas).elements([""; 0]).spacing(Spacing::Log);
    let (run, seconds) =
        timed(|| Ok(simulation.window(230.0.angstrom(), 1e5.angstrom(), 3000).quiet().run()?))?;
    println!(
        "{} iterations in {seconds:.0} CPU s; flux error {:.3}",
        number(&run, "iterations")?,
        number(&run, "flux_error")?
    );
    let (centres, ours) = (run.spectrum().floats("wavelength")?, run.spectrum().floats("luminosity")?);
    let (mut wavelengths, mut luminosities, mut sources) = (Vec::new(), Vec::new(), Vec::new());
    let mut marks = vec![1e5, 22_000.0, 5500.0, 1500.0, 500.0, 300.0];
    for row in std::fs::read_to_string(reference("unified/powr_wn/sed.csv")?)?.lines().skip(1) {
        let (wavelength, peer) = row.split_once(',').ok_or("a row of sed.csv has no comma")?;
        let [wavelength, peer]: [f64; 2] = [wavelength.parse()?, peer.parse()?];
        let Some(own) = ours.get(centres.partition_point(|&centre| centre < wavelength)) else { break };
        if marks.pop_if(|mark| *mark < wavelength).is_some() {
            println!("at {wavelength:.0} Å, windlight over PoWR is {:.2}", own / peer);
        }
        if wavelength > centres[0] {
            wavelengths.extend([wavelength; 2]);
            luminosities.extend([peer, *own].map(|luminosity| (wavelength * luminosity).max(1e34)));
            sources.extend(["PoWR", "windlight"]);
        }
    }
    let frame = windlight::polars::df!("place" => wavelengths, "light" => luminosities, "source" => sources)?;
    let plot = Plot::of_frame(&frame, "place", "light", Some("source"))?.log_x().log_y();
    let plot = plot.title("The continuum of a WN star").labels("Wavelength (Å)", "λ L_λ (erg/s)");
    Ok(plot.save("docs/images/wolf_rayet.png")?)
}
