//! How often the errors of a fit cover the truth, in white, counted and correlated noise.

#[path = "../../tests/windlight/mock_spectra.rs"]
mod mock_spectra;

use mock_spectra::{TRUTH, counted, resampled, white};
use windlight::Observed;

use crate::Result;

const MOCKS: u32 = 100;

pub fn coverage() -> Result<()> {
    let twenty_counts: fn(u64) -> Observed = |seed| counted(seed, 20.0, 0.0, f64::sqrt);
    println!("| Noise | Key | Mean offset in σ | rms offset in σ | Within 1σ |");
    for (noise, mock) in [("20 counts", twenty_counts), ("white", white), ("resampled", resampled)] {
        let found = mock_spectra::coverage(MOCKS, &mock);
        for (index, (key, _)) in TRUTH.iter().enumerate() {
            let [mean, rms, covered] =
                [found.mean_offsets, found.rms_offsets, found.covered].map(|all| all[index]);
            println!("| {noise} | {key} | {mean:+.2} | {rms:.2} | {:.0}% |", 100.0 * covered);
        }
        println!("{} fits found correlated noise, and {} a misfit", found.correlated, found.misfits);
    }
    Ok(())
}
