//! How sums over rings around the z axis are drawn: per volume, in bins that hold enough packets.

use std::f64::consts::TAU;

use super::axes::{WavelengthUnit, fitted_to};
use super::notation::counted;
use super::radial::distinct;
use super::{Ink, Map, Panel, Plot, edges_around};
use crate::error::Result;
use crate::numerics::sort_by_number;
use crate::results::{FEWEST_FOR_MAP, effective_packets};
use crate::tables::Table;

/// The packets that a bin of a map should hold, which leave it a noise of 20%.
const BIN_PACKETS: f64 = 25.0;
/// The bands of latitude that a shell should have packets for, and the most. They are odd, so that one lies on the equator.
const BANDS: [usize; 2] = [5, 31];

struct Ring {
    row: usize,
    /// Of its centre.
    radius: f64,
    cosine: f64,
    energy: f64,
    variance: f64,
    volume: f64,
}

/// The rings of a table from the star outwards, with the edges of their columns and rows.
fn rings(table: &Table) -> Result<(Vec<Ring>, [Vec<f64>; 2])> {
    let (across, up) = (table.floats("cylindrical_radius")?, table.floats("z")?);
    let (energies, packets) = (table.floats("energy")?, table.floats("packets")?);
    let edges = [&across, &up].map(|centres| edges_around(&distinct(centres).0));
    let side = edges[0].get(1).map_or(0.0, |second| second - edges[0][0]);
    // A table from an earlier version has neither of these.
    let (errors, volumes) = (table.floats("energy_error").ok(), table.floats("volume").ok());
    let ring = |row: usize| Ring {
        row,
        radius: across[row].hypot(up[row]),
        cosine: up[row] / across[row].hypot(up[row]),
        energy: energies[row],
        variance: errors
            .as_ref()
            .map_or(energies[row].powi(2) / packets[row].max(1.0), |all| all[row].powi(2)),
        volume: volumes.as_ref().map_or(TAU * across[row] * side * side, |all| all[row]),
    };
    let mut rings: Vec<Ring> = (0..table.rows()).map(ring).collect();
    sort_by_number(&mut rings, |ring| ring.radius);
    Ok((rings, edges))
}

fn packets_in(rings: &[Ring]) -> f64 {
    effective_packets(
        rings.iter().map(|ring| ring.energy).sum(),
        rings.iter().map(|ring| ring.variance).sum(),
    )
}

/// The energy per volume at each ring, by its row.
///
/// Rings near the axis are small and catch few packets. So they are merged into spherical shells, and those
/// that are not round are cut into bands of equal solid angle.
fn densities(rings: &[Ring], side: f64) -> Vec<f64> {
    let (mut densities, mut rest) = (vec![f64::NAN; rings.len()], rings);
    let enough = BIN_PACKETS * BANDS[0] as f64;
    // Beyond the outermost packet nothing is known.
    let last = rings.iter().rfind(|ring| ring.energy > 0.0).map_or(0.0, |ring| ring.radius);
    rest = &rest[..rest.partition_point(|ring| ring.radius <= last)];
    while let Some(first) = rest.iter().find(|ring| ring.volume > 0.0) {
        let ends = (1..)
            .map(|steps| rest.partition_point(|ring| ring.radius <= first.radius + f64::from(steps) * side));
        let end = ends.take(rings.len()).find(|&end| end == rest.len() || packets_in(&rest[..end]) >= enough);
        let shell;
        (shell, rest) = rest.split_at(end.unwrap_or(rest.len()));
        let bands = ((packets_in(shell) / BIN_PACKETS) as usize | 1).min(BANDS[1]);
        let band = |ring: &Ring| ((0.5 * (ring.cosine + 1.0) * bands as f64) as usize).min(bands - 1);
        let mut sums = vec![[0.0; 2]; bands];
        for ring in shell {
            let [energy, volume] = &mut sums[band(ring)];
            (*energy, *volume) = (*energy + ring.energy, *volume + ring.volume);
        }
        let whole = [0, 1].map(|column| sums.iter().map(|sum| sum[column]).sum());
        let is_round = is_round(&sums, whole, packets_in(shell));
        for ring in shell.iter().filter(|ring| ring.volume > 0.0) {
            let [energy, volume] = if is_round { whole } else { sums[band(ring)] };
            densities[ring.row] = if energy > 0.0 { energy / volume } else { f64::NAN };
        }
    }
    densities
}

