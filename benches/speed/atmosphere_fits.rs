//! Fits of T_eff, log g and the wind with a solved photosphere: to FASTWIND's lines, and to two real stars.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use windlight::polars::df;
use windlight::prelude::*;

use crate::Result;
use crate::cases::reference;
use crate::measure::{apart, timed};

/// The lines of FASTWIND's giant that are fitted, each with its centre in air and its half-width in Å. Hα ends short of
/// He II 6527, which FASTWIND lacks.
const MOCK_LINES: [(&str, f64, f64); 9] = [
    ("HeII_4200", 4199.85, 12.0),
    ("H_gamma", 4340.46, 20.0),
    ("HeI_4388", 4387.93, 4.0),
    ("HeI_4471", 4471.5, 5.0),
    ("HeII_4541", 4541.62, 12.0),
    ("HeII_4686", 4685.75, 20.0),
    ("H_beta", 4861.32, 25.0),
    ("HeI_4922", 4921.93, 4.0),
    ("H_alpha", 6562.8, 28.0),
];
/// Its v sin i over c, the width of a pixel in Å, and the noise.
const MOCK_ROTATION: f64 = 100.0 / 299_792.458;
const MOCK_PIXEL: f64 = 0.25;
const MOCK_NOISE: f64 = 0.005;

/// The rows of a table of lines, by the name in its first column. Those with an empty cell are left out.
fn lines_of(path: &str) -> Result<BTreeMap<String, Vec<Vec<f64>>>> {
    let mut lines = BTreeMap::<String, Vec<Vec<f64>>>::new();
    for row in std::fs::read_to_string(reference(path)?)?.lines().skip(1).filter(|row| !row.ends_with(',')) {
        let (name, numbers) = row.split_once(',').ok_or("a row has no comma")?;
        let numbers: std::result::Result<_, _> = numbers.split(',').map(str::parse).collect();
        lines.entry(name.into()).or_default().push(numbers?);
    }
    Ok(lines)
}

/// The flux at a wavelength of a rotating star with a limb darkening of 0.6, from the `rows` of one that does not rotate.
fn rotated(rows: &[Vec<f64>], wavelength: f64) -> f64 {
    let mut sums = [0.0; 2];
    for shift in (-100..100).map(|step| (f64::from(step) + 0.5) / 100.0) {
        let (at, chord) = (wavelength * (1.0 + MOCK_ROTATION * shift), 1.0 - shift * shift);
        let above = rows.partition_point(|row| row[0] < at).clamp(1, rows.len() - 1);
        let (low, high) = (&rows[above - 1], &rows[above]);
        let flux = low[1] + (high[1] - low[1]) * ((at - low[0]) / (high[0] - low[0])).clamp(0.0, 1.0);
        let weight = 0.8 * chord.sqrt() + 0.3 * std::f64::consts::PI * chord;
        sums = [sums[0] + weight * flux, sums[1] + weight];
    }
    sums[0] / sums[1]
}

/// Runs a fit, and prints it with its cost.
fn reported(fitter: Fitter) -> Result<Fit> {
    let (fit, seconds) = timed(|| Ok(fitter.run()?))?;
    println!("{fit}\n{seconds:.0} CPU s, or {:.1e} packets of A", seconds * apart("A")?.rate);
    Ok(fit)
}

/// FASTWIND's giant has 40,000 K, log g = 3.7 and 2×10⁻⁶ M☉/yr. The second fit has the models of the first.
pub fn mock() -> Result<()> {
    let (lines, folder) = (lines_of("unified/fastwind_hhe/t40g37/lines.csv")?, tempfile::tempdir()?);
    let star = Star::new(15.0.rsun(), 31_000.0.kelvin()).hydrostatic(4.2);
    let model = Model::beta_law(star, 2200.0.km_per_s(), 1.0).mass_loss_rate(1e-7.msun_per_yr());
    let start = model.turbulence(10.0.km_per_s()).grid(Grid::auto())?.v_sin_i(100.0.km_per_s());
    let start = start.composition(Composition::new([("H", 0.7157), ("He", 0.2843)]));
    for seed in [1, 2] {
        let (mut rng, mut wavelengths, mut fluxes) = (Pcg64Mcg::seed_from_u64(seed), Vec::new(), Vec::new());
        for (name, centre, half_width) in MOCK_LINES {
            for pixel in 0..(2.0 * half_width / MOCK_PIXEL) as u32 {
                let wavelength = centre - half_width + MOCK_PIXEL * f64::from(pixel);
                let gaussian = (0..12).map(|_| rng.random::<f64>()).sum::<f64>() - 6.0;
                wavelengths.push(wavelength);
                fluxes.push(rotated(&lines[name], wavelength) + MOCK_NOISE * gaussian);
            }
        }
        let frame =
            df!("error" => vec![MOCK_NOISE; fluxes.len()], "wavelength" => wavelengths, "flux" => fluxes)?;
        let fitter = start.fit(&Observed::from_frame(&frame)?.in_air()).model_folder(folder.path());
        let fitter = fitter.free("star.temperature", 28_000.0.kelvin(), 50_000.0.kelvin()).free(
            "star.log_g",
            3.0,
            4.4,
        );
        reported(fitter.free("model.mass_loss_rate", 1e-8.msun_per_yr(), 1e-5.msun_per_yr()))?;
    }
    Ok(())
}

