//! The path of least optical depth from each model cell out of the wind, by Dijkstra's algorithm.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::model::{Face, Faces};

/// The first step of a cell's escape path.
#[derive(Clone, Copy)]
pub struct EscapePath {
    /// The optical depths of the face through which it leaves, and of its middle.
    pub face_tau: f32,
    pub tau: f32,
    /// The distances to that face from its middle and from the next cell's, in cm.
    pub distances: [f32; 2],
    next: u32,
}

impl EscapePath {
    const NONE: Self = Self { face_tau: 0.0, tau: f32::INFINITY, distances: [0.0; 2], next: u32::MAX };

    /// The next cell, unless the way ends in empty space.
    pub fn next(&self) -> Option<usize> {
        (self.next != u32::MAX).then_some(self.next as usize)
    }
}

/// The exit of every cell, for these extinctions per cm. A cell that has no escape path counts as open.
pub fn escape_paths(faces: &Faces, extinctions: &[f64]) -> Vec<EscapePath> {
    let (mut escape_paths, mut queue) = (vec![EscapePath::NONE; extinctions.len()], BinaryHeap::new());
    let mut offer = |queue: &mut BinaryHeap<_>, cell: usize, face_tau: f64, face: Face| {
        let tau = (face_tau + extinctions[cell] * face.distances[0]).min(1e30) as f32;
        if tau < escape_paths[cell].tau {
            let (distances, next) =
                (face.distances.map(|it| it as f32), face.beyond.map_or(u32::MAX, |it| it as u32));
            escape_paths[cell] = EscapePath { face_tau: face_tau.min(1e30) as f32, tau, distances, next };
            // The bits of a float that is not negative are in its order.
            queue.push(Reverse((tau.to_bits(), cell as u32)));
        }
    };
    for cell in 0..extinctions.len() {
        faces.of(cell, |face| {
            if face.beyond.is_none() {
                offer(&mut queue, cell, 0.0, face);
            }
        });
    }
    let mut is_settled = vec![false; extinctions.len()];
    while let Some(Reverse((tau, cell))) = queue.pop() {
        let (tau, cell) = (f64::from(f32::from_bits(tau)), cell as usize);
        if std::mem::replace(&mut is_settled[cell], true) {
            continue;
        }
        faces.of(cell, |Face { beyond, distances: [own, other] }| {
            if let Some(beyond) = beyond.filter(|beyond| !is_settled[*beyond]) {
                let face = Face { beyond: Some(cell), distances: [other, own] };
                offer(&mut queue, beyond, tau + extinctions[cell] * own, face);
            }
        });
    }
    escape_paths.iter_mut().filter(|path| path.tau.is_infinite()).for_each(|path| path.tau = 0.0);
    escape_paths
}
