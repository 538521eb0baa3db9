//! What a notebook's kernel is handed: HTML, with plain text and an image beside it.

mod card;
mod frames;
mod rows;

pub(crate) use card::Card;
pub use frames::ShowFrame;
pub(crate) use rows::ShownRows;
