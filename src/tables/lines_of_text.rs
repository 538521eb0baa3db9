//! The lines of a text file that may be too large to hold.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use flate2::read::MultiGzDecoder;

use super::gzip::is_gzip;
use super::text::{decode, read_text};
use crate::error::{Error, Result};

/// A file is decoded in parts of this many bytes. It changes only the cost.
const PART_BYTES: u64 = 1 << 24;
const XZ_SIGNATURE: &[u8] = b"\xfd7zXZ\0";

/// Gives `visit` each line of a file that may be in gzip, with its number from 1. Errors name the file.
pub(crate) fn for_each_line(path: &Path, visit: &mut dyn FnMut(usize, &str) -> Result<()>) -> Result<()> {
    let (failed, in_file) = (|cause| Error::io("read", path, cause), |error: Error| error.at(path.display()));
    let file = BufReader::new(File::open(path).map_err(failed)?);
    let mut source: Box<dyn Read> =
        if is_gzip(path) { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };
    let (mut bytes, mut number) = (Vec::new(), 0);
    loop {
        let mut is_last =
            source.by_ref().take(PART_BYTES).read_to_end(&mut bytes).map_err(failed)? < PART_BYTES as usize;
        if bytes.starts_with(XZ_SIGNATURE) {
            return Err(in_file(Error::input("this is an archive in xz; unpack it, or pack it with gzip")));
        }
        let last_line = bytes.iter().rposition(|byte| *byte == b'\n').filter(|_| !bytes.contains(&0));
        let text = match last_line {
            _ if is_last => decode(&bytes).map_err(in_file)?,
            Some(end) => decode(bytes.drain(..=end).as_slice()).map_err(in_file)?,
            // UTF-16 and lines that end in a carriage return alone cannot be cut at that byte.
            None if number == 0 => {
                is_last = true;
                read_text(path)?
            }
            None => return Err(in_file(input_error!("what follows line {number} is not text"))),
        };
        for line in text.lines() {
            number += 1;
            visit(number, line).map_err(in_file)?;
        }
        if is_last {
            return Ok(());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_line_is_lost_or_cut_between_the_parts_of_a_large_file() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let line = |number: usize| format!("{number:>997}");
        std::fs::write(&file, Vec::from_iter((1..=40_000).map(line)).join("\r\n")).unwrap();
        let mut last = 0;
        let mut check = |number, text: &str| {
            assert_eq!((number, text), (last + 1, line(number).as_str()));
            last = number;
            Ok(())
        };
        for_each_line(file.path(), &mut check).unwrap();
        assert_eq!(last, 40_000);
    }
}