/// Whether the energy and volume of each band agree with those of the `whole` shell, which holds `packets`.
///
/// The limit on χ² is wide, since the rare packets of a stratified launch scatter by more than Poisson's law.
fn is_round(bands: &[[f64; 2]], whole: [f64; 2], packets: f64) -> bool {
    let term =
        |[energy, volume]: &[f64; 2]| (energy / whole[0] - volume / whole[1]).powi(2) * whole[1] / volume;
    let chi_squared = packets * bands.iter().filter(|band| band[1] > 0.0).map(term).sum::<f64>();
    chi_squared < 30.0 + 3.0 * bands.len() as f64
}

/// The `energy` of a table of rings per volume, as a map whose bar has this title.
pub(super) fn per_volume(table: &Table, bar: &str) -> Result<Panel> {
    let (rings, [across, up]) = rings(table)?;
    ensure!(across.len() > 1, "the map has no rings");
    let values = densities(&rings, across[1] - across[0]);
    let panel = Panel::new("From the z axis (R*)", "z (R*)").equal_axes();
    Ok(panel.map(Map::new(bar, across, up, values).log()).circle(1.0, Ink::BLACK.thin()))
}

/// Where escaping line light was last emitted, and how much of it formed inside each radius.
pub(super) fn line_map(table: &Table) -> Result<Plot> {
    let (mut rings, _) = rings(table)?;
    rings.retain(|ring| ring.energy > 0.0);
    if let Ok(radii) = table.floats("mean_radius") {
        rings.iter_mut().for_each(|ring| ring.radius = radii[ring.row]);
        sort_by_number(&mut rings, |ring| ring.radius);
    }
    let beyond = table.metadata_number("windlight.energy_beyond").unwrap_or(0.0);
    let (total, packets) = (beyond + rings.iter().map(|ring| ring.energy).sum::<f64>(), packets_in(&rings));
    let (mut radii, mut shares, mut inside) = (Vec::new(), Vec::new(), 0.0);
    for ring in &rings {
        radii.extend([ring.radius; 2]);
        shares.extend([inside / total, (inside + ring.energy) / total]);
        inside += ring.energy;
    }
    // The binomial error, which Laplace's rule keeps from vanishing at either end.
    let error = |share: &f64| {
        let share = (share * packets + 1.0) / (packets + 2.0);
        (share * (1.0 - share) / (packets + 3.0)).sqrt()
    };
    let errors: Vec<f64> = shares.iter().map(error).collect();
    let growth = fitted_to(Panel::new("Radius (R*)", "Share formed inside this radius"), &radii)
        .errors("±1σ", &radii, &shares, &errors, Ink::nth(0))
        .line("", &radii, &shares, Ink::nth(0))
        .y_range(0.0, 1.02);
    let [min, max] = ["windlight.wavelength_min", "windlight.wavelength_max"]
        .map(|key| table.metadata_number(key).unwrap_or(f64::NAN));
    let logged = counted(table.floats("packets")?.iter().sum::<f64>() as u64, "packet");
    let title =
        format!("Where the line light from {} forms, by {logged}", WavelengthUnit::of(table).range(min, max));
    if packets < FEWEST_FOR_MAP {
        return Ok(Plot::new(&title, vec![growth.title("Too few packets for a map")]));
    }
    Ok(Plot::new(&title, vec![per_volume(table, "Logged line light (erg/s per R*³)")?, growth])
        .columns(2)
        .size(760, 340))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mesh::even_directions;
    use crate::results::RingMap;

    /// Light that falls as r⁻² from 1 to 5 R*, squeezed towards the equator by `flattening`.
    fn map(flattening: f64) -> (Vec<Ring>, Vec<f64>) {
        let mut map = RingMap::new(5.0, 5.0);
        for step in 0..200 {
            for direction in even_directions(200) {
                let direction = (direction * glam::DVec3::new(1.0, 1.0, flattening)).normalize();
                map.add((direction * (1.01 + 0.02 * f64::from(step))).into(), 1.0);
            }
        }
        let (rings, _) = rings(&map.into_table()).unwrap();
        let densities = densities(&rings, 0.1);
        (rings, densities)
    }

    #[test]
    fn a_round_wind_is_mapped_round_and_a_disc_flat() {
        let (rings, densities) = map(1.0);
        for ring in rings.iter().filter(|ring| (1.2..4.9).contains(&ring.radius)) {
            // 10,000 packets lie in each unit of radius.
            let ratio = densities[ring.row] * 2.0 * TAU * ring.radius.powi(2) / 1e4;
            assert!((0.65..1.5).contains(&ratio), "{ratio} at r = {}, cos θ = {}", ring.radius, ring.cosine);
        }
        let (rings, densities) = map(0.1);
        let at = |cosine: f64| {
            let ring = rings.iter().find(|ring| ring.radius > 3.0 && (ring.cosine - cosine).abs() < 0.02);
            densities[ring.unwrap().row].max(0.0)
        };
        assert!(at(0.0) > 30.0 * at(0.7));
    }
}
