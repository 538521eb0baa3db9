//! The plots of the validation tables.

use super::depths::statistics;
use super::slices::PIXELS;
use crate::display::{Ink, Map, Panel, Plot, ROUNDING, edges_around};
use crate::error::Result;
use crate::numerics::sort_by_number;
use crate::tables::Table;

const RADIUS: &str = "Radius (R*)";
const RATIO: &str = "Exact τ / grid τ − 1";
const HISTOGRAM_BINS: usize = 40;

/// The rows of each value of a text column, in their order.
fn groups(table: &Table, column: &str) -> Result<Vec<(String, Table)>> {
    let values = table.texts(column)?;
    let mut names = values.clone();
    names.dedup();
    names
        .into_iter()
        .map(|name| Ok((name.clone(), table.filter(values.iter().map(|value| *value == name).collect())?)))
        .collect()
}

fn name_of(model: &str) -> &'static str {
    match model {
        "beta" => "β law",
        "homologous" => "Homologous flow",
        _ => "",
    }
}

/// The plot of the models in which `column` differs from `ideal`. The title names the others.
fn unless_exact(
    title: &str,
    table: &Table,
    (column, ideal): (&str, f64),
    panels: &dyn Fn(&Table) -> Result<Vec<Panel>>,
) -> Result<Plot> {
    let (mut drawn, mut title) = (Vec::new(), title.to_string());
    for (model, rows) in groups(table, "model")? {
        if !rows.floats(column)?.iter().all(|value| (value - ideal).abs() < ROUNDING) {
            drawn.extend(panels(&rows)?);
        } else if name_of(&model).is_empty() {
            title += ": all below 10⁻⁵";
        } else {
            title += &format!(" ({}: all below 10⁻⁵)", name_of(&model).to_lowercase());
        }
    }
    Ok(Plot::new(&title, drawn))
}

/// One panel for each model, to which `add` adds each scheme.
fn by_model(
    table: &Table,
    axes: &Panel,
    add: impl Fn(Panel, &str, &Table, Ink) -> Result<Panel>,
) -> Result<Vec<Panel>> {
    let panel = |(model, rows): (String, Table)| {
        let mut schemes = groups(&rows, "scheme")?.into_iter();
        schemes.try_fold(axes.clone().title(name_of(&model)), |panel, (scheme, rows)| {
            // The paper's scheme is drawn first, and shows from under the other where they agree.
            let ink = if scheme == "paper" { Ink::nth(4).thick() } else { Ink::nth(0) };
            add(panel, &format!("{scheme} scheme"), &rows, ink)
        })
    };
    groups(table, "model")?.into_iter().map(panel).collect()
}

pub(super) fn ratio_histograms(samples: &Table) -> Result<Plot> {
    let panels = |samples: &Table| {
        by_model(samples, &Panel::new(RATIO, "Share of the resonances"), |panel, name, rows, ink| {
            let errors: Vec<f64> = rows.floats("ratio")?.iter().map(|ratio| ratio - 1.0).collect();
            let reach = 8.0 * statistics(errors.iter().map(|error| error.abs()))[1].max(1e-12);
            let edges: Vec<f64> = (0..=HISTOGRAM_BINS)
                .map(|edge| reach * (2.0 * edge as f64 / HISTOGRAM_BINS as f64 - 1.0))
                .collect();
            let share = |bin: &[f64]| {
                errors.iter().filter(|error| (bin[0]..bin[1]).contains(error)).count() as f64
                    / errors.len() as f64
            };
            Ok(panel.steps(name, &edges, &edges.windows(2).map(share).collect::<Vec<_>>(), ink))
        })
    };
    unless_exact("Errors of the Sobolev depth", samples, ("ratio", 1.0), &panels)
}

pub(super) fn ratio_by_radius(samples: &Table) -> Result<Plot> {
    let panels = |samples: &Table| {
        by_model(samples, &Panel::new(RADIUS, "Median error of τ").log_y(), |panel, name, rows, ink| {
            let mut pairs: Vec<(f64, f64)> =
                rows.floats("radius")?.into_iter().zip(rows.floats("ratio")?).collect();
            sort_by_number(&mut pairs, |it| it.0);
            let bins = pairs.chunks(pairs.len().div_ceil(HISTOGRAM_BINS).max(1));
            let (radii, errors): (Vec<f64>, Vec<f64>) = bins
                .map(|bin| (bin[bin.len() / 2].0, statistics(bin.iter().map(|pair| (pair.1 - 1.0).abs()))[1]))
                .unzip();
            Ok(panel.line(name, &radii, &errors, ink))
        })
    };
    unless_exact("Errors of the Sobolev depth by radius", samples, ("ratio", 1.0), &panels)
}

