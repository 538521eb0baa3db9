//! How a rotation is drawn: the light curve, the Q–U loop and the dynamic spectrum.

use super::axes::{SpectralAxis, fitted_to};
use super::{Ink, Map, Panel, Plot, Ramp, edges_around, label};
use crate::error::Result;
use crate::observed::quantile;
use crate::results::Spectrum;
use crate::tables::{Table, brief_number};

pub(super) const PHASE: &str = "Rotational phase";
/// The greyscale spans at least this many errors to each side, so that noise stays pale.
const LEAST_GREY_ERRORS: f64 = 10.0;
/// The points in Q and U are joined into a loop if their rms distance from their mean is this many errors.
const LEAST_LOOP_ERRORS: f64 = 3.0;
/// The most dynamic spectra side by side.
const MOST_RINGS: usize = 3;

/// The rows of each observer who has phases.
fn rotations(table: &Table) -> Result<Vec<Table>> {
    let mut start = 0;
    let (phases, observers) = (table.floats("phase")?, table.floats("observer")?);
    let rows: Vec<(f64, f64)> = phases.into_iter().zip(observers).collect();
    let rotation = |rows: &[(f64, f64)]| {
        start += rows.len();
        table.slice(start - rows.len(), rows.len())
    };
    Ok(rows.chunk_by(|a, b| a.0 < b.0 || a.1 == b.1).map(rotation).collect())
}

/// The inclination of a rotation, and its obliquity unless that is 0.
pub(super) fn angles(rows: &Table) -> String {
    let first = |column: &str| rows.slice(0, 1).floats(column).ok()?.pop();
    let inclination = first("inclination").or_else(|| rows.metadata_number("windlight.inclination"));
    let obliquity = first("obliquity")
        .filter(|angle| *angle != 0.0)
        .map(|angle| format!(", β = {}°", brief_number(angle)));
    format!("i = {}°{}", brief_number(inclination.unwrap_or(f64::NAN)), obliquity.unwrap_or_default())
}

/// A column and its errors, times a factor.
fn measured(table: &Table, column: &str, factor: f64) -> Result<[Vec<f64>; 2]> {
    let scaled = |values: Vec<f64>| values.into_iter().map(|value| value * factor).collect();
    // A systematic error is the same at all phases.
    let errors =
        table.floats(&format!("{column}_noise")).or_else(|_| table.floats(&format!("{column}_error")))?;
    Ok([scaled(table.floats(column)?), scaled(errors)])
}

/// Whether the points in Q and U spread well beyond their errors.
fn is_loop(stokes: [&[Vec<f64>; 2]; 2]) -> bool {
    let sums = stokes.map(|[values, errors]| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        [
            values.iter().map(|value| (value - mean).powi(2)).sum::<f64>(),
            errors.iter().map(|it| it * it).sum(),
        ]
    });
    sums[0][0] + sums[1][0] > LEAST_LOOP_ERRORS.powi(2) * (sums[0][1] + sums[1][1])
}

pub(super) fn light_curve(table: &Table) -> Result<Plot> {
    let by_phase = |title: &str| Panel::new(PHASE, title).x_range(-0.03, 1.03);
    let rotations = rotations(table)?;
    let mut panels = vec![
        by_phase("Luminosity over its mean"),
        by_phase(&label("Equivalent width", table.unit("equivalent_width")?)),
    ];
    let is_polarised = table.has("stokes_q");
    let stokes: &[&str] = match rotations.len() {
        _ if !is_polarised => &[],
        1 => &["Polarisation (%)"],
        _ => &["Q/I (%)", "U/I (%)"],
    };
    panels.extend(stokes.iter().map(|title| by_phase(title).rule(0.0)));
    let mut plane = Panel::new("Q/I (%)", "U/I (%)").equal_axes().apart();
    for (index, rows) in rotations.iter().enumerate() {
        let (phases, ink) = (rows.floats("phase")?, Ink::among(index, rotations.len()));
        let mean = rows.floats("luminosity")?.iter().sum::<f64>() / rows.rows() as f64;
        let own = if rotations.len() > 1 { angles(rows) } else { String::new() };
        let mut draw = |place: usize, name: &str, [values, errors]: &[Vec<f64>; 2], ink: Ink| {
            let panel = std::mem::take(&mut panels[place]).error_bars(&phases, values, [&[], errors], ink);
            panels[place] = panel.markers(name, &phases, values, ink);
        };
        draw(0, &own, &measured(rows, "luminosity", mean.recip())?, ink);
        draw(1, "", &measured(rows, "equivalent_width", 1.0)?, ink);
        if !is_polarised {
            continue;
        }
        let (q, u) = (measured(rows, "stokes_q", 100.0)?, measured(rows, "stokes_u", 100.0)?);
        let series = match rotations.len() {
            1 => [(2, "Q/I", &q, ink), (2, "U/I", &u, Ink::nth(1))],
            _ => [(2, "", &q, ink), (3, "", &u, ink)],
        };
        series.into_iter().for_each(|(place, name, measured, ink)| draw(place, name, measured, ink));
        if is_loop([&q, &u]) {
            let [x, y] = [&q[0], &u[0]].map(|values| [values, &values[..1]].concat());
            plane = plane.line("", &x, &y, ink.thin());
        }
        plane = plane.error_bars(&q[0], &u[0], [&q[1], &u[1]], ink).markers("", &q[0], &u[0], ink);
        // The first two phases show where a loop starts, and which way it runs.
        for (phase, mark) in [Ink::BLACK, Ink::GREY].into_iter().enumerate().take(phases.len()) {
            let name = if index == 0 { ["phase 0", "the next"][phase] } else { "" };
            plane = plane.markers(name, &[q[0][phase]], &[u[0][phase]], mark);
        }
    }
    let seen = if let [only] = &rotations[..] { format!(" at {}", angles(only)) } else { String::new() };
    let panels = panels.into_iter().chain(is_polarised.then_some(plane)).collect();
    Ok(Plot::new(&format!("One rotation{seen}"), panels).columns(2).size(900, 250))
}

