//! The regions of the wind in which the radiation field is estimated, and the moments that are summed there.
//!
//! The divisions change the result, by the spatial resolution of J_ν.

use std::f64::consts::{PI, TAU};

use glam::DVec3;

use crate::mesh::MirrorImages;
use crate::model::{Symmetry, Wind};
use crate::plasma::populations::matter::dilution;

/// The most shells, strips of θ and sectors of φ in a spherical, an axial and any other wind.
const SPHERICAL_DIVISIONS: [usize; 3] = [128, 1, 1];
const AXIAL_DIVISIONS: [usize; 3] = [48, 24, 1];
const GENERAL_DIVISIONS: [usize; 3] = [32, 7, 10];
/// At most this many regions also keep half of their packets apart, which shows the noise. It changes only
/// the cost, and the precision of that estimate.
const MOST_SAMPLED: usize = 128;

/// What packets sum in each region and band. Energies are in erg/s, and paths in stellar radii.
#[derive(Clone, Copy)]
pub(crate) enum Moment {
    /// Energy times path of the continuum.
    Path,
    /// The same times μ² − 1/3, of what did not start here. μ is the cosine to the radius.
    Anisotropy,
    /// Energy times path of the radiation of lines and shocks.
    Lines,
    /// The continuum that starts elsewhere and is absorbed here, and the reverse.
    Gained,
    Lost,
}

impl Moment {
    pub const COUNT: usize = Self::Lost as usize + 1;
}

/// The moments of one iteration, by region and then by band.
pub(crate) struct MeasuredMoments {
    pub all: Vec<f64>,
    /// Those of half of the packets, in the noise sample.
    pub half: Vec<f64>,
    /// The luminosity above 0.1 keV that escapes from lines and shocks, erg/s.
    pub escaping_xrays: f64,
}

/// Shells, cut into zones of θ and sectors of φ. Lengths are in stellar radii.
///
/// Tiles and mirror images share their cells, so they share their regions too.
#[derive(Clone)]
pub(crate) struct Regions {
    pub radii: Vec<f64>,
    /// The edges in cos θ of strips from the south to the north, and the zone of each strip.
    heights: Vec<f64>,
    zone_of: Vec<usize>,
    /// For each zone, its fraction of the sphere.
    zones: Vec<f64>,
    /// The sectors of a tile in φ, and the tiles.
    sectors: usize,
    turns: usize,
}

/// About `most` strips, as [`Regions`] holds them.
fn strips(most: usize, MirrorImages { wedges, mirrored, .. }: MirrorImages) -> (Vec<f64>, Vec<usize>) {
    let copies = if mirrored { 2 } else { wedges };
    let zones = most.div_ceil(copies);
    let count = if zones == 1 { 1 } else { zones * copies };
    let height = |edge: usize| match edge as f64 / count as f64 {
        fraction if wedges > 1 => -(PI * fraction).cos(),
        fraction => 2.0 * fraction - 1.0,
    };
    let zone = |strip: usize| if mirrored { strip.min(count - 1 - strip) } else { strip % zones };
    ((0..=count).map(height).collect(), (0..count).map(zone).collect())
}

impl Regions {
    /// From the radius `inner_radius` outward, on some or all of the model's own radial edges.
    pub fn new(wind: &Wind, inner_radius: f64) -> Self {
        let [most, zones, sectors] = match wind.symmetry() {
            Symmetry::Spherical => SPHERICAL_DIVISIONS,
            Symmetry::Axial => AXIAL_DIVISIONS,
            _ => GENERAL_DIVISIONS,
        };
        let edges = wind.radial_edges().into_iter().map(|edge| edge / wind.star_radius());
        let above: Vec<f64> = edges.filter(|edge| *edge > inner_radius * (1.0 + 1e-9)).collect();
        let mut radii: Vec<f64> =
            above.iter().rev().step_by(above.len().div_ceil(most).max(1)).copied().collect();
        radii.push(inner_radius);
        radii.reverse();
        let (turns, (heights, zone_of)) = (wind.images().turns, strips(zones, wind.images()));
        let mut zones = vec![0.0; zone_of.iter().max().map_or(1, |last| last + 1)];
        for (&zone, ends) in zone_of.iter().zip(heights.windows(2)) {
            zones[zone] += 0.5 * (ends[1] - ends[0]);
        }
        Self { radii, heights, zone_of, zones, sectors: sectors.div_ceil(turns), turns }
    }