pub(super) fn velocity_error(table: &Table) -> Result<Plot> {
    let panels = |table: &Table| {
        by_model(table, &Panel::new(RADIUS, "|Δv| / |v|").log_y(), |panel, name, rows, ink| {
            let radii = rows.floats("radius")?;
            let panel = panel.line(&format!("{name}, mean"), &radii, &rows.floats("mean_error")?, ink);
            Ok(panel.markers(&format!("{name}, greatest"), &radii, &rows.floats("max_error")?, ink))
        })
    };
    unless_exact("Errors of the interpolated velocity", table, ("max_error", 0.0), &panels)
}

pub(super) fn slices(table: &Table) -> Result<Plot> {
    let edges = edges_around(&table.floats("x")?[..PIXELS]);
    let of_tau = table.floats("r_tau")?.iter().map(|ratio| (ratio - 1.0).abs()).collect();
    let panel = |(title, errors): (&str, Vec<f64>)| {
        let map = Map::new("", edges.clone(), edges.clone(), errors).log().range(ROUNDING, 1.0);
        Panel::new("x (R*)", "z (R*)").title(title).equal_axes().map(map).circle(1.0, Ink::BLACK.thin())
    };
    let panels =
        [("|Δv| / |v|", table.floats("velocity_error")?), ("|Exact τ / grid τ − 1| along a radius", of_tau)];
    Ok(Plot::new("Errors of the grid in the plane y = 0", panels.map(panel).into()).columns(2).size(900, 320))
}

fn chi_squared_per_bin(rows: &Table) -> Result<f64> {
    Ok(rows.floats("chi_squared")?.iter().sum::<f64>() / rows.rows() as f64)
}

pub(super) fn spectra(table: &Table) -> Result<Plot> {
    let x = "Vacuum wavelength (Å)";
    let spectra = by_model(table, &Panel::new(x, "Luminosity / photosphere"), |panel, name, rows, ink| {
        let wavelengths = rows.floats("wavelength")?;
        let name = format!("{name}, χ² = {:.2} per bin", chi_squared_per_bin(rows)?);
        let panel = panel.line(&name, &wavelengths, &rows.floats("interpolated")?, ink);
        Ok(if ink == Ink::nth(0) {
            panel.line("analytic", &wavelengths, &rows.floats("analytic")?, Ink::BLACK.thin())
        } else {
            panel
        })
    })?;
    let differences =
        by_model(table, &Panel::new(x, "Difference").short().rule(0.0), |panel, _, rows, ink| {
            let (wavelengths, difference) = (rows.floats("wavelength")?, rows.floats("difference")?);
            let panel = panel.errors("", &wavelengths, &difference, &rows.floats("difference_error")?, ink);
            Ok(panel.line("", &wavelengths, &difference, ink).title(""))
        })?;
    let mut panels = Vec::new();
    for ((spectrum, difference), (_, rows)) in
        spectra.into_iter().zip(differences).zip(groups(table, "model")?)
    {
        panels.push(spectrum);
        // A difference is drawn if it exceeds its noise by 4σ in χ².
        for (_, rows) in groups(&rows, "scheme")? {
            if chi_squared_per_bin(&rows)? > 1.0 + 4.0 * (2.0 / rows.rows() as f64).sqrt() {
                panels.push(difference);
                break;
            }
        }
    }
    Ok(Plot::new("Interpolated against analytic velocities", panels))
}

pub(super) fn convergence(table: &Table) -> Result<Plot> {
    let mut panels = Vec::new();
    for (column, title) in [("velocity", "Mean |Δv| / |v|"), ("tau", "rms error of τ")] {
        let axes = Panel::new("Cells per axis", title).log_x().log_y();
        panels.extend(by_model(table, &axes, |panel, name, rows, ink| {
            let (cells, errors) = (rows.floats("cells")?, rows.floats(&format!("{column}_error"))?);
            let name = format!("{name}, order {:.2}", rows.floats(&format!("{column}_order"))?[0]);
            Ok(panel.line(&name, &cells, &errors, ink).markers("", &cells, &errors, ink).title(""))
        })?);
    }
    Ok(Plot::new("Convergence of the β law beyond 1.5 R*", panels).columns(2))
}

pub(super) fn candidates(table: &Table) -> Result<Plot> {
    let (means, published) = (table.floats("mean")?, table.floats("published")?[0]);
    let ends = [0.5, means.len() as f64 + 0.5];
    let axes = Panel::new("Candidate", "Mean R_τ").whole_x().y_range(0.85, 1.05);
    let mut panel = axes.line("published", &ends, &[published; 2], Ink::GREY);
    for (index, (name, mean)) in table.texts("candidate")?.iter().zip(means).enumerate() {
        let label = format!("{}: {name}, {mean:.3}", index + 1);
        panel = panel.markers(&label, &[index as f64 + 1.0], &[mean], Ink::nth(index));
    }
    Ok(Plot::new("Possible causes of the published R_τ of homologous flow", vec![panel]))
}
