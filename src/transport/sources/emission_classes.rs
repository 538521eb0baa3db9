//! The model's cells in classes of like density, temperature, radius and optical depth.
//!
//! Every cell is looked at, so gas of any shape and size has a class. The classes only guide where
//! packets start: but for `INVISIBLE`, the constants here change the noise and the cost alone.

use std::collections::{BTreeMap, HashMap};

use super::escape_paths::{EscapePath, escape_paths};
use crate::model::Faces;
use crate::numerics::{Cdf, parallel, sort_by_number};
use crate::transport::bins::{Bins, Spacing};
use crate::transport::medium::Medium;
use crate::transport::radial_structure::effective_continuum;

const MOST_CLASSES: usize = 200;
/// A class spans at first this step in ln ρ. It grows by the factor until the classes are few enough.
const FIRST_STEP: f64 = 0.35;
const STEP_FACTOR: f64 = 1.4;
/// Its steps in ln T and in ln r, over that in ln ρ.
const TEMPERATURE_STEP: f64 = 0.15;
const RADIUS_STEP: f64 = 0.7;
/// The cells that stand for a class.
const SAMPLES: usize = 3;
/// The opacity is sampled at wavelengths this factor apart, and at no more than so many.
const WAVELENGTH_FACTOR: f64 = 1.5;
const MOST_WAVELENGTHS: usize = 8;
/// The cores of so many lines of finite width count in it.
const MOST_LINES: usize = 4;
/// Gas emits nothing if its least effective optical depth, at any wavelength and by any escape path, is
/// above this.
const INVISIBLE: f32 = 1000.0;
/// The interpolated density gives a cell about this fraction of a neighbour's.
const NEIGHBOUR_FRACTION: f64 = 0.125;

/// A cell that stands for a part of its class.
pub struct ClassSample {
    pub class: usize,
    pub cell: usize,
    pub density: f64,
    /// The volume that it stands for, in cubic stellar radii.
    pub volume: f64,
    /// The columns of gas through it, and through each class on its escape path, g/cm².
    pub own_column: f64,
    pub columns: Vec<(usize, f64)>,
}

pub struct EmissionClass {
    pub cells: Vec<u32>,
    pub cdf: Cdf,
}

pub struct EmissionClasses {
    pub classes: Vec<EmissionClass>,
    pub samples: Vec<ClassSample>,
    /// The optical depth of the middle of each cell, at the most opaque wavelengths.
    pub taus: Vec<f32>,
    /// The mean density of each, and its width along its escape path in stellar radii.
    pub densities: Vec<f64>,
    pub widths: Vec<f64>,
}

/// For each cell: its mean density, and its least and greatest effective extinction per cm in a band.
fn extinctions(medium: &Medium, faces: &Faces, [blue, red]: [f64; 2]) -> Vec<[f64; 3]> {
    let (plasma, wind) = (&medium.plasma, &medium.grid.wind);
    let count = (((red / blue).ln() / WAVELENGTH_FACTOR.ln()) as usize + 1).min(MOST_WAVELENGTHS);
    let steps = Bins::new(blue, red, count, Spacing::Log);
    let lines = medium.lines_within([blue, red], 0.0).filter(|_| medium.widths.is_some());
    let lines = medium.thickest_lines(lines, MOST_LINES);
    let of_cell = |cell: usize| {
        let mut density = wind.density(cell);
        if density == 0.0 || wind.volumes()[cell] == 0.0 {
            return [0.0; 3];
        }
        faces.of(cell, |face| {
            density = density.max(NEIGHBOUR_FRACTION * face.beyond.map_or(0.0, |it| wind.density(it)))
        });
        let [least, mut most] = (0..=count).fold([f64::INFINITY, 0.0], |[least, most], step| {
            let opacity = effective_continuum(plasma, cell, steps.at(step as f64));
            [least.min(opacity), f64::max(most, opacity)]
        });
        for (&line, widths) in lines.iter().zip(medium.widths.iter().cycle()) {
            most += medium.line_opacity(line, cell, 1.0) * widths.profile(line, cell).at(0.0)
                / wind.star_radius();
        }
        [density, least * wind.density(cell), most * density]
    };
    parallel::map_indices(wind.cells(), of_cell)
}

/// The cells of each class, for the logarithms that tell them apart.
fn grouped(cells: &[u32], logarithms: &[[f32; 5]]) -> Vec<Vec<u32>> {
    let mut step = FIRST_STEP as f32;
    loop {
        let mut groups = BTreeMap::<[i32; 5], Vec<u32>>::new();
        for (cell, logarithms) in cells.iter().zip(logarithms) {
            groups.entry(logarithms.map(|it| (it / step).floor() as i32)).or_default().push(*cell);
            if groups.len() > MOST_CLASSES {
                break;
            }
        }
        if groups.len() <= MOST_CLASSES {
            return groups.into_values().collect();
        }
        step *= STEP_FACTOR as f32;
    }
}

