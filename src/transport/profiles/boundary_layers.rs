//! The sharp surfaces of gas that is thick in a line.
//!
//! The light of a line's core comes from a skin there, in which its source function falls as the root
//! of the depth. Shells that are to hold that light must crowd towards each.

use std::ops::Range;

use crate::transport::medium::Medium;

/// So many of the thickest lines are looked at, and so many of their sharpest surfaces kept.
const MOST_LINES: usize = 16;
const MOST_SKINS: usize = 4;
/// At a surface, the opacity changes by this factor from one zone of the model to the next.
const ABRUPT: f64 = 10.0;
/// The first shell has this depth, but at least this share of the width of the shell that it cuts.
const THINNEST: [f64; 2] = [0.3, 1e-4];
/// Lines narrower than this share of the wind's speed have no skin that matters.
const NARROW: f64 = 2e-3;

/// Each surface has a radius, and the mean free path in it, which is negative if the gas is inside.
#[derive(Default)]
pub(crate) struct BoundaryLayers(Vec<[f64; 2]>);

impl BoundaryLayers {
    pub fn new(medium: &Medium, lines: Range<usize>) -> Self {
        let widths = medium.widths.as_ref().filter(|widths| widths.widest() > NARROW * medium.grid.max_speed);
        let Some(widths) = widths else { return Self::default() };
        let (lines, profile) = (medium.thickest_lines(lines, MOST_LINES), &medium.profile);
        let opacity = |zone: usize| {
            let samples = profile.spokes.iter().map(|spoke| spoke[zone]).filter(|at| at.density > 0.0);
            let pairs = samples.flat_map(|at| lines.iter().map(move |line| (*line, at)));
            let central = pairs.map(|(line, at)| {
                medium.line_depth(line, at.cell, at.density) * widths.shape(line, at.cell).at(0.0)
            });
            central.fold(0.0, f64::max)
        };
        let first = profile.zone_at(medium.floor);
        let opacities: Vec<f64> =
            [0.0].into_iter().chain((first..profile.zones()).map(opacity)).chain([0.0]).collect();
        let skin = |(sides, radius): (&[f64], &f64)| match *sides {
            [inner, outer] if inner > ABRUPT * outer => Some([*radius, -inner.recip()]),
            [inner, outer] if outer > ABRUPT * inner => Some([radius.max(medium.floor), outer.recip()]),
            _ => None,
        };
        let mut skins: Vec<[f64; 2]> =
            opacities.windows(2).zip(&profile.radii[first..]).filter_map(skin).collect();
        skins.sort_by(|a, b| a[1].abs().total_cmp(&b[1].abs()));
        skins.truncate(MOST_SKINS);
        Self(skins)
    }

    /// Ascending `radii`, with more whose distances from each surface grow by a `factor`.
    pub fn resolved(&self, mut radii: Vec<f64>, factor: f64) -> Vec<f64> {
        let (ends, mut more) = ([radii[0], radii[radii.len() - 1]], Vec::new());
        for &[radius, path] in &self.0 {
            let shell = radii[1..radii.len() - 1].partition_point(|edge| *edge < radius);
            let width = radii[shell + 1] - radii[shell];
            let first = f64::max(THINNEST[0] * path.abs(), THINNEST[1] * width);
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
