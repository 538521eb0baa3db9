//! Works out a generated case in four ways, and gives their differences in units of their errors.

use windlight::prelude::*;

use super::cases::Case;

const PACKETS: u64 = 16_000;
/// The plain walk follows every scattering in the core of a thick line. It gets fewer packets where
/// each has more interactions than this.
const MOST_INTERACTIONS: f64 = 100.0;
const TRIAL_PACKETS: u64 = 200;
/// The warnings that say that error bars may not hold. No other warning excuses a difference.
const ABOUT_NOISE: [&str; 4] = [
    "a few packets or rays make the error",
    "has come in few packets",
    "differs from its own packets",
    "too few batches",
];

/// One way against the run with 16 times the packets.
pub struct Comparison {
    pub name: &'static str,
    /// For each bin of the spectrum and of each observer.
    pub differences: Vec<f64>,
    /// Whether either run has warned of its error bars.
    pub has_warned: bool,
}

fn has_warned(run: &Run) -> bool {
    run.warnings().iter().any(|warning| ABOUT_NOISE.iter().any(|words| warning.contains(words)))
}

/// The luminosities of all spectra, each with its error.
fn bins(run: &Run) -> Result<Vec<(f64, f64)>, windlight::Error> {
    let mut bins = Vec::new();
    for table in ["spectrum", "observers"].into_iter().filter_map(|name| run.table(name).ok()) {
        bins.extend(table.floats("luminosity")?.into_iter().zip(table.floats("luminosity_error")?));
    }
    Ok(bins)
}

pub fn compare(case: &Case) -> Result<Vec<Comparison>, windlight::Error> {
    let packets = case.simulation.method(Method::Packets).packets(PACKETS);
    let long = packets.packets(16 * PACKETS).seed(1).run()?;
    let plain = packets.walk(Walk::Plain).seed(4);
    let interactions = plain.packets(TRIAL_PACKETS).run()?.summary().floats("interactions")?[0];
    let affordable = PACKETS as f64 * (MOST_INTERACTIONS * TRIAL_PACKETS as f64 / interactions).min(1.0);
    let ways = [
        ("packets", packets.seed(2)),
        ("integral", packets.method(Method::Integral).seed(3)),
        ("plain walk", plain.packets(affordable as u64)),
    ];
    let compared = |(name, simulation): (&'static str, Simulation)| {
        let run = simulation.run()?;
        let pairs = bins(&run)?.into_iter().zip(bins(&long)?);
        let differences = pairs.map(|(own, other)| (own.0 - other.0) / own.1.hypot(other.1)).collect();
        Ok(Comparison { name, differences, has_warned: has_warned(&run) || has_warned(&long) })
    };
    ways.into_iter().map(compared).collect()
}

pub fn rms<'a>(comparisons: impl IntoIterator<Item = &'a Comparison>) -> f64 {
    let squares: Vec<f64> =
        comparisons.into_iter().flat_map(|it| &it.differences).map(|it| it * it).collect();
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

impl Comparison {
    /// The largest difference, which is infinite if any is not a number.
    pub fn largest(&self) -> f64 {
        self.differences
            .iter()
            .map(|it| if it.is_nan() { f64::INFINITY } else { it.abs() })
            .fold(0.0, f64::max)
    }
}
