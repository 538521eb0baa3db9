//! Whether iterated populations have converged, and what stopped them if not.

use crate::run::execution::Outcome;

/// Populations with more noise than this, and than their tolerance, get a warning.
const NOISY_POPULATIONS: f64 = 0.05;

pub(super) fn warnings(run: &Outcome) -> Vec<String> {
    let (settings, mut warnings) = (&run.simulation.settings, Vec::new());
    let (Some(change), tolerance) = (run.changes.last(), settings.physics.tolerance) else { return warnings };
    let ran_out_of_time = !run.converged() && run.changes.len() < settings.physics.most_iterations();
    if !run.converged() {
        let advice = match settings.run.time_budget_seconds {
            Some(_) if ran_out_of_time => {
                "they may take half of the run's time, and that ran out; raise run.time_budget_seconds or \
                 physics.tolerance"
            }
            None if ran_out_of_time => {
                "a time budget stopped them before this run was resumed or extended; start it afresh"
            }
            _ if settings.physics.iteration_packets.is_some() => {
                "raise physics.iterations or physics.iteration_packets"
            }
            _ => "raise physics.iterations",
        };
        warnings.push(format!(
            "the populations have not converged: they changed by {:.3} in iteration {}, and the tolerance is \
             {tolerance}; {advice}",
            change.mean,
            run.changes.len(),
        ));
    }
    let (noise, packets) = (change.noise.unwrap_or(0.0), change.packets.unwrap_or(0));
    // An iteration that the clock cuts short has fewer packets than it asks for.
    if noise > NOISY_POPULATIONS.max(tolerance) && !ran_out_of_time {
        warnings.push(format!(
            "the populations have a noise of {:.0}%, which the error bars leave out; raise physics.iteration_packets \
             above {packets}",
            100.0 * noise
        ));
    }
    warnings
}
