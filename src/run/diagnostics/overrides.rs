//! Settings that were given, and that the run has replaced or has no use for.

use crate::model::Impact;
use crate::plasma::{LineInteraction, Reemission};
use crate::run::execution::Outcome;
use crate::warning::Advice::{Key, LeaveOut, Value};
use crate::warning::{Warning, set};

pub(super) fn check_impact(run: &Outcome, warnings: &mut Vec<Warning>) {
    let (star, used) = (run.simulation.model.star(), run.transport.medium.surface.on_impact);
    let Some(given) = star.given_impact.filter(|given| *given != used) else { return };
    let cause = match given {
        Impact::Absorb => warning!("all of {} must get out", Key("star.luminosity")),
        _ => warning!("the surface is raised to the diffusion limit, where the gas thermalises light"),
    };
    let [given, used] = [given, used].map(|impact| match impact {
        Impact::Absorb => "\"absorb\"",
        Impact::Reemit => "\"reemit\"",
        Impact::Thermalise => "\"thermalise\"",
    });
    let finding = warning!("{} is {}, but {}", Key("star.on_impact"), Value(given), cause);
    warnings.push(warning!("{}, so the run uses {}; {}", finding, Value(used), set("star.on_impact", used)));
}

pub(super) fn check_reemission(run: &Outcome, warnings: &mut Vec<Warning>) {
    let (medium, settings) = (&run.transport.medium, &run.simulation.settings);
    let Some(given) = settings.physics.given_reemission else { return };
    let cause = if given != medium.reemission {
        warning!("lines of finite width emit isotropically, and are trapped by their own depth")
    } else if given == Reemission::Isotropic
        && medium.widths.is_none()
        && medium.interaction == LineInteraction::SourceFunction
        && settings.lines.is_empty()
    {
        let interaction = Value("\"source_function\"");
        warning!("with {} the lines of atoms absorb, and emit by their escape probabilities", interaction)
    } else {
        return;
    };
    let key = "physics.reemission";
    warnings.push(warning!("{} has no effect, because {}; {}", Key(key), cause, LeaveOut(key)));
}

pub(super) fn check_rotation_axis(run: &Outcome, warnings: &mut Vec<Warning>) {
    let (wind, observers) = (&run.simulation.grid.wind, &run.simulation.settings.observers);
    let is_oblique =
        observers.iter().any(|it| it.obliquity.is_some_and(|angle| angle.cgs().sin().abs() > 1e-6));
    if is_oblique && wind.radial_law().is_some() && wind.law().is_none() {
        let finding =
            "turns the wind about the model's z axis, which the obliquity tilts from the axis of rotation";
        warnings.push(warning!("{} {finding}; leave one of them out", Key("star.rotation_speed")));
    }
}
