//! The wavelength points of a ray, and their places in the tables of comoving quantities.
//!
//! The spacing of the tables changes the result within its error bars, and the other constants change only
//! the noise and the cost.

use crate::error::Result;
use crate::transport::{Bins, Instruments, Medium, Spacing};

/// The wavelength points are handled in blocks of this many.
pub(super) const BLOCK: usize = 8;
/// Wavelength points are at most this far apart in ln λ, and where there are lines this fraction of the
/// greatest v/c.
const WIDEST_STEP: f64 = 4e-3;
const WIDEST_IN_LINES: f64 = 0.1;
/// Lines ask for no more wavelength points than this.
const MOST_POINTS_FOR_LINES: usize = 8192;
/// The tables of scattered radiation are this far apart in ln λ, or twice the greatest v/c if that is more.
const LEAST_SPACING: f64 = 2e-3;
/// The most entries in one table.
const MOST_ENTRIES: usize = 200_000;

/// Every bin is cut into equal intervals, and a ray has one wavelength point at a random place in each.
/// Their spacing changes the result only through the tables.
///
/// A table has an entry for each wavelength point and for a margin on both sides, so that a Doppler shift
/// is a shift of the index.
#[derive(Clone, Copy)]
pub(super) struct RayWavelengths {
    pub points: Bins,
    pub per_bin: usize,
    margin: f64,
    pub entries: usize,
    /// The radiation field has this many tables, a power of two, each for one slice of every entry.
    pub sub_bins: usize,
    /// Scattering shifts the wavelengths of a ray. Its tables then lie so many `spacing`s away in ln λ, and
    /// its wavelengths are the wavelength points of those times `excess`.
    pub offset: i32,
    spacing: f64,
    excess: f64,
}

/// How a Doppler shift takes wavelength points to the entries of a table.
#[derive(Clone, Copy)]
pub(super) struct Shift {
    pub start: f64,
    pub stretch: f64,
}

#[inline(always)]
fn split(place: f64, sub_bins: usize) -> (usize, usize) {
    let slice = (place * f64::from(sub_bins as i32)) as i32 as usize;
    (slice >> sub_bins.trailing_zeros(), slice & (sub_bins - 1))
}

impl Shift {
    /// The entry and the sub-bin of the first wavelength point of a block.
    #[inline(always)]
    pub fn entry(&self, point: usize, sub_bins: usize) -> (usize, usize) {
        split(self.start + self.stretch * f64::from(point as i32), sub_bins)
    }

    /// The entry that the inner loop takes for any wavelength point.
    #[inline]
    pub fn entry_of(&self, point: usize) -> usize {
        self.entry(point - point % BLOCK, 1).0 + point % BLOCK
    }
}

impl RayWavelengths {
    /// Refuses a window that rays cannot carry.
    pub fn for_window(medium: &Medium, instruments: &Instruments) -> Result<Self> {
        let window = &instruments.window;
        let widest = window.resolution(window.min).recip();
        let has_lines = !medium.lines_near(window).is_empty();
        let for_lines = if has_lines { widest / (WIDEST_IN_LINES * medium.spread()) } else { 0.0 };
        let for_images = instruments.camera.map_or(1, |camera| camera.channels.count.div_ceil(window.count));
        let per_bin = ((widest / WIDEST_STEP).ceil().min(1e9) as usize)
            .max((for_lines.ceil() as usize).min(MOST_POINTS_FOR_LINES / window.count))
            .max(for_images);
        let sampling = Self::new(window, per_bin, medium.grid.max_speed);
        if sampling.entries > MOST_ENTRIES {
            let fix = match (window.spacing, per_bin) {
                (Spacing::Linear, 2..) => "set spectrum.spacing to \"log\"",
                _ => "use fewer or wider bins",
            };
            return Err(limit_error!(
                "spectrum.method \"integral\" would carry {} wavelengths along each ray, and the limit is \
                 {MOST_ENTRIES}; {fix}, or use the method \"packets\"",
                sampling.entries
            ));
        }
        Ok(sampling)
    }

    pub fn with_sub_bins(self, sub_bins: usize) -> Self {
        Self { sub_bins, ..self }
    }

    fn new(window: &Bins, per_bin: usize, max_speed: f64) -> Self {
        let points = Bins::new(window.min, window.max, window.count * per_bin, window.spacing);
        let (margin, entries, offset, spacing) = Default::default();
        let plain = Self { points, per_bin, sub_bins: 1, margin, entries, offset, spacing, excess: 1.0 };
        plain.with_margins([1.0 + max_speed, 1.0 - max_speed])
    }

    /// With tables that serve Doppler factors between these two.
    fn with_margins(self, [greatest, least]: [f64; 2]) -> Self {
        let margin = (-self.points.steps_to(self.points.min / greatest)).ceil() + 2.0;
        let last = self.points.steps_to(self.points.max / least) + 3.0 * BLOCK as f64 / least;
        Self { margin, entries: (margin + last) as usize, ..self }
    }

    /// With tables that can also be [`shifted`](Self::shifted), if they stay within the limit.
    pub fn for_scattering(self, max_speed: f64) -> Option<Self> {
        let spacing = LEAST_SPACING.max(2.0 * max_speed);
        let room = (0.5 * spacing).exp();
        let sampling =
            Self { spacing, ..self }.with_margins([(1.0 + max_speed) * room, (1.0 - max_speed) / room]);
        (sampling.entries <= MOST_ENTRIES).then_some(sampling)
    }

    /// For a ray whose wavelengths are this `factor` times the observer's.
    pub fn shifted(self, factor: f64) -> Self {
        let offset = (factor.ln() / self.spacing).round();
        let (scale, Bins { min, max, count, spacing, .. }) = ((offset * self.spacing).exp(), self.points);
        let points = Bins::new(min * scale, max * scale, count, spacing);
        Self { points, offset: offset as i32, excess: factor / scale, ..self }
    }

    /// The wavelengths that lie this fraction of the way through each interval.
    pub fn wavelengths(&self, fraction: f64) -> impl Iterator<Item = f64> {
        let [first, second] = [fraction, fraction + 1.0].map(|steps| self.points.at(steps) * self.excess);
        let (factor, step) =
            if self.points.spacing == Spacing::Log { (second / first, 0.0) } else { (1.0, second - first) };
        std::iter::successors(Some(first), move |last| Some(last * factor + step)).take(self.points.count)
    }

    /// The wavelength at a place in a table. The padding of linear wavelength points may reach below 0, and
    /// is held.
    pub fn wavelength(&self, place: f64) -> f64 {
        self.points.at(place - self.margin).max(0.1 * self.points.min)
    }

    /// The entry and the sub-bin of a comoving wavelength.
    #[inline]
    pub fn entry(&self, wavelength: f64) -> Option<(usize, usize)> {
        let place = self.points.steps_to(wavelength) + self.margin;
        (place >= 0.0 && place < self.entries as f64).then(|| split(place, self.sub_bins))
    }

    /// For a ray whose first wavelength is `first`, in gas with this Doppler factor.
    #[inline]
    pub fn shift(&self, first: f64, doppler: f64) -> Shift {
        let stretch = if self.points.spacing == Spacing::Log { 1.0 } else { self.excess / doppler };
        // A block moves as its middle does.
        let middle = (stretch - 1.0) * 0.5 * (BLOCK - 1) as f64;
        Shift { start: self.points.steps_to(first / doppler) + self.margin + middle, stretch }
    }
}
