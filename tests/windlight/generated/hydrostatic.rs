//! Generated winds on a solved photosphere, each solved twice. The benchmark `generated-hydrostatic` shares it.

use windlight::prelude::*;

use super::cases::Case;

/// The greatest difference in any bin between a run with the defaults and one with other rays, clusters and depth points,
/// over the first's error bar. `None` if either has not converged.
pub fn refined_difference(case: &Case) -> Result<Option<f64>, windlight::Error> {
    let (usual, refined) = (case.simulation.run()?, case.simulation.seed(2).depth_refinement(1.2).run()?);
    if [&usual, &refined]
        .iter()
        .any(|run| run.warnings().iter().any(|warning| warning.contains("not converged")))
    {
        return Ok(None);
    }
    let [usual, refined] = [usual, refined].map(|run: Run| run.spectrum());
    let [own, other, errors] =
        [usual.floats("luminosity")?, refined.floats("luminosity")?, usual.floats("luminosity_error")?];
    Ok((0..own.len()).map(|bin| (own[bin] - other[bin]).abs() / errors[bin]).reduce(f64::max))
}
