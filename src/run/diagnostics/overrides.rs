//! Settings that were given, and that the run has replaced or has no use for.

use crate::model::Impact;
use crate::plasma::{LineInteraction, Reemission};
use crate::run::execution::Outcome;

fn impact_name(impact: Impact) -> &'static str {
    match impact {
        Impact::Absorb => "\"absorb\"",
        Impact::Reemit => "\"reemit\"",
        Impact::Thermalise => "\"thermalise\"",
    }
}

fn of_impact(run: &Outcome) -> Option<String> {
    let (star, used) = (run.simulation.model.star(), run.transport.medium.surface.on_impact);
    let given = star.given_impact.filter(|given| *given != used)?;
    let cause = match given {
        Impact::Absorb => "all of star.luminosity must get out",
        _ => "the surface is raised to the diffusion limit, where the gas thermalises light",
    };
    let (given, used) = (impact_name(given), impact_name(used));
    Some(format!(
        "star.on_impact is {given}, but {cause}, so the run uses {used}; set star.on_impact to {used}"
    ))
}

fn of_reemission(run: &Outcome) -> Option<String> {
    let (medium, settings) = (&run.transport.medium, &run.simulation.settings);
    let given = settings.physics.given_reemission?;
    let cause = if given != medium.reemission {
        "lines of finite width emit isotropically, and are trapped by their own depth"
    } else if given == Reemission::Isotropic
        && medium.widths.is_none()
        && medium.interaction == LineInteraction::SourceFunction
        && settings.lines.is_empty()
    {
        "with \"source_function\" the lines of atoms absorb, and emit by their escape probabilities"
    } else {
        return None;
    };
    Some(format!("physics.reemission has no effect, because {cause}; leave physics.reemission out"))
}

pub(super) fn warnings(run: &Outcome) -> Vec<String> {
    of_impact(run).into_iter().chain(of_reemission(run)).collect()
}
