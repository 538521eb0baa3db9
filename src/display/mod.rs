//! Plots and notebook HTML.
//!
//! `drawing` makes pictures, and `notebook` the cards that hold them. The other files say what each
//! kind of value looks like.

/// Makes a value show its `card()` when it is the last line of a notebook cell.
macro_rules! shown_as_card {
    // For a type whose card is its plot alone.
    (plot: $($shown:ty),+) => {$(
        impl $shown {
            /// Shows the value in a notebook. The kernel calls this for the last line of a cell.
            pub fn evcxr_display(&self) {
                self.plot().card().show();
            }
        }
    )+};
    ($($shown:ty),+) => {$(
        impl $shown {
            /// Shows the value in a notebook. The kernel calls this for the last line of a cell.
            pub fn evcxr_display(&self) {
                self.card().show();
            }
        }
    )+};
}

mod atmosphere;
mod atomic;
mod axes;
mod cells;
mod columns;
mod digest;
mod drawing;
mod fit;
mod force;
mod interferometry;
mod joining;
mod levels;
mod line_names;
mod model;
mod multiplier;
mod notation;
mod notebook;
mod observed;
mod observers;
mod packets;
mod phases;
mod polarisation;
mod radial;
mod rings;
mod run;
mod series;
mod simulation;
mod sky;
mod spectra;
mod sweep;
mod tables;
#[cfg(test)]
mod tests;

pub(crate) use digest::ROUNDING;
pub use drawing::Plot;
pub(crate) use drawing::{Ink, Map, Panel, Ramp, edges_around};
pub(crate) use notation::label;
pub(crate) use notebook::Card;
pub use notebook::ShowFrame;
use notebook::ShownRows;