/// The residuals of a ring of observers as a greyscale, with dark for more absorption, over the mean profile.
pub(super) fn dynamic_spectrum(table: &Table) -> Result<Plot> {
    let rings = rotations(table)?;
    let mut panels = [Vec::new(), Vec::new()];
    for ring in rings.iter().take(MOST_RINGS) {
        let [grey, profile] = greyscale_and_mean(ring)?;
        panels[0].push(if rings.len() > 1 { grey.title(&angles(ring)) } else { grey });
        panels[1].push(profile);
    }
    let title = match &rings[..] {
        [only] => format!("Dynamic spectrum at {}", angles(only)),
        all if all.len() > MOST_RINGS => format!("The first {MOST_RINGS} of {} dynamic spectra", all.len()),
        _ => "Dynamic spectra".into(),
    };
    let plot = Plot::new(&title, panels.concat());
    Ok(if rings.len() > 1 {
        plot.columns(panels[0].len()).size(480 * panels[0].len() as u32, 300)
    } else {
        plot
    })
}

fn greyscale_and_mean(table: &Table) -> Result<[Panel; 2]> {
    let (phases, flux, residual) = (table.floats("phase")?, table.floats("flux")?, table.floats("residual")?);
    let bins = table.floats("observer")?.chunk_by(|a, b| a == b).next().map_or(1, <[f64]>::len);
    // The tables of earlier releases have only the centres of their bins.
    let (row, axis) = (Spectrum::from_table(table.slice(0, bins)), SpectralAxis::of(table));
    let edges =
        axis.positions(&row.edges().or_else(|_| row.floats("wavelength").map(|at| edges_around(&at)))?);

    // Phase is periodic, so the last row is repeated below the first, and the first above the last.
    let rows: Vec<_> = phases.iter().copied().step_by(bins).zip(residual.chunks(bins)).collect();
    let turned =
        |row: Option<&(f64, &[f64])>, turn: f64| row.map(|&(phase, values)| (phase + turn, values.to_vec()));
    let inner = rows.iter().filter_map(|row| turned(Some(row), 0.0));
    let (phases, values): (Vec<_>, Vec<_>) =
        turned(rows.last(), -1.0).into_iter().chain(inner).chain(turned(rows.first(), 1.0)).unzip();
    let noise = quantile(table.floats("flux_error")?.into_iter(), 0.5);
    let reach = residual.iter().fold(LEAST_GREY_ERRORS * noise, |reach: f64, value| reach.max(value.abs()));
    let map = Map::new("Flux − mean profile", edges.clone(), edges_around(&phases), values.concat());
    let grey = Panel::new("", PHASE).map(map.ramp(Ramp::Grey).range(-reach, reach)).y_range(0.0, 1.0);

    let over_ring = |pick: fn(f64, f64) -> f64| -> Vec<f64> {
        (0..bins).map(|bin| flux.iter().skip(bin).step_by(bins).copied().fold(f64::NAN, pick)).collect()
    };
    let (lowest, highest) = (over_ring(f64::min), over_ring(f64::max));
    let middle: Vec<_> = lowest.iter().zip(&highest).map(|(low, high)| 0.5 * (low + high)).collect();
    let half: Vec<_> = lowest.iter().zip(&highest).map(|(low, high)| 0.5 * (high - low)).collect();
    let mean: Vec<_> =
        flux.iter().zip(&residual).take(bins).map(|(flux, residual)| flux - residual).collect();
    let profile = Panel::new(&axis.title(), "Normalised flux")
        .short()
        .rule(1.0)
        .step_errors("range over phase", &edges, &middle, &half, Ink::nth(0))
        .steps("mean", &edges, &mean, Ink::nth(0));
    Ok([grey, profile].map(|panel| fitted_to(panel, &edges)))
}