impl EmissionClasses {
    /// For the emission between two wavelengths.
    pub fn new(medium: &Medium, band: [f64; 2]) -> Self {
        let wind = &medium.grid.wind;
        let (faces, volumes) = (wind.faces(), wind.volumes());
        let gas = extinctions(medium, &faces, band);
        let paths_for =
            |column: usize| escape_paths(&faces, &gas.iter().map(|gas| gas[column]).collect::<Vec<_>>());
        let opaque = paths_for(2);
        let clear = opaque.iter().any(|path| path.face_tau > INVISIBLE).then(|| paths_for(1));
        let can_be_seen = |cell: &u32| {
            // Scattered points may have faces that were not found.
            let is_hidden =
                |clear: &Vec<EscapePath>| clear[*cell as usize].face_tau > INVISIBLE && !wind.is_scattered();
            volumes[*cell as usize] > 0.0 && !clear.as_ref().is_some_and(is_hidden)
        };
        let cells: Vec<u32> = (0..wind.cells() as u32).filter(can_be_seen).collect();
        let logarithms = |cell: usize| {
            let (path, radius) = (&opaque[cell], wind.centre(cell).length() / wind.star_radius());
            let [face, middle] = [path.face_tau, path.tau].map(|tau| f64::from(tau).ln_1p());
            let temperature = medium.plasma.temperature(cell).ln() / TEMPERATURE_STEP;
            let filled = [gas[cell][0].ln(), temperature, radius.ln() / RADIUS_STEP, face, middle];
            filled.map(|it| if gas[cell][0] > 0.0 { it as f32 } else { f32::MIN })
        };
        let logarithms: Vec<[f32; 5]> = parallel::map(&cells, |&cell| logarithms(cell as usize));
        // Thin gas emits as ρ or as ρ², and opaque gas whatever its density.
        let weight = |cell: usize| volumes[cell] * gas[cell][0].max(1e-100).powf(1.5);
        let class = |cells: Vec<u32>| EmissionClass {
            cdf: cells.iter().map(|&cell| weight(cell as usize)).collect(),
            cells,
        };
        let classes: Vec<EmissionClass> = grouped(&cells, &logarithms).into_iter().map(class).collect();
        let mut samples = Vec::new();
        for (class, EmissionClass { cells, cdf }) in classes.iter().enumerate() {
            let (total, below) = (cdf.total(), &cdf.sums()[1..]);
            for index in 0..SAMPLES.min(cells.len()) {
                let drawn = below.partition_point(|sum| *sum < total * (index as f64 + 0.5) / SAMPLES as f64);
                let cell = cells[if cells.len() <= SAMPLES { index } else { drawn }] as usize;
                let stands_for =
                    if cells.len() <= SAMPLES { 1.0 } else { total / (SAMPLES as f64 * weight(cell)) };
                let (density, volume) =
                    (gas[cell][0], volumes[cell] * stands_for / wind.star_radius().powi(3));
                let own_column = 2.0 * density * f64::from(opaque[cell].distances[0]);
                samples.push(ClassSample { class, cell, density, volume, own_column, columns: Vec::new() });
            }
        }
        let taus = opaque.iter().map(|path| path.tau).collect();
        let widths =
            opaque.iter().map(|path| 2.0 * f64::from(path.distances[0]) / wind.star_radius()).collect();
        let mut found =
            Self { classes, samples, taus, densities: gas.iter().map(|gas| gas[0]).collect(), widths };
        found.follow_escape_paths(&opaque);
        found
    }

    /// Sums the columns on each sample's escape path. Where that meets another sample, it takes over the
    /// rest.
    fn follow_escape_paths(&mut self, escape_paths: &[EscapePath]) {
        let mut class_of = vec![u16::MAX; escape_paths.len()];
        for (number, class) in self.classes.iter().enumerate() {
            class.cells.iter().for_each(|&cell| class_of[cell as usize] = number as u16);
        }
        sort_by_number(&mut self.samples, |it| escape_paths[it.cell].tau.into());
        let mut followed = HashMap::<usize, usize>::new();
        for index in 0..self.samples.len() {
            let (mut cell, mut columns) = (self.samples[index].cell, vec![0.0; self.classes.len()]);
            while let Some(next) = escape_paths[cell].next() {
                if let Some(column) = columns.get_mut(usize::from(class_of[next])) {
                    *column += self.densities[next]
                        * f64::from(escape_paths[cell].distances[1] + escape_paths[next].distances[0]);
                }
                if let Some(&known) = followed.get(&next) {
                    self.samples[known].columns.iter().for_each(|&(class, column)| columns[class] += column);
                    break;
                }
                cell = next;
            }
            self.samples[index].columns = columns.into_iter().enumerate().filter(|it| it.1 > 0.0).collect();
            followed.insert(self.samples[index].cell, index);
        }
    }

    /// For each sample, the optical depths of its outer and its inner face, from its opacity per gram.
    pub fn optical_depths_of(&self, opacities: &[f64]) -> Vec<[f64; 2]> {
        let mut sums = vec![[0.0; 2]; self.classes.len()];
        for (sample, opacity) in self.samples.iter().zip(opacities) {
            sums[sample.class] = [sums[sample.class][0] + opacity, sums[sample.class][1] + 1.0];
        }
        let means: Vec<f64> = sums.into_iter().map(|[sum, count]| sum / count).collect();
        let taus = |(sample, opacity): (&ClassSample, &f64)| {
            let outer: f64 = sample.columns.iter().map(|&(class, column)| means[class] * column).sum();
            [outer, outer + opacity * sample.own_column]
        };
        self.samples.iter().zip(opacities).map(taus).collect()
    }
}
