//! The path of least optical depth from each model cell out of the wind, by Dijkstra's algorithm.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::model::{Face, Faces};

/// The first step of a cell's way out.
#[derive(Clone, Copy)]
pub struct EscapePath {
    /// The optical depths of the face through which it leaves, and of its middle.
    pub face_depth: f32,
    pub depth: f32,
    /// The distances to that face from its middle and from the next cell's, in cm.
    pub distances: [f32; 2],
    next: u32,
}

impl EscapePath {
    const NONE: Self = Self { face_depth: 0.0, depth: f32::INFINITY, distances: [0.0; 2], next: u32::MAX };

    /// The next cell, unless the way ends in empty space.
    pub fn next(&self) -> Option<usize> {
        (self.next != u32::MAX).then_some(self.next as usize)
    }
}

/// The exit of every cell, for these extinctions per cm. A cell that has no way out counts as open.
pub fn exits(faces: &Faces, extinctions: &[f64]) -> Vec<EscapePath> {
    let (mut exits, mut queue) = (vec![EscapePath::NONE; extinctions.len()], BinaryHeap::new());
    let mut offer = |queue: &mut BinaryHeap<_>, cell: usize, face_depth: f64, face: Face| {
        let depth = (face_depth + extinctions[cell] * face.distances[0]).min(1e30) as f32;
        if depth < exits[cell].depth {
            let (distances, next) =
                (face.distances.map(|it| it as f32), face.beyond.map_or(u32::MAX, |it| it as u32));
            exits[cell] = EscapePath { face_depth: face_depth.min(1e30) as f32, depth, distances, next };
            // The bits of a float that is not negative are in its order.
            queue.push(Reverse((depth.to_bits(), cell as u32)));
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
    while let Some(Reverse((depth, cell))) = queue.pop() {
        let (depth, cell) = (f64::from(f32::from_bits(depth)), cell as usize);
        if std::mem::replace(&mut is_settled[cell], true) {
            continue;
        }
        faces.of(cell, |Face { beyond, distances: [own, other] }| {
            if let Some(beyond) = beyond.filter(|beyond| !is_settled[*beyond]) {
                let face = Face { beyond: Some(cell), distances: [other, own] };
                offer(&mut queue, beyond, depth + extinctions[cell] * own, face);
            }
        });
    }
    exits.iter_mut().filter(|exit| exit.depth.is_infinite()).for_each(|exit| exit.depth = 0.0);
    exits
}
