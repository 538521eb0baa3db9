//! The wavelengths that a ray carries, and the comoving tables that go with them.

use crate::error::{Error, Result};
use crate::transport::{Bins, Instruments, Medium, Spacing};

/// The teeth are handled in blocks of this many.
pub(super) const BLOCK: usize = 8;
/// A tooth spans at most this step in ln λ, and where there are lines this share of the greatest v/c.
const WIDEST_TOOTH: f64 = 4e-3;
const WIDEST_IN_LINES: f64 = 0.1;
/// Lines ask for no more teeth than this.
const TEETH_FOR_LINES: usize = 8192;
/// The tables of scattered light are this far apart in ln λ, or twice the greatest v/c if that is more.
const LEAST_SPACING: f64 = 2e-3;
/// The most entries in one table.
const MOST_ENTRIES: usize = 200_000;

/// Every bin is cut into equal teeth, and a ray takes one wavelength in each.
///
/// A table has an entry for each tooth and for a margin on both sides, so that a Doppler shift
/// is a shift of the index.
#[derive(Clone, Copy)]
pub(super) struct RayWavelengths {
    pub teeth: Bins,
    pub per_bin: usize,
    margin: f64,
    pub entries: usize,
    /// The radiation field has this many tables, a power of two, each for one slice of every entry.
    pub phases: usize,
    /// Scattering shifts the wavelengths of a ray. Its tables then lie so many `spacing`s away in
    /// ln λ, and its wavelengths are the teeth of those times `excess`.
    pub offset: i32,
    spacing: f64,
    excess: f64,
}

/// How a Doppler shift takes teeth to the entries of a table.
#[derive(Clone, Copy)]
pub(super) struct Shift {
    pub start: f64,
    pub stretch: f64,
}

#[inline(always)]
fn split(place: f64, phases: usize) -> (usize, usize) {
    let slice = (place * f64::from(phases as i32)) as i32 as usize;
    (slice >> phases.trailing_zeros(), slice & (phases - 1))
}

impl Shift {
    /// The entry and the phase of the first tooth of a block.
    #[inline(always)]
    pub fn entry(&self, tooth: usize, phases: usize) -> (usize, usize) {
        split(self.start + self.stretch * f64::from(tooth as i32), phases)
    }

    /// The entry that the inner loop takes for any tooth.
    #[inline]
    pub fn entry_of(&self, tooth: usize) -> usize {
        self.entry(tooth - tooth % BLOCK, 1).0 + tooth % BLOCK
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
        let per_bin = ((widest / WIDEST_TOOTH).ceil().min(1e9) as usize)
            .max((for_lines.ceil() as usize).min(TEETH_FOR_LINES / window.count))
            .max(for_images);
        let comb = Self::new(window, per_bin, medium.grid.max_speed);
        if comb.entries > MOST_ENTRIES {
            let fix = match (window.spacing, per_bin) {
                (Spacing::Linear, 2..) => "set spectrum.spacing to \"log\"",
                _ => "use fewer or wider bins",
            };
            return Err(Error::limit(format!(
                "spectrum.method \"integral\" would carry {} wavelengths along each ray, and the limit is \
                 {MOST_ENTRIES}; {fix}, or use the method \"packets\"",
                comb.entries
            )));
        }
        Ok(comb)
    }

    pub fn with_phases(self, phases: usize) -> Self {
        Self { phases, ..self }
    }

    fn new(window: &Bins, per_bin: usize, max_speed: f64) -> Self {
        let teeth = Bins::new(window.min, window.max, window.count * per_bin, window.spacing);
        let plain =
            Self { teeth, per_bin, phases: 1, margin: 0.0, entries: 0, offset: 0, spacing: 0.0, excess: 1.0 };
        plain.with_margins([1.0 + max_speed, 1.0 - max_speed])
    }

    /// With tables that serve Doppler factors between these two.
    fn with_margins(self, [greatest, least]: [f64; 2]) -> Self {
        let margin = (-self.teeth.steps_to(self.teeth.min / greatest)).ceil() + 2.0;
        let last = self.teeth.steps_to(self.teeth.max / least) + 3.0 * BLOCK as f64 / least;
        Self { margin, entries: (margin + last) as usize, ..self }
    }

    /// With tables that can also be [`shifted`](Self::shifted), if they stay within the limit.
    pub fn for_scattering(self, max_speed: f64) -> Option<Self> {
        let spacing = LEAST_SPACING.max(2.0 * max_speed);
        let room = (0.5 * spacing).exp();
        let comb =
            Self { spacing, ..self }.with_margins([(1.0 + max_speed) * room, (1.0 - max_speed) / room]);
        (comb.entries <= MOST_ENTRIES).then_some(comb)
    }

    /// For a ray whose wavelengths are this `factor` times the observer's.
    pub fn shifted(self, factor: f64) -> Self {
        let offset = (factor.ln() / self.spacing).round();
        let (scale, Bins { min, max, count, spacing, .. }) = ((offset * self.spacing).exp(), self.teeth);
        let teeth = Bins::new(min * scale, max * scale, count, spacing);
        Self { teeth, offset: offset as i32, excess: factor / scale, ..self }
    }

    /// The wavelengths that lie this share of the way through each tooth.
    pub fn wavelengths(&self, share: f64) -> impl Iterator<Item = f64> {
        let [first, second] = [share, share + 1.0].map(|steps| self.teeth.at(steps) * self.excess);
        let (factor, step) =
            if self.teeth.spacing == Spacing::Log { (second / first, 0.0) } else { (1.0, second - first) };
        std::iter::successors(Some(first), move |last| Some(last * factor + step)).take(self.teeth.count)
    }

    /// The wavelength at a place in a table. The padding of linear teeth may reach below 0, and is held.
    pub fn wavelength(&self, place: f64) -> f64 {
        self.teeth.at(place - self.margin).max(0.1 * self.teeth.min)
    }

    /// The entry and the phase of a comoving wavelength.
    #[inline]
    pub fn entry(&self, wavelength: f64) -> Option<(usize, usize)> {
        let place = self.teeth.steps_to(wavelength) + self.margin;
        (place >= 0.0 && place < self.entries as f64).then(|| split(place, self.phases))
    }

    /// For a ray whose first wavelength is `first`, in gas with this Doppler factor.
    #[inline]
    pub fn shift(&self, first: f64, doppler: f64) -> Shift {
        let stretch = if self.teeth.spacing == Spacing::Log { 1.0 } else { self.excess / doppler };
        // A block moves as its middle does.
        let middle = (stretch - 1.0) * 0.5 * (BLOCK - 1) as f64;
        Shift { start: self.teeth.steps_to(first / doppler) + self.margin + middle, stretch }
    }
}
