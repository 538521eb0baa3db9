//! The numbers in an HDF5 file, whatever their width and their compression.

use hdf5_reader::error::Error as LibraryError;
use hdf5_reader::{Attribute, ByteOrder, Datatype, FilterRegistry, Hdf5File, OpenOptions};

use crate::error::{Error, Result};
use crate::formats::source::reals;

pub(super) const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";
/// No data inflate by more than this, which is the best that deflate can do.
pub(super) const MAX_COMPRESSION: usize = 1032;
/// The number under which h5py's compression is registered.
const LZF_FILTER: u16 = 32_000;
/// Where the description of a floating-point type gives the bits of its exponent.
const EXPONENT_BITS_AT: usize = 13;
/// The bits of the exponent in IEEE's 16-bit numbers, and in bfloat16.
const SHORT_EXPONENTS: [u8; 2] = [5, 8];

pub(super) fn damaged(cause: impl std::fmt::Display) -> Error {
    input_error!("the HDF5 file is truncated or damaged: {cause}")
}

/// LZF is a series of literal runs, and of references to what has been unpacked. It inflates by less than 90.
fn unpack_lzf(mut packed: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    while let Some(&control) = packed.split_off_first() {
        let (mut length, low) = (usize::from(control >> 5), usize::from(control & 31));
        if length == 0 {
            bytes.extend_from_slice(packed.split_off(..=low)?);
            continue;
        }
        if length == 7 {
            length += usize::from(*packed.split_off_first()?);
        }
        let start = bytes.len().checked_sub(256 * low + usize::from(*packed.split_off_first()?) + 1)?;
        (start..start + length + 2).for_each(|at| bytes.push(bytes[at]));
    }
    Some(bytes)
}

pub(super) fn open(bytes: &[u8]) -> Result<Hdf5File> {
    let most = bytes.len().saturating_mul(MAX_COMPRESSION);
    let mut filters = FilterRegistry::new();
    let broken = || LibraryError::DecompressionError("an LZF chunk does not unpack".into());
    filters.register(LZF_FILTER, Box::new(move |_, packed, _| unpack_lzf(packed).ok_or_else(broken)));
    let options = OpenOptions::default().with_max_read_bytes(most).with_max_chunk_bytes(most);
    Hdf5File::from_bytes_with_options(bytes, options.with_filter_registry(filters)).map_err(damaged)
}

/// A floating-point number of 16 bits.
fn short_real(word: u16, exponent_bits: u8) -> f64 {
    let (fraction_bits, most) = (15 - exponent_bits, (1 << exponent_bits) - 1);
    let exponent = i32::from(word >> fraction_bits) & most;
    let fraction = f64::from(word & ((1 << fraction_bits) - 1)) / f64::from(1u16 << fraction_bits);
    let size = match exponent {
        0 => fraction * 2f64.powi(1 - most / 2),
        _ if exponent == most => f64::NAN,
        _ => (1.0 + fraction) * 2f64.powi(exponent - most / 2),
    };
    if word >> 15 == 0 { size } else { -size }
}

/// The values in the `bytes` of an array, which messages call `name`.
fn numbers(bytes: &[u8], kind: &Datatype, exponent_bits: u8, name: &str) -> Result<Vec<f64>> {
    // Each word as a signed integer.
    let words = |size: u8, order: ByteOrder| {
        let join = |word: i64, byte: &u8| word << 8 | i64::from(*byte);
        let spare = 64 - 8 * u32::from(size);
        bytes.chunks_exact(size.into()).map(move |word| {
            let word = match order {
                ByteOrder::BigEndian => word.iter().fold(0, join),
                ByteOrder::LittleEndian => word.iter().rfold(0, join),
            };
            word << spare >> spare
        })
    };
    Ok(match *kind {
        Datatype::FloatingPoint { size: size @ (4 | 8), byte_order } => {
            reals(bytes, size.into(), byte_order == ByteOrder::BigEndian)
        }
        Datatype::FloatingPoint { size: 2, byte_order } if SHORT_EXPONENTS.contains(&exponent_bits) => {
            words(2, byte_order).map(|word| short_real(word as u16, exponent_bits)).collect()
        }
        Datatype::FixedPoint { size: size @ 1..=8, byte_order, .. } => {
            words(size, byte_order).map(|word| word as f64).collect()
        }
        _ => bail!(
            "{name} has a type that is not supported; write floating-point numbers of 16, 32 or 64 bits"
        ),
    })
}

pub(super) fn attribute_values(attribute: &Attribute) -> Result<Vec<f64>> {
    numbers(&attribute.raw_data, &attribute.datatype, SHORT_EXPONENTS[0], &attribute.name)
}

/// The values of a dataset, which must have this `shape`, and their type in the file.
pub(super) fn dataset_values(file: &Hdf5File, name: &str, shape: &[usize]) -> Result<(Vec<f64>, Datatype)> {
    let dataset = file.dataset(name).map_err(damaged)?;
    if !dataset.shape().iter().copied().eq(shape.iter().map(|&count| count as u64)) {
        return Err(damaged(format!(
            "{name} has the shape {:?}, and should have {shape:?}",
            dataset.shape()
        )));
    }
    let bytes = dataset.read_raw_bytes().map_err(|cause| match cause.to_string().split_once("filter id ") {
        Some((_, filter)) => input_error!(
            "{name} is compressed with HDF5's filter {filter}, which is not supported; use gzip, SZIP, LZF or none, \
             as with h5repack -f NONE"
        ),
        None => damaged(cause),
    })?;
    let exponent_bits = dataset.raw_datatype().map_err(damaged)?.get(EXPONENT_BITS_AT).copied().unwrap_or(0);
    Ok((numbers(&bytes, dataset.dtype(), exponent_bits, name)?, dataset.dtype().clone()))
}
