//! Plots and notebook HTML.
//!
//! A [`Plot`] is [`Panel`]s of data. `layout` turns them into shapes, and `canvas` the shapes into
//! SVG or PNG. The other files say what each kind of value looks like.

/// Makes a value show its `card()` when it is the last line of a notebook cell.
macro_rules! shown_as_card {
    ($($shown:ty),+) => {$(
        impl $shown {
            /// Shows the value in a notebook. The kernel calls this for the last line of a cell.
            pub fn evcxr_display(&self) {
                self.card().show();
            }
        }
    )+};
}

mod atomic;
mod axis;
mod canvas;
mod card;
mod colour;
mod columns;
mod layout;
mod map;
mod model;
mod packets;
mod panel;
mod plot;
mod run;
mod series;
mod simulation;
mod sky;
mod spectra;
mod tables;
#[cfg(test)]
mod tests;

pub(crate) use axis::label;
pub(crate) use card::Card;
pub(crate) use colour::{Ink, Ramp};
pub(crate) use map::{Map, edges_around};
pub(crate) use panel::Panel;
pub use plot::Plot;
