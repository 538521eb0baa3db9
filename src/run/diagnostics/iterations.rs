//! Whether iterated populations have converged, and what stopped them if not.

use super::warning::Advice::Raise;
use super::warning::{Warnings, words};
use crate::run::execution::Outcome;

/// Populations with more noise than this, and than their tolerance, get a warning.
const NOISY_POPULATIONS: f64 = 0.05;

pub(super) fn check(run: &Outcome, warnings: &mut Warnings) {
    let settings = &run.simulation.settings;
    let (Some(change), tolerance) = (run.changes.last(), settings.physics.tolerance) else { return };
    let ran_out_of_time = !run.converged() && run.changes.len() < settings.physics.most_iterations();
    if !run.converged() {
        let advice = match settings.run.time_budget_seconds {
            Some(_) if ran_out_of_time => vec![
                words("they may take half of the run's time, and that ran out; "),
                Raise("run.time_budget_seconds"),
                words(" or physics.tolerance"),
            ],
            None if ran_out_of_time => {
                vec![words(
                    "a time budget stopped them before this run was resumed or extended; start it afresh",
                )]
            }
            _ if settings.physics.iteration_packets.is_some() => {
                vec![Raise("physics.iterations"), words(" or physics.iteration_packets")]
            }
            _ => vec![Raise("physics.iterations")],
        };
        let finding = format!(
            "the populations have not converged: they changed by {:.3} in iteration {}, and the tolerance is \
             {tolerance}",
            change.mean,
            run.changes.len(),
        );
        warnings.add(finding, advice);
    }
    let (noise, packets) = (change.noise.unwrap_or(0.0), change.packets.unwrap_or(0));
    // An iteration that the clock cuts short has fewer packets than it asks for.
    if noise > NOISY_POPULATIONS.max(tolerance) && !ran_out_of_time {
        let finding =
            format!("the populations have a noise of {:.0}%, which the error bars leave out", 100.0 * noise);
        warnings.add(finding, [Raise("physics.iteration_packets"), words(&format!(" above {packets}"))]);
    }
}
