//! How the radiative acceleration is drawn: against gravity and inertia, and as maps.

use std::fmt;

use super::drawing::central_range;
use super::notation::figure;
use super::radial::{RadialGroups, distinct};
use super::{Card, Ink, Map, Panel, Plot, edges_around};
use crate::error::Result;
use crate::results::MassLoss;
use crate::tables::Table;

/// A value is drawn if it is this many errors from 0.
const SIGNIFICANT: f64 = 3.0;
/// A part of the force is drawn down to this fraction of the least total.
const FAINTEST_PART: f64 = 1e-2;
/// The grid's interpolation of the velocity can make a lateral force of up to this fraction of the radial one.
const LEAST_LATERAL: f64 = 1e-3;
/// A map may average over blocks of so many cells on a side, if that leaves so many blocks. It takes the smallest that
/// fill in this fraction of the most that any do.
const BLOCK_SIDES: [usize; 6] = [1, 2, 3, 4, 6, 8];
const FEWEST_BLOCKS: usize = 8;
const FILLED: f64 = 0.8;
/// A radial force that spans more than this factor is coloured by its logarithm.
const LINEAR_RANGE: f64 = 30.0;
const LATERAL: [(&str, &str); 2] = [("g_theta", "Polar over radial"), ("g_phi", "Azimuthal over radial")];

/// The mean of a quantity by mass in each radial group, and its error. A mean that noise could give is NaN.
fn significant_means(
    shells: &RadialGroups<'_>,
    masses: &[f64],
    values: &[f64],
    errors: &[f64],
) -> [Vec<f64>; 2] {
    let mean = |rows: &Vec<usize>| {
        let sum = |term: &dyn Fn(usize) -> f64| rows.iter().map(|&row| term(row)).sum::<f64>();
        let mass = sum(&|row| masses[row]);
        let value = sum(&|row| masses[row] / mass * values[row]);
        let error = sum(&|row| (masses[row] / mass * errors.get(row).unwrap_or(&0.0)).powi(2)).sqrt();
        (if value.abs() >= SIGNIFICANT * error { value } else { f64::NAN }, error)
    };
    <(Vec<f64>, Vec<f64>)>::into(shells.rows.iter().map(mean).unzip())
}

fn measured(table: &Table, column: &str) -> Result<[Vec<f64>; 2]> {
    Ok([table.floats(column)?, table.floats(&format!("{column}_error"))?])
}

/// The radial force and its parts, and with gravity also the force over what the flow needs.
fn radial_panels(table: &Table) -> Result<Vec<Panel>> {
    let (shells, masses) = (RadialGroups::of(table)?, table.floats("mass")?);
    let means = |[values, errors]: &[Vec<f64>; 2]| significant_means(&shells, &masses, values, errors);
    let ([total, errors], radii) = (means(&measured(table, "g_r")?), &shells.radii);
    let least =
        total.iter().filter(|force| **force > 0.0).fold(f64::INFINITY, |least, force| least.min(*force));
    let mut panel = shells.axes("Acceleration (cm/s²)").log_y().y_floor(FAINTEST_PART * least);
    panel = panel.errors("", radii, &total, &errors, Ink::GREY).line(
        "radiation",
        radii,
        &total,
        Ink::BLACK.thick(),
    );
    for (index, name) in ["lines", "electrons", "continuum"].into_iter().enumerate() {
        let [part, _] = means(&measured(table, &format!("g_{name}"))?);
        if part.iter().any(|force| *force > FAINTEST_PART * least) {
            panel = panel.line(name, radii, &part, Ink::nth(index));
        }
    }
    let Ok(gravity) = table.floats("gravity") else { return Ok(vec![panel]) };
    let needed =
        gravity.iter().zip(table.floats("inertia")?).map(|(gravity, inertia)| gravity + inertia).collect();
    let [[gravity, _], [needed, _]] = [gravity, needed].map(|values| means(&[values, Vec::new()]));
    panel = panel.line("gravity", radii, &gravity, Ink::GREY.dashed());
    // A flow that slows down by more than gravity in most shells is not steady.
    if 2 * needed.iter().filter(|needed| **needed > 0.0).count() < needed.len() {
        return Ok(vec![panel]);
    }
    panel = panel.line("gravity + inertia", radii, &needed, Ink::nth(3).dashed());
    let [ratio, errors] = [total, errors].map(|all| {
        Vec::from_iter(
            all.iter()
                .zip(&needed)
                .map(|(force, needed)| if *needed > 0.0 { force / needed } else { f64::NAN }),
        )
    });
    let balance = shells.axes("Radiation / (gravity + inertia)").log_y().rule(1.0);
    Ok(vec![panel, balance.errors("", radii, &ratio, &errors, Ink::GREY).line("", radii, &ratio, Ink::BLACK)])
}

/// The plane of r and θ of a spherical mesh, in blocks of cells.
struct Plane<'a> {
    table: &'a Table,
    /// Along r and θ: the distinct coordinates, and which of them each row has.
    axes: &'a [(Vec<f64>, Vec<usize>); 2],
    sides: [usize; 2],
}

