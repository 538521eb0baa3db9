//! Whether the error bars of a run can be trusted, and whether it has reached its signal-to-noise.

use crate::run::execution::Outcome;
use crate::run::noise::LEAST_PUMPING_PACKETS;
use crate::tables::brief_number;
use crate::transport::Estimate;
use crate::warning::Advice::{Either, Key, Raise, RaisePacketsTo};
use crate::warning::{Warning, set};

/// With fewer batches than this, error bars are themselves uncertain by over a fifth.
const LEAST_BATCHES: u64 = 12;
/// Above this fraction of a bin, an error of the mesh that outweighs the noise gets a warning.
const MESH_LIMIT: f64 = 0.02;

pub(super) fn check(run: &Outcome, warnings: &mut Vec<Warning>) {
    let continuum = run.continuum();
    let heavy = run.heavy_tails(&run.totals, &continuum);
    if let Some(&first) = heavy.first() {
        let (count, first) = (heavy.len(), brief_number(run.instruments.window.centre(first)));
        warnings.push(warning!(
            "a few packets or rays make the error in {count} of the bins, the first at {first} A, so light \
             may be missing and error bars too small; {}, or set {}, which waits until they have settled",
            Raise("run.packets"),
            Key("run.signal_to_noise")
        ));
    }
    if run.transport.medium.has_fluorescence() && run.totals.packets < LEAST_PUMPING_PACKETS {
        let finding = "light may be missing: what other wavelengths feed to the window has come in few packets, so \
                       its error bars may be too small";
        warnings.push(Warning::Diagnosed(finding.into(), vec![RaisePacketsTo(LEAST_PUMPING_PACKETS)]));
    }
    if run.instruments.has_rays {
        check_integral(run, &continuum, warnings);
    }
    let Some(goal) = run.simulation.settings.run.signal_to_noise else { return };
    let noise = |view| run.worst_noise(&run.totals, &continuum, view);
    let (reached, seen) = (noise(None).recip(), run.views().map(noise).fold(0.0, f64::max).recip());
    if reached < goal {
        warnings.push(warning!("the run stopped at a signal-to-noise of {reached:.1}, short of {goal}"));
    } else if reached >= goal && seen < 0.5 * goal {
        warnings.push(warning!(
            "the goal of the signal-to-noise is for the average over directions, and an observer has only \
             {seen:.1}; {} for more",
            Raise("run.signal_to_noise")
        ));
    }
}

fn check_integral(run: &Outcome, continuum: &[f64], warnings: &mut Vec<Warning>) {
    let enough = run.ray_batching().packets(LEAST_BATCHES).start;
    if run.totals.packets < enough {
        let finding = "the integral has too few batches for sound error bars";
        warnings.push(Warning::Diagnosed(finding.into(), vec![RaisePacketsTo(enough)]));
    }
    let limited = |(error, (luminosity, scale)): (f64, (Estimate, f64))| {
        if error.abs() > 3.0 * luminosity.error { error.abs() / scale } else { 0.0 }
    };
    let bins = |view| {
        run.discretisation_errors(continuum, view).into_iter().zip(run.bins(&run.totals, continuum, view))
    };
    let worst = run.views().flat_map(bins).map(limited).fold(0.0, f64::max);
    if worst > MESH_LIMIT {
        let (percent, packets) = (100.0 * worst, Either("spectrum.method \"packets\"", "`Method::Packets`"));
        warnings.push(warning!(
            "in some bins the error is that of the integral's steps, up to {percent:.0}% of their light, \
             and more packets lower it only slowly; {} has no such error",
            packets
        ));
    }
    if let Some(percent) = run.disagreement(&run.totals).map(|size| 100.0 * size) {
        warnings.push(warning!(
            "the integral differs from its own packets by {percent:.1}% rms, more than the noise: one of \
             them has not yet found all the light of this wind; {}, or {}",
            Raise("run.packets"),
            set("spectrum.method", "\"packets\"")
        ));
    }
}
