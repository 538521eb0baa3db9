//! The mass-loss rate that a star can drive, from the global energy balance of its wind (Abbott & Lucy 1985).

use super::{Measurement, Run};
use crate::error::Result;
use crate::run::Simulation;
use crate::tables::{Table, brief_number};
use crate::units::Units;
use crate::units::constants::{SOLAR_MASS, YEAR};

/// d ln(work done/work needed)/d ln Ṁ is near −α. It starts at the first value, and stays between the others.
const FIRST_SLOPE: f64 = -0.55;
const SLOPES: [f64; 2] = [-1.5, -0.15];
/// A step in ln Ṁ is at most the first. One below the second is too short to measure the slope, and is the last.
const LONGEST_STEP: f64 = 2.3;
const LAST_STEP: f64 = 0.1;
const MOST_RUNS: usize = 10;

/// The mass-loss rate at which radiation does the work that the wind needs, from
/// [`Simulation::driven_mass_loss_rate`].
///
/// That is Σ m g_r v_r = Σ m (GM/r² + v dv/dr) v_r over all cells, whose right side is ½ Ṁ (v∞² + v_esc²) for a
/// whole wind (Abbott & Lucy 1985). The velocity law is given, and the force need not balance at each radius.
#[derive(Clone)]
pub struct MassLoss {
    rate: Measurement,
    steps: Table,
    run: Run,
}

impl MassLoss {
    /// The rate in M☉/yr. Its error is the noise of the packets, and leaves out that of iterated populations.
    pub fn rate(&self) -> Measurement {
        self.rate
    }

    /// One row for each run, with its `mass_loss_rate`, and the `work_ratio` of what is done over what is needed.
    pub fn steps(&self) -> Table {
        self.steps.clone()
    }

    /// The last run, whose rate is within 10% of the result. It has the table of forces, and the warnings.
    pub fn run(&self) -> Run {
        self.run.clone()
    }
}

/// The work of the radiation over that which lifts and accelerates the wind, and its error.
fn work_ratio(run: &Run) -> Result<[f64; 2]> {
    let force = run.force()?;
    let momenta = Vec::from_iter(
        force.floats("mass")?.iter().zip(force.floats("v_r")?).map(|(mass, speed)| mass * speed),
    );
    let powers =
        |column: &str| force.floats(column).map(|all| all.into_iter().zip(&momenta).map(|(g, p)| g * p));
    let needed: f64 = powers("gravity")?.chain(powers("inertia")?).sum();
    // One packet pushes many cells, so their errors are not independent. That of its own work bounds the rest.
    let error = powers("g_r_error")?.fold(run.summary().floats("work_on_wind_error")?[0], f64::hypot);
    Ok([powers("g_r")?.sum::<f64>() / needed, error / needed])
}

impl Simulation {
    /// Varies the mass-loss rate of a velocity law until radiation does the work that its wind needs.
    ///
    /// It takes a few runs with the table of forces, from the model's own rate. The star needs its
    /// [`log_g`](crate::Star::log_g), and a real wind needs [`blanketing`](Self::blanketing).
    pub fn driven_mass_loss_rate(&self) -> Result<MassLoss> {
        ensure!(
            self.model.star().log_g.is_some(),
            "the mass-loss rate depends on the star's gravity; give star.log_g"
        );
        let start = self.model.spec().given_mass_loss_rate().filter(|rate| *rate > 0.0).ok_or_else(|| {
            input_error!(
                "the mass-loss rate is varied from model.mass_loss_rate; give a velocity law with one above 0"
            )
        })?;
        let mut base = self.force_table(true);
        base.storage = Default::default();
        let (mut rate, mut slope, mut rows) =
            (start * YEAR / SOLAR_MASS, FIRST_SLOPE, Vec::<[f64; 3]>::new());
        while rows.len() < MOST_RUNS {
            let run = base.with_model(self.model.clone().mass_loss_rate(rate.msun_per_yr()))?.run()?;
            let [ratio, error] = work_ratio(&run)?;
            ensure!(
                ratio > 0.0,
                "radiation does no work on this wind; it needs lines or electrons, and an outflow"
            );
            if let Some([earlier_rate, earlier_ratio, _]) = rows.last() {
                slope =
                    ((ratio / earlier_ratio).ln() / (rate / earlier_rate).ln()).clamp(SLOPES[0], SLOPES[1]);
            }
            rows.push([rate, ratio, error]);
            let step = (-ratio.ln() / slope).clamp(-LONGEST_STEP, LONGEST_STEP);
            rate *= step.exp();
            if step.abs() < LAST_STEP {
                let column = |index: usize| rows.iter().map(|row| row[index]).collect();
                let steps = Table::new("mass_loss")
                    .float("mass_loss_rate", "solMass / yr", column(0))
                    .float("work_ratio", "", column(1))
                    .float("work_ratio_error", "", column(2));
                // The slope of the last step may be a third off.
                let error = rate * (error / (ratio * slope)).hypot(step / 3.0);
                return Ok(MassLoss {
                    rate: Measurement { value: rate, error, unit: "Msun/yr" },
                    steps,
                    run,
                });
            }
        }
        let [rate, ratio, error] = rows[MOST_RUNS - 1].map(brief_number);
        Err(input_error!(
            "no mass-loss rate was found in {MOST_RUNS} runs; at {rate} Msun/yr radiation does {ratio} ± {error} times \
             the work that the wind needs. Check star.log_g and the terminal velocity, or raise run.packets"
        ))
    }
}