/// The ten lines of ζ Ori A, beside FASTWIND's model of them. The keys that are not free are that model's.
pub fn zeta_ori() -> Result<()> {
    let lines = lines_of("unified/zeta_ori/lines.csv")?;
    let mut rows = Vec::from_iter(lines.values().flatten());
    rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let [wavelengths, fluxes] = [0, 1].map(|column| Vec::from_iter(rows.iter().map(|row| row[column])));
    let observed = Observed::from_frame(&df!("wavelength" => wavelengths, "flux" => fluxes)?)?.in_air();
    let star = Star::new(22.0.rsun(), 30_000.0.kelvin()).hydrostatic(3.3);
    let model = Model::beta_law(star, 1850.0.km_per_s(), 1.1).mass_loss_rate(3.39e-7.msun_per_yr());
    let model = model.filling_factor_by_radius([(1.07.rstar(), 1.0), (1.14.rstar(), 0.02)]);
    let start = model.turbulence(10.0.km_per_s()).grid(Grid::auto())?.v_sin_i(110.0.km_per_s());
    let start = start.composition(Composition::solar().with("H", 0.7487).with("He", 0.2379));
    let fitter = start.fit(&observed).continuum_terms(0).free(
        "star.temperature",
        26_000.0.kelvin(),
        33_000.0.kelvin(),
    );
    let fitter = fitter.free("star.log_g", 3.0, 3.6).free(
        "model.mass_loss_rate",
        1e-7.msun_per_yr(),
        1e-6.msun_per_yr(),
    );
    let fit = reported(fitter.free("photosphere.macroturbulence", 0.0.km_per_s(), 200.0.km_per_s()))?;

    let ours = fit.spectrum().floats("model")?;
    let (mut places, mut fluxes, mut sources, mut start) = (Vec::new(), Vec::new(), Vec::new(), 0.0);
    let mut lines = Vec::from_iter(&lines);
    lines.sort_by(|a, b| a.1[0][0].total_cmp(&b.1[0][0]));
    let mut ours = ours.into_iter();
    println!("| Line | rms of windlight | rms of FASTWIND |");
    for (name, rows) in lines {
        let mut squares = [0.0; 2];
        for row in rows {
            let own = ours.next().ok_or("the fit has left out some pixels")?;
            squares = [squares[0] + (own - row[1]).powi(2), squares[1] + (row[2] - row[1]).powi(2)];
            places.extend([start + row[0] - rows[0][0]; 3]);
            fluxes.extend([row[1], row[2], own]);
            sources.extend(["observed", "FASTWIND", "windlight"]);
        }
        start = places[places.len() - 1] + 2.0;
        let [own, peer] = squares.map(|sum| (sum / rows.len() as f64).sqrt());
        println!("| {name} | {own:.3} | {peer:.3} |");
    }
    let frame = df!("place" => places, "flux" => fluxes, "source" => sources)?;
    let plot = Plot::of_frame(&frame, "place", "flux", Some("source"))?.size(1500, 420);
    let plot = plot.title(
        "ζ Ori A: He I 4026, Hδ, He II 4200, Hγ, He I 4471, He II 4686, He I 4713, Hβ, He II 5411 and Hα",
    );
    Ok(plot
        .labels("Wavelength, with the windows side by side (Å)", "Normalised flux")
        .save("docs/images/zeta_ori.png")?)
}

/// The ultraviolet and optical lines of R136 H35 together. Its radius is assumed, and the wind's turbulence is that of
/// the fit of C IV alone.
pub fn r136() -> Result<()> {
    let star = Star::new(12.0.rsun(), 45_000.0.kelvin()).hydrostatic(4.0);
    let model = Model::beta_law(star, 3000.0.km_per_s(), 0.8).mass_loss_rate(5e-7.msun_per_yr());
    let model =
        model.turbulence_by_radius([(1.02.rstar(), 10.0.km_per_s()), (3.0.rstar(), 260.0.km_per_s())]);
    let start = model.filling_factor(0.1).grid(Grid::auto())?.composition(Composition::metallicity(0.5));
    let observed = Observed::read(reference("observed/r136_h35.norm")?)?.in_air();
    let ultraviolet = [[1336.0, 1374.0], [1527.0, 1569.0], [1631.0, 1649.0]];
    let optical = [[4182.0, 4556.0], [4670.0, 4705.0], [6540.0, 6590.0]];
    let ranges = ultraviolet.into_iter().chain(optical);
    let fitter = start.v_sin_i(110.0.km_per_s()).fit(&observed);
    let fitter = ranges.fold(fitter, |fitter, [min, max]| fitter.range(min.angstrom(), max.angstrom()));
    let fitter = fitter
        .resolving_powers(&[[1250.0; 3], [5850.0; 3]].concat())
        .free("star.temperature", 40_000.0.kelvin(), 54_000.0.kelvin())
        .free("star.log_g", 3.7, 4.4)
        .free("model.mass_loss_rate", 5e-8.msun_per_yr(), 3e-6.msun_per_yr())
        .free("model.terminal_velocity", 2500.0.km_per_s(), 3600.0.km_per_s())
        .free("model.beta", 0.5, 1.5);
    Ok(reported(fitter)?.plot().save("docs/images/r136_h35.png")?)
}
