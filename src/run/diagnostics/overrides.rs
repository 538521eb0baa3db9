//! Settings that were given, and that the run has replaced or has no use for.

use super::warning::{Advice, Warnings, set};
use crate::model::Impact;
use crate::plasma::{LineInteraction, Reemission};
use crate::run::execution::Outcome;

pub(super) fn check_impact(run: &Outcome, warnings: &mut Warnings) {
    let (star, used) = (run.simulation.model.star(), run.transport.medium.surface.on_impact);
    let Some(given) = star.given_impact.filter(|given| *given != used) else { return };
    let cause = match given {
        Impact::Absorb => "all of star.luminosity must get out",
        _ => "the surface is raised to the diffusion limit, where the gas thermalises light",
    };
    let [given, used] = [given, used].map(|impact| format!("\"{impact:?}\"").to_lowercase());
    let finding = format!("star.on_impact is {given}, but {cause}, so the run uses {used}");
    warnings.add(finding, [set("star.on_impact", &used)]);
}

pub(super) fn check_reemission(run: &Outcome, warnings: &mut Warnings) {
    let (medium, settings) = (&run.transport.medium, &run.simulation.settings);
    let Some(given) = settings.physics.given_reemission else { return };
    let cause = if given != medium.reemission {
        "lines of finite width emit isotropically, and are trapped by their own depth"
    } else if given == Reemission::Isotropic
        && medium.widths.is_none()
        && medium.interaction == LineInteraction::SourceFunction
        && settings.lines.is_empty()
    {
        "with \"source_function\" the lines of atoms absorb, and emit by their escape probabilities"
    } else {
        return;
    };
    let finding = format!("physics.reemission has no effect, because {cause}");
    warnings.add(finding, [Advice::LeaveOut("physics.reemission")]);
}
