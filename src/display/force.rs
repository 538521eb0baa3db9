//! How the radiative acceleration is drawn: against gravity and inertia, and as maps.

use std::fmt;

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

/// The three components in the plane of r and θ, if the cells are those of a spherical mesh. They are averaged in φ.
fn maps(table: &Table) -> Result<Vec<Panel>> {
    // The cells of one shell of a mesh differ in the last digits of their coordinates.
    let axis = |column: &str, factor: f64| {
        let rounded = table.floats(column)?.into_iter().map(|value| (1e6 * factor * value).round() / 1e6);
        Result::<_>::Ok(distinct(&Vec::from_iter(rounded)))
    };
    let ((radii, shells), (angles, cones)) = (axis("radius", 1.0)?, axis("theta", 1f64.to_degrees())?);
    let places = radii.len() * angles.len();
    if angles.len() < 2 || radii.len() < 2 || places > 2 * table.rows() {
        return Ok(Vec::new());
    }
    let masses = table.floats("mass")?;
    let averaged = |column: &str| {
        let ([values, errors], mut sums) = (measured(table, column)?, vec![[0.0; 3]; places]);
        for (row, mass) in masses.iter().enumerate() {
            let sum = &mut sums[cones[row] * radii.len() + shells[row]];
            *sum = [sum[0] + mass, sum[1] + mass * values[row], (mass * errors[row]).hypot(sum[2])];
        }
        let mean = |[mass, force, error]: [f64; 3]| {
            if force.abs() >= SIGNIFICANT * error { force / mass } else { f64::NAN }
        };
        Result::<_>::Ok(Vec::from_iter(sums.into_iter().map(mean)))
    };
    let radial = averaged("g_r")?;
    let panel = |map: Map| Panel::new("Radius (R*)", "Colatitude (°)").log_x().map(map.without_outliers());
    let map =
        |title: &str, values: Vec<f64>| Map::new(title, edges_around(&radii), edges_around(&angles), values);
    let scaled = radial.iter().zip(radii.iter().cycle()).map(|(force, radius)| force * radius * radius);
    let mut panels = vec![panel(map("Radial × r²/R*² (cm/s²)", scaled.collect()))];
    for (column, title) in LATERAL {
        let ratios =
            Vec::from_iter(averaged(column)?.iter().zip(&radial).map(|(lateral, radial)| lateral / radial));
        // Some cells always pass the test by chance.
        if 10 * ratios.iter().filter(|ratio| ratio.abs() > LEAST_LATERAL).count() > places {
            panels.push(panel(map(title, ratios)));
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