impl Plane<'_> {
    fn edges(&self, axis: usize) -> Vec<f64> {
        let mut edges = edges_around(&self.axes[axis].0);
        let last = edges.pop();
        edges.into_iter().step_by(self.sides[axis]).chain(last).collect()
    }

    /// The mean by mass in each block, times the radius to a `power`. One that noise could give is NaN.
    fn averaged(&self, column: &str, power: i32) -> Result<Vec<f64>> {
        let [(radii, shells), (_, cones)] = self.axes;
        let [columns, rows] = [0, 1].map(|axis| self.axes[axis].0.len().div_ceil(self.sides[axis]));
        let ([values, errors], mut sums) = (measured(self.table, column)?, vec![[0.0; 3]; columns * rows]);
        for (row, mass) in self.table.floats("mass")?.into_iter().enumerate() {
            let sum = &mut sums[cones[row] / self.sides[1] * columns + shells[row] / self.sides[0]];
            let weight = mass * radii[shells[row]].powi(power);
            *sum = [sum[0] + mass, sum[1] + weight * values[row], (weight * errors[row]).hypot(sum[2])];
        }
        let mean = |[mass, force, error]: [f64; 3]| {
            if force.abs() >= SIGNIFICANT * error { force / mass } else { f64::NAN }
        };
        Ok(sums.into_iter().map(mean).collect())
    }

    fn panel(&self, title: &str, values: Vec<f64>, is_log: bool) -> Panel {
        let map = Map::new(title, self.edges(0), self.edges(1), values).without_outliers();
        let blocks = match self.sides {
            [1, 1] => String::new(),
            [radial, polar] => format!(", in blocks of {radial} × {polar} cells"),
        };
        Panel::new(&format!("Radius (R*){blocks}"), "Colatitude (°)").log_x().map(if is_log {
            map.log()
        } else {
            map
        })
    }
}

fn fraction_above(values: &[f64], least: f64) -> f64 {
    values.iter().filter(|value| value.abs() > least).count() as f64 / values.len() as f64
}

/// The three components in the plane of r and θ, if the cells are those of a spherical mesh. They are averaged in φ,
/// and over neighbours if single cells are too noisy.
fn maps(table: &Table) -> Result<Vec<Panel>> {
    // The cells of one shell of a mesh differ in the last digits of their coordinates.
    let axis = |column: &str, factor: f64| {
        let rounded = table.floats(column)?.into_iter().map(|value| (1e6 * factor * value).round() / 1e6);
        Result::<_>::Ok(distinct(&Vec::from_iter(rounded)))
    };
    let axes = &[axis("radius", 1.0)?, axis("theta", 1f64.to_degrees())?];
    let counts = [axes[0].0.len(), axes[1].0.len()];
    if counts[0].min(counts[1]) < 2 || counts[0] * counts[1] > 2 * table.rows() {
        return Ok(Vec::new());
    }
    let planes = BLOCK_SIDES.map(|side| Plane {
        table,
        axes,
        sides: counts.map(|count| side.min(count / FEWEST_BLOCKS).max(1)),
    });
    let filled = planes.iter().map(|plane| Ok(fraction_above(&plane.averaged("g_r", 0)?, 0.0)));
    let filled = filled.collect::<Result<Vec<_>>>()?;
    let enough = FILLED * filled.iter().copied().fold(0.0, f64::max);
    let plane = &planes[filled.iter().position(|filled| *filled >= enough).unwrap_or(0)];

    let radial = plane.averaged("g_r", 2)?;
    let [least, most] = central_range(radial.clone());
    let is_log = least > 0.0 && most > LINEAR_RANGE * least;
    let mut panels = vec![plane.panel("Radial × r²/R*² (cm/s²)", radial.clone(), is_log)];
    for (column, title) in LATERAL {
        let ratios = Vec::from_iter(
            plane.averaged(column, 2)?.iter().zip(&radial).map(|(lateral, radial)| lateral / radial),
        );
        // Some cells always pass the test by chance.
        if fraction_above(&ratios, LEAST_LATERAL) > 0.1 {
            panels.push(plane.panel(title, ratios, false));
        }
    }
    Ok(panels)
}

pub(super) fn force(table: &Table) -> Result<Plot> {
    ensure!(table.rows() > 0, "no cell holds gas");
    let panels = [radial_panels(table)?, maps(table)?].concat();
    Ok(Plot::new("The radiative acceleration, averaged by mass; blank where it is within 3σ of 0", panels))
}

impl MassLoss {
    fn in_words(&self) -> String {
        let (rate, error) =
            (figure(self.rate().value, 3), figure(100.0 * self.rate().error / self.rate().value, 2));
        format!("Radiation drives {rate} M☉/yr, with a noise of {error}%")
    }

    /// The force at each radius of the last run, against gravity and inertia.
    pub fn plot(&self) -> Plot {
        Plot::or_reason(self.run().force().and_then(|table| force(&table))).title(&self.in_words())
    }

    pub(crate) fn card(&self) -> Card {
        self.plot().card().warnings(&self.run().diagnostics)
    }
}

impl fmt::Display for MassLoss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.in_words())?;
        self.run().warnings().iter().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
    }
}

debug_as_display!(MassLoss);
shown_as_card!(MassLoss);
