//! Colours that people with any kind of colour blindness can tell apart.

use plotters::style::RGBColor;

const fn rgb(hex: u32) -> RGBColor {
    RGBColor((hex >> 16) as u8, (hex >> 8) as u8, hex as u8)
}

/// The palette of Okabe and Ito, with its faint yellow last.
const PALETTE: [u32; 7] = [0x0072b2, 0xd55e00, 0x009e73, 0xcc79a7, 0xe69f00, 0x56b4e9, 0xf0e442];

/// The colour and style of a line, marker or area.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Ink {
    pub(super) colour: RGBColor,
    pub(super) width: f64,
    pub(super) dashed: bool,
}

impl Ink {
    pub(crate) const BLACK: Self = Self::solid(rgb(0x222222));
    pub(crate) const GREY: Self = Self::solid(rgb(0x808080));
    pub(crate) const PALE: Self = Self::solid(rgb(0xd0d0d0));
    pub(super) const GRID: Self = Self::solid(rgb(0xececec)).thin();
    pub(crate) const WHITE: Self = Self::solid(rgb(0xffffff));

    const fn solid(colour: RGBColor) -> Self {
        Self { colour, width: 1.5, dashed: false }
    }

    /// The ink of series `index`, from 0. When the colours run out, they come again dashed.
    pub(crate) fn nth(index: usize) -> Self {
        Self { dashed: index / PALETTE.len() % 2 == 1, ..Self::solid(rgb(PALETTE[index % PALETTE.len()])) }
    }

    /// The ink of series `index` of `count`: distinct colours for a few, and a ramp for many.
    pub(crate) fn among(index: usize, count: usize) -> Self {
        if count < PALETTE.len() {
            Self::nth(index)
        } else {
            Self::solid(Ramp::Viridis.at(0.9 * index as f64 / (count - 1) as f64))
        }
    }

    /// The ink of an ion that has lost `charge` electrons, without the faint yellow.
    pub(crate) fn of_stage(charge: usize) -> Self {
        Self::nth(charge % (PALETTE.len() - 1))
    }

    pub(crate) const fn dashed(self) -> Self {
        Self { dashed: true, ..self }
    }

    pub(crate) const fn thick(self) -> Self {
        Self { width: 3.0, ..self }
    }

    pub(crate) const fn thin(self) -> Self {
        Self { width: 1.0, ..self }
    }
}

/// What takes the place of a colour on a dark ground: greys are turned round, and dark hues made lighter.
pub(super) fn on_dark_ground(colour @ RGBColor(red, green, blue): RGBColor) -> RGBColor {
    /// The least brightness, out of 255, that stands out from the ground.
    const DIMMEST: f64 = 125.0;
    if red == green && green == blue {
        // White is drawn only over maps, whose colours stay.
        let grey = if red == u8::MAX { red } else { (u8::MAX - red).saturating_add(24) };
        return RGBColor(grey, grey, grey);
    }
    let brightness = 0.3 * f64::from(red) + 0.59 * f64::from(green) + 0.11 * f64::from(blue);
    if brightness >= DIMMEST {
        return colour;
    }
    let white = (DIMMEST - brightness) / (255.0 - brightness);
    let lighter = |channel: u8| (f64::from(channel) * (1.0 - white) + 255.0 * white) as u8;
    RGBColor(lighter(red), lighter(green), lighter(blue))
}

/// The colours of a map, from low values to high.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ramp {
    /// Samples of the viridis map of Smith, van der Walt and Firing.
    Viridis,
    Grey,
}

impl Ramp {
    /// The colour at `fraction` of the way up.
    pub(super) fn at(self, fraction: f64) -> RGBColor {
        let stops: &[u32] = match self {
            Self::Viridis => {
                &[0x440154, 0x472d7b, 0x3b528b, 0x2c728e, 0x21918c, 0x28ae80, 0x5ec962, 0xaddc30, 0xfde725]
            }
            Self::Grey => &[0x000000, 0xffffff],
        };
        let position = fraction.clamp(0.0, 1.0) * (stops.len() - 1) as f64;
        let index = (position as usize).min(stops.len() - 2);
        let (low, high, part) = (rgb(stops[index]), rgb(stops[index + 1]), position - index as f64);
        let mix = |low: u8, high: u8| (f64::from(low) * (1.0 - part) + f64::from(high) * part).round() as u8;
        RGBColor(mix(low.0, high.0), mix(low.1, high.1), mix(low.2, high.2))
    }
}
