//! The energy of packets, summed over rings around the z axis.

use std::f64::consts::TAU;

use crate::tables::Table;

/// The number of rings from the axis to the edge of a map. It has twice as many along the axis.
const MAP_CELLS: usize = 50;
/// The strips in which the volume of a ring is summed.
const STRIPS: usize = 16;
/// With fewer packets of equal energy than this, a map would show only their noise.
pub(crate) const FEWEST_FOR_MAP: f64 = 250.0;

/// The number of equal packets that have the relative noise of a sum with this variance.
pub(crate) fn effective_packets(energy: f64, variance: f64) -> f64 {
    if variance > 0.0 { energy / variance * energy } else { 0.0 }
}

/// Lengths are in stellar radii.
pub(crate) struct RingMap {
    radius: f64,
    outer_radius: f64,
    packets: Vec<u64>,
    energy: Vec<f64>,
    variance: Vec<f64>,
    /// The sum of energy times distance from the centre.
    moment: Vec<f64>,
}

impl RingMap {
    /// A map out to `radius`, in a wind that ends at `outer_radius`.
    pub(crate) fn new(radius: f64, outer_radius: f64) -> Self {
        let cells = 2 * MAP_CELLS * MAP_CELLS;
        let [energy, variance, moment] = [(); 3].map(|()| vec![0.0; cells]);
        Self { radius, outer_radius, packets: vec![0; cells], energy, variance, moment }
    }

    fn side(&self) -> f64 {
        self.radius / MAP_CELLS as f64
    }

    /// Counts a packet, unless it is off the map.
    pub(crate) fn add(&mut self, [x, y, z]: [f64; 3], energy: f64) {
        let across = x.hypot(y);
        if self.radius < self.outer_radius && across.max(z.abs()) > self.radius {
            return;
        }
        let column = ((across / self.side()) as usize).min(MAP_CELLS - 1);
        let row = ((z / self.side() + MAP_CELLS as f64) as usize).min(2 * MAP_CELLS - 1);
        let ring = row * MAP_CELLS + column;
        self.packets[ring] += 1;
        self.energy[ring] += energy;
        self.variance[ring] += energy * energy;
        self.moment[ring] += energy * across.hypot(z);
    }

    pub(super) fn total(&self) -> f64 {
        self.energy.iter().sum()
    }

    pub(super) fn effective_packets(&self) -> f64 {
        effective_packets(self.total(), self.variance.iter().sum())
    }

    /// The volume of the ring with this centre, less what lies in the star or beyond the wind.
    fn volume(&self, across: f64, z: f64) -> f64 {
        let side = self.side();
        let squares = [across - 0.5 * side, across + 0.5 * side].map(|edge| edge * edge);
        let area = |strip: usize| {
            let z = z + side * ((strip as f64 + 0.5) / STRIPS as f64 - 0.5);
            let (inner, outer) = (1.0 - z * z, self.outer_radius.powi(2) - z * z);
            0.5 * TAU * (squares[1].min(outer) - squares[0].max(inner)).max(0.0)
        };
        (0..STRIPS).map(area).sum::<f64>() * side / STRIPS as f64
    }

    pub(crate) fn into_table(self) -> Table {
        let centre = |index: usize| (index as f64 + 0.5) * self.side();
        let (across, z) =
            (|ring: usize| centre(ring % MAP_CELLS), |ring: usize| centre(ring / MAP_CELLS) - self.radius);
        let column = |of: &dyn Fn(usize) -> f64| (0..self.energy.len()).map(of).collect();
        let radii = self
            .moment
            .iter()
            .zip(&self.energy)
            .map(|(moment, energy)| (*energy > 0.0).then(|| moment / energy));
        Table::new("line_map")
            .float("cylindrical_radius", "", column(&across))
            .float("z", "", column(&z))
            .count("packets", self.packets.clone())
            .float("energy", "erg/s", self.energy.clone())
            .float("energy_error", "erg/s", column(&|ring| self.variance[ring].sqrt()))
            .optional_float("mean_radius", "", radii.collect())
            .float("volume", "", column(&|ring| self.volume(across(ring), z(ring))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rings_fill_the_wind() {
        let volume: f64 = RingMap::new(3.0, 3.0).into_table().floats("volume").unwrap().iter().sum();
        assert!((volume / (2.0 * TAU / 3.0 * 26.0) - 1.0).abs() < 1e-5, "{volume}");
    }
}
