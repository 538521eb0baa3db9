//! A convex polyhedron that is cut down by planes. Three faces meet at each of its corners.

use glam::DVec3;

/// A corner counts as beyond a plane if it is so by this fraction of its distance from the origin.
pub(super) const TOLERANCE: f64 = 1e-10;

#[derive(Clone, Copy)]
struct Corner {
    at: DVec3,
    /// The other ends of its edges, counter-clockwise from outside, and the face to the left of each.
    ends: [u32; 3],
    faces: [u32; 3],
    /// How far it is beyond the plane of the last cut.
    excess: f64,
    is_cut: bool,
}

impl Corner {
    /// The edge that has this face to its left.
    #[inline]
    fn edge_of(&self, face: u32) -> usize {
        usize::from(self.faces[1] == face) + 2 * usize::from(self.faces[2] == face)
    }
}

/// One face: the plane `normal · x = height`, and its corners counter-clockwise.
pub(super) struct PolyhedronFace {
    pub normal: DVec3,
    pub height: f64,
    pub corners: Vec<DVec3>,
}

/// It holds the origin. Corners that have been cut off keep their numbers.
#[derive(Default)]
pub(super) struct Polyhedron {
    corners: Vec<Corner>,
    live: Vec<u32>,
    lost: Vec<u32>,
    /// For each face, its outward normal of any length, and the product of that with its points.
    planes: Vec<(DVec3, f64)>,
}

impl Polyhedron {
    /// Starts again as a box along the axes.
    pub fn reset(&mut self, lo: DVec3, hi: DVec3) {
        self.planes.clear();
        self.planes
            .extend((0..3).flat_map(|axis| [(-DVec3::AXES[axis], -lo[axis]), (DVec3::AXES[axis], hi[axis])]));
        let corner = |bits: u32| {
            let axes = if bits.count_ones() % 2 == 1 { [0, 1, 2] } else { [0, 2, 1] };
            Corner {
                at: DVec3::from([0, 1, 2].map(|axis| [lo, hi][(bits >> axis & 1) as usize][axis])),
                ends: axes.map(|axis| bits ^ 1 << axis),
                faces: [2, 0, 1].map(|edge| 2 * axes[edge] + (bits >> axes[edge] & 1)),
                excess: 0.0,
                is_cut: false,
            }
        };
        self.corners.clear();
        self.corners.extend((0..8).map(corner));
        self.live.clear();
        self.live.extend(0..8);
    }

    pub fn corners(&self) -> impl Iterator<Item = DVec3> + '_ {
        self.live.iter().map(|&corner| self.corners[corner as usize].at)
    }

    /// The oldest corner whose number is `from` or more, and that number. New corners get higher ones.
    pub fn next_corner(&self, from: u32) -> Option<(u32, DVec3)> {
        let &corner = self.live.get(self.live.partition_point(|&corner| corner < from))?;
        Some((corner, self.corners[corner as usize].at))
    }

    /// Cuts off what is nearer to `neighbour` than to the origin.
    pub fn cut(&mut self, neighbour: DVec3) {
        let (height, corners) = (0.5 * neighbour.length_squared(), &mut self.corners);
        let (margin, mut kept, mut lost) = (TOLERANCE * TOLERANCE * 2.0 * height, 0, 0);
        self.lost.resize(self.live.len(), 0);
        for index in 0..self.live.len() {
            let number = self.live[index];
            let corner = &mut corners[number as usize];
            corner.excess = neighbour.dot(corner.at) - height;
            corner.is_cut = corner.excess * corner.excess.abs() > margin * corner.at.length_squared();
            (self.live[kept], self.lost[lost]) = (number, number);
            (kept, lost) = (kept + usize::from(!corner.is_cut), lost + usize::from(corner.is_cut));
        }
        if lost == 0 {
            return;
        }
        self.live.truncate(kept);
        let (face, first) = (self.planes.len() as u32, corners.len());
        self.planes.push((neighbour, height));
        // Each edge that crosses the plane gets a new corner, whose first edge is what is left of it.
        for &outer in &self.lost[..lost] {
            let from = corners[outer as usize];
            for edge in 0..3 {
                let (number, right) = (corners.len() as u32, from.faces[(edge + 2) % 3]);
                let to = &mut corners[from.ends[edge] as usize];
                if to.is_cut {
                    continue;
                }
                to.ends[to.edge_of(right)] = number;
                let at = to.at + (from.at - to.at) * (to.excess / (to.excess - from.excess)).max(0.0);
                let (ends, faces) = ([from.ends[edge], 0, outer], [from.faces[edge], face, right]);
                corners.push(Corner { at, ends, faces, excess: 0.0, is_cut: false });
                corners[outer as usize].ends[edge] = number;
                self.live.push(number);
            }
        }
        // The way round its right face, past the lost corners, leads to the next new one.
        for number in first..corners.len() {
            let (mut next, right) = (corners[number].ends[2] as usize, corners[number].faces[2]);
            while corners[next].is_cut {
                next = corners[next].ends[corners[next].edge_of(right)] as usize;
            }
            (corners[number].ends[2], corners[next].ends[1]) = (next as u32, number as u32);
        }
    }

    /// Whether this neighbour has made a cut already.
    pub fn is_cut_by(&self, neighbour: DVec3) -> bool {
        self.planes[6..].iter().any(|plane| plane.0 == neighbour)
    }

    /// The sum of the tetrahedra from the origin to each edge and the foot on its face.
    pub fn volume(&self) -> f64 {
        let mut sum = 0.0;
        for corner in self.live.iter().map(|&corner| &self.corners[corner as usize]) {
            for (end, face) in corner.ends.into_iter().zip(corner.faces) {
                let (normal, height) = self.planes[face as usize];
                sum += normal.dot(corner.at.cross(self.corners[end as usize].at)) * height
                    / normal.length_squared();
            }
        }
        sum / 6.0
    }

    pub fn faces(&self) -> Vec<PolyhedronFace> {
        let (mut faces, mut seen) = (Vec::new(), vec![[false; 3]; self.corners.len()]);
        for (mut number, mut edge) in
            self.live.iter().flat_map(|&it| [0, 1, 2].map(|edge| (it as usize, edge)))
        {
            let (face, mut corners) = (self.corners[number].faces[edge], Vec::new());
            while !std::mem::replace(&mut seen[number][edge], true) {
                corners.push(self.corners[number].at);
                number = self.corners[number].ends[edge] as usize;
                edge = self.corners[number].edge_of(face);
            }
            if !corners.is_empty() {
                let (normal, height) = self.planes[face as usize];
                faces.push(PolyhedronFace {
                    normal: normal.normalize(),
                    height: height / normal.length(),
                    corners,
                });
            }
        }
        faces
    }
}
