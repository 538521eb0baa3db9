//! Boundary layers at the sharp surfaces of gas that is optically thick in a line.
//!
//! A line's core forms in a thin layer there, in which its source function goes as √τ. The shells of the
//! integral's source functions must be refined towards each. The constants change the discretisation error.

use std::ops::Range;

use crate::numerics::sort_by_number;
use crate::transport::medium::Medium;

/// So many of the thickest lines are looked at, and so many of their sharpest surfaces kept.
const MOST_LINES: usize = 16;
const MOST_LAYERS: usize = 4;
/// At a surface, the opacity changes by this factor from one zone of the model to the next.
const ABRUPT: f64 = 10.0;
/// The first shell has this optical depth, but at least this fraction of the width of the shell that it cuts.
const FIRST_SHELL_TAU: f64 = 0.3;
const THINNEST_FRACTION: f64 = 1e-4;
/// Lines narrower than this fraction of the wind's speed have no boundary layer that matters.
const NARROW: f64 = 2e-3;

/// Each surface has a radius, and the mean free path in it, which is negative if the gas is inside.
#[derive(Default)]
pub(crate) struct BoundaryLayers(Vec<[f64; 2]>);

impl BoundaryLayers {
    pub fn new(medium: &Medium, lines: Range<usize>) -> Self {
        let widths = medium.widths.as_ref().filter(|widths| widths.widest() > NARROW * medium.grid.max_speed);
        let Some(widths) = widths else { return Self::default() };
        let (lines, structure) = (medium.thickest_lines(lines, MOST_LINES), &medium.radial_structure);
        let opacity = |zone: usize| {
            let samples = structure.samples.iter().map(|radial| radial[zone]).filter(|at| at.density > 0.0);
            let pairs = samples.flat_map(|at| lines.iter().map(move |line| (*line, at)));
            let central = pairs.map(|(line, at)| {
                medium.line_opacity(line, at.cell, at.density) * widths.profile(line, at.cell).at(0.0)
            });
            central.fold(0.0, f64::max)
        };
        let first = structure.zone_at(medium.inner_radius);
        let opacities: Vec<f64> =
            [0.0].into_iter().chain((first..structure.zones()).map(opacity)).chain([0.0]).collect();
        let layer = |(sides, radius): (&[f64], &f64)| match *sides {
            [inner, outer] if inner > ABRUPT * outer => Some([*radius, -inner.recip()]),
            [inner, outer] if outer > ABRUPT * inner => {
                Some([radius.max(medium.inner_radius), outer.recip()])
            }
            _ => None,
        };
        let mut layers: Vec<[f64; 2]> =
            opacities.windows(2).zip(&structure.radii[first..]).filter_map(layer).collect();
        sort_by_number(&mut layers, |it| it[1].abs());
        layers.truncate(MOST_LAYERS);
        Self(layers)
    }

    /// Ascending `radii`, with more whose distances from each surface grow by a `factor`.
    pub fn resolved(&self, mut radii: Vec<f64>, factor: f64) -> Vec<f64> {
        let (ends, mut more) = ([radii[0], radii[radii.len() - 1]], Vec::new());
        for &[radius, path] in &self.0 {
            let shell = radii[1..radii.len() - 1].partition_point(|edge| *edge < radius);
            let width = radii[shell + 1] - radii[shell];
            let first = f64::max(FIRST_SHELL_TAU * path.abs(), THINNEST_FRACTION * width);
            let distances = std::iter::successors(Some(first), |last| Some(last * factor));
            let near = distances.take_while(|distance| distance * (factor - 1.0) < width);
            more.extend(near.map(|distance| radius + distance.copysign(path)).chain([radius]));
        }
        radii
            .extend(more.into_iter().filter(|radius| *radius > ends[0] && *radius < ends[1] * (1.0 - 1e-13)));
        radii.sort_by(f64::total_cmp);
        radii.dedup_by(|next, last| *next < *last * (1.0 + 1e-13));
        radii
    }
}
