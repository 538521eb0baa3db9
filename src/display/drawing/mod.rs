//! Pictures of numbers, with no knowledge of winds.
//!
//! A [`Plot`] is [`Panel`]s of data. `layout` turns them into shapes, and `canvas` the shapes into
//! SVG or PNG.

mod axis;
mod canvas;
mod colour;
mod frame;
mod layout;
mod map;
mod markers;
mod palette;
mod panel;
mod plot;
mod series;

pub(crate) use colour::{Ink, Ramp};
pub(crate) use map::{Map, central_range, edges_around};
pub(crate) use panel::Panel;
pub use plot::Plot;
