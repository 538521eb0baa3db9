//! The Voronoi cells of scattered points, and their exact volumes within the wind.

use glam::DVec3;

use super::overlap::cone_in_ball;
use super::points::Points;
use super::polyhedron::{Polyhedron, PolyhedronFace, TOLERANCE};
use crate::machine::in_parallel;
use crate::numerics::parallel;

// These change the cost, and the volumes only by rounding.

/// How many neighbours cut a cell before its corners are checked one by one.
const FIRST_CUTS: usize = 40;
/// So many cells are made in a row, each with a guess of its size from the one before.
const RUN: usize = 256;

impl Points {
    /// Makes `cell` that of a point, within a cube that holds the ball of `radius`, with the point as its origin.
    /// `reach` is a guess of how far its first cuts are, and becomes one for the next point.
    fn carve(&self, cell: &mut Polyhedron, reach: &mut f64, point: usize, radius: f64) {
        // The odd size keeps the cube's faces off those of a lattice of points.
        let (site, half) = (self.positions[point], DVec3::splat(1.012_345_678_9 * radius));
        cell.reset(-half - site, half - site);
        let squared = |other: usize| self.positions[other].distance_squared(site);
        let mut neighbours: Vec<(usize, f64)> =
            self.within(site, *reach).map(|it| (it, squared(it))).collect();
        if neighbours.len() < FIRST_CUTS / 2 {
            neighbours = self.neighbours(site, FIRST_CUTS);
            *reach = neighbours[neighbours.len() - 1].1.sqrt();
        }
        neighbours.sort_unstable_by_key(|it| it.1.to_bits());
        let safe = 0.25 * neighbours.get(FIRST_CUTS).map_or(*reach * *reach, |it| it.1);
        neighbours.truncate(FIRST_CUTS);
        *reach = 2.0 * safe.sqrt() * (FIRST_CUTS as f64 / neighbours.len() as f64).cbrt();
        for &(other, _) in neighbours.iter().filter(|it| it.0 != point) {
            cell.cut(self.positions[other] - site);
        }
        // A convex cell is finished once no corner is nearer to another point.
        let mut unchecked = 0;
        while let Some((number, corner)) = cell.next_corner(unchecked) {
            unchecked = number + 1;
            if corner.length_squared() > safe {
                let rival = self.positions[self.nearest(site + corner)] - site;
                if rival != DVec3::ZERO && !cell.is_cut_by(rival) {
                    cell.cut(rival);
                }
            }
        }
    }

    fn volume(&self, cell: &mut Polyhedron, reach: &mut f64, point: usize, shell: [f64; 2]) -> f64 {
        self.carve(cell, reach, point, shell[1]);
        let site = self.positions[point];
        let reach = cell.corners().map(DVec3::length_squared).fold(0.0, f64::max).sqrt();
        let within = |radius: f64| -> f64 {
            if site.length() - reach >= radius {
                return 0.0;
            }
            if cell.corners().all(|corner| (corner + site).length_squared() <= radius * radius) {
                return cell.volume();
            }
            let outward = site.normalize_or_zero();
            if cell.corners().all(|corner| (corner + site).dot(outward) >= radius) {
                return 0.0;
            }
            let part = |mut face: PolyhedronFace| {
                face.corners.iter_mut().for_each(|corner| *corner += site);
                cone_in_ball(face.normal, &face.corners, radius)
            };
            // What is left of a cell that only comes close to the sphere is rounding error.
            Some(cell.faces().into_iter().map(part).sum())
                .filter(|&it| it > 1e-14 * radius.powi(3))
                .unwrap_or(0.0)
        };
        let (inner, outer) = (within(shell[0]), within(shell[1]));
        if outer - inner > 1e-9 * outer { outer - inner } else { 0.0 }
    }