    /// The regions of a shell, which have consecutive numbers.
    pub fn per_shell(&self) -> usize {
        self.zones.len() * self.sectors
    }

    pub fn count(&self) -> usize {
        (self.radii.len() - 1) * self.per_shell()
    }

    /// Every region whose number is a multiple of this is in the noise sample.
    pub fn noise_sample_step(&self) -> usize {
        // A step with no factor in common with the divisions spreads the noise sample over all directions.
        let least = self.count().div_ceil(MOST_SAMPLED);
        (least..).find(|step| [2, 3, 5, 7].iter().all(|factor| step % factor != 0)).unwrap_or(least)
    }

    #[inline]
    pub fn in_shell(&self, shell: usize, position: DVec3) -> usize {
        if self.per_shell() == 1 {
            return shell;
        }
        let (height, inner) = (position.z / position.length(), &self.heights[1..self.zone_of.len()]);
        let zone = self.zone_of[inner.partition_point(|&edge| edge <= height)];
        let turn = if self.sectors > 1 { position.y.atan2(position.x) / TAU + 0.5 } else { 0.0 };
        let sector = (turn * (self.sectors * self.turns) as f64) as usize % self.sectors;
        (shell * self.zones.len() + zone) * self.sectors + sector
    }

    /// The region that holds a position, or the nearest one.
    #[inline]
    pub fn at(&self, position: DVec3) -> usize {
        let (radius, inner) = (position.length(), &self.radii[1..self.radii.len() - 1]);
        self.in_shell(inner.partition_point(|&edge| edge <= radius), position)
    }

    pub fn span(&self, region: usize) -> [f64; 2] {
        let shell = region / self.per_shell();
        [self.radii[shell], self.radii[shell + 1]]
    }

    fn zone(&self, region: usize) -> usize {
        region / self.sectors % self.zones.len()
    }

    pub fn volume(&self, region: usize) -> f64 {
        let [inner, outer] = self.span(region);
        let shell = 4.0 / 3.0 * PI * (outer - inner) * (inner * inner + inner * outer + outer * outer);
        shell * self.zones[self.zone(region)] / self.sectors as f64
    }

    /// The point at these fractions of a region's volume along r, θ and φ.
    pub fn point(&self, region: usize, fractions: [f64; 3]) -> DVec3 {
        let ([inner, outer], zone) = (self.span(region).map(|radius| radius.powi(3)), self.zone(region));
        let (mut height, mut left) = (0.0, 2.0 * self.zones[zone] * fractions[1]);
        for (ends, _) in self.heights.windows(2).zip(&self.zone_of).filter(|strip| *strip.1 == zone) {
            height = ends[1].min(ends[0] + left);
            left -= ends[1] - ends[0];
            if left < 0.0 {
                break;
            }
        }
        let tiles = fractions[2] * self.turns as f64;
        let turn = tiles.floor() + ((region % self.sectors) as f64 + tiles.fract()) / self.sectors as f64;
        let (sin, cos) = (TAU * (turn / self.turns as f64 - 0.5)).sin_cos();
        let outward = (DVec3::new(cos, sin, 0.0) * (1.0 - height * height).max(0.0).sqrt()).with_z(height);
        outward * (inner + (outer - inner) * fractions[0]).cbrt()
    }

    /// About the mean chord of a region, four times its volume over its surface.
    pub fn chord(&self, region: usize) -> f64 {
        let [inner, outer] = self.span(region);
        let walls = if self.sectors > 1 { self.sectors * self.turns } else { 0 };
        let sides = (self.zone_of.len() - 1) as f64 / PI + walls as f64 / TAU;
        2.0 / ((outer - inner).recip() + sides / inner.midpoint(outer))
    }

    /// The mean dilution of the star's radiation in a region, and the mean squared cosine of that radiation.
    pub fn starlight(&self, region: usize) -> [f64; 2] {
        const POINTS: u32 = 16;
        let [inner, outer] = self.span(region).map(|radius| (radius / self.radii[0]).powi(3));
        let sums = (0..POINTS).fold([0.0; 2], |sums, point| {
            let fraction =
                dilution((inner + (outer - inner) * (f64::from(point) + 0.5) / f64::from(POINTS)).cbrt());
            let limb = 1.0 - 2.0 * fraction;
            [sums[0] + fraction, sums[1] + fraction * (1.0 + limb + limb * limb) / 3.0]
        });
        [sums[0] / f64::from(POINTS), sums[1] / sums[0]]
    }
}
