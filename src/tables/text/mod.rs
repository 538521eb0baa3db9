//! Text as people save it, and the tables of numbers in it.

mod decoding;
mod dialects;
mod layout;
mod numbers;

pub(crate) use decoding::{GZIP_SIGNATURE, decode, decode_in_place, parse_number, read_bytes, read_text};
pub(crate) use layout::name_and_unit;
pub(crate) use numbers::{NumberTable, plain_name};