    /// The volume of each point's cell within the `shell`.
    pub fn volumes(&self, shell: [f64; 2]) -> Vec<f64> {
        let threads = rayon::current_thread_index().map(|_| rayon::current_num_threads());
        let of_run = |points: &[u32]| {
            let (mut cell, mut reach) = (Polyhedron::default(), 0.0);
            let volume = |&point: &u32| self.volume(&mut cell, &mut reach, point as usize, shell);
            points.iter().map(volume).collect::<Vec<f64>>()
        };
        let runs = Vec::from_iter(self.order.chunks(RUN));
        let in_pool = || in_parallel(threads, || Ok(parallel::map(&runs, |run| of_run(run))));
        // A worker that waited here could steal a job that asks for these volumes again, and so
        // wait for itself. A plain thread steals nothing.
        let runs: Vec<Vec<f64>> = match std::thread::scope(|scope| scope.spawn(in_pool).join()) {
            Ok(Ok(runs)) => runs,
            _ => self.order.chunks(RUN).map(of_run).collect(),
        };
        let mut volumes = vec![0.0; self.order.len()];
        for (&point, &volume) in self.order.iter().zip(runs.iter().flatten()) {
            volumes[point as usize] = volume;
        }
        volumes
    }

    /// A place in a point's cell that is inside the `shell`, if the point is not and there is one.
    pub fn centre(&self, point: usize, shell: [f64; 2]) -> DVec3 {
        let site = self.positions[point];
        if (shell[0]..=shell[1]).contains(&site.length()) {
            return site;
        }
        let mut cell = Polyhedron::default();
        self.carve(&mut cell, &mut 0.0, point, shell[1]);
        let (faces, inward) = (cell.faces(), site.length() > shell[1]);
        // The place deepest in the shell is a corner, or the foot of the star on a face or an edge.
        let mut places: Vec<DVec3> = cell.corners().map(|corner| corner + site).collect();
        for face in faces.iter().filter(|_| inward) {
            let foot = face.normal * (face.height + face.normal.dot(site));
            let holds =
                |other: &PolyhedronFace| other.normal.dot(foot - site) <= other.height + TOLERANCE * shell[1];
            places.extend(faces.iter().all(holds).then_some(foot));
            for (index, &corner) in face.corners.iter().enumerate() {
                let (p, edge) = (corner + site, face.corners[(index + 1) % face.corners.len()] - corner);
                places.push(
                    p + edge * (-p.dot(edge) / edge.length_squared().max(f64::MIN_POSITIVE)).clamp(0.0, 1.0),
                );
            }
        }
        let inset =
            |place: &DVec3| if inward { shell[1] - place.length() } else { place.length() - shell[0] };
        let Some(deepest) =
            places.into_iter().max_by(|a, b| inset(a).total_cmp(&inset(b))).filter(|it| inset(it) > 0.0)
        else {
            return site;
        };
        let (target, mut ends) = (0.5 * inset(&deepest).min(shell[1] - shell[0]), [site, deepest]);
        for _ in 0..50 {
            let middle = ends[0].midpoint(ends[1]);
            ends[usize::from(inset(&middle) > target)] = middle;
        }
        ends[1]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mesh::Cells;

    #[test]
    fn the_cells_of_cubic_lattices_share_their_cubes_equally() {
        // Up to eight cells meet at a corner, and the turn leaves that to rounding.
        let turn = glam::DMat3::from_axis_angle(DVec3::new(1.0, 2.0, 3.0).normalize(), 0.7);
        let faces = [DVec3::ZERO, 0.5 - 0.5 * DVec3::X, 0.5 - 0.5 * DVec3::Y, 0.5 - 0.5 * DVec3::Z];
        for basis in [&faces[..1], &[DVec3::ZERO, DVec3::splat(0.5)], &faces] {
            let corners =
                (0..729).map(|index| DVec3::from([1, 9, 81].map(|it| f64::from(index / it % 9 - 4))));
            let positions: Vec<DVec3> =
                corners.flat_map(|x| basis.iter().map(move |&it| turn * (x + it))).collect();
            let mut cells = Cells::default();
            positions.iter().for_each(|_| cells.push(1.0, 1.0, DVec3::ZERO));
            let volumes = Points::new(positions.clone(), cells).unwrap().volumes([0.1, 4.0]);
            for (x, volume) in positions.iter().zip(volumes).filter(|it| (0.99..3.0).contains(&it.0.length()))
            {
                assert!((volume * basis.len() as f64 - 1.0).abs() < 1e-9, "{x}: {volume}");
            }
        }
    }
}
