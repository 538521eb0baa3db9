//! The table of the radiative acceleration.

use crate::run::Outcome;
use crate::tables::Table;
use crate::transport::AcceleratedCell;

const ACCELERATION: &str = "cm / s2";
const POWER_PER_MASS: &str = "erg / (s g)";
const TERMS: [&str; 6] = ["g_r", "g_theta", "g_phi", "g_lines", "g_electrons", "g_continuum"];

impl Outcome {
    pub(super) fn force_table(&self, rows: &[AcceleratedCell]) -> Table {
        let wind = &self.simulation.grid.wind;
        let column = |of: &dyn Fn(&AcceleratedCell) -> f64| Vec::from_iter(rows.iter().map(of));
        let centre = |row: &AcceleratedCell| wind.centre(row.cell) / wind.star_radius();
        let mut table = Table::new("force")
            .count("cell", rows.iter().map(|row| row.cell as u64).collect())
            .float("radius", "", column(&|row| centre(row).length()))
            .float("theta", "rad", column(&|row| centre(row).truncate().length().atan2(centre(row).z)))
            .float("phi", "rad", column(&|row| centre(row).y.atan2(centre(row).x)))
            .float("mass", "g", column(&|row| row.mass));
        for (term, name) in TERMS.into_iter().enumerate() {
            table = table.estimates(name, ACCELERATION, rows.iter().map(|row| row.acceleration[term]));
        }
        table = table.estimates("heating", POWER_PER_MASS, rows.iter().map(|row| row.heating));
        table = table.float("cooling", POWER_PER_MASS, column(&|row| row.cooling));
        for (axis, name) in ["v_r", "v_theta", "v_phi"].into_iter().enumerate() {
            table = table.float(name, "cm / s", column(&|row| row.velocity[axis]));
        }
        table = table.float("inertia", ACCELERATION, column(&|row| row.inertia));
        if let Some(log_g) = self.simulation.model.star().log_g {
            let gravity = column(&|row| 10f64.powf(log_g) / centre(row).length_squared());
            table = table.float("gravity", ACCELERATION, gravity);
        }
        table.optional_count("source_row", rows.iter().map(|row| wind.source_row(row.cell)).collect())
    }
}
