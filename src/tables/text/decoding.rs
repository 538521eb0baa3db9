//! Any common encoding, line ending and spelling of a number.

use std::borrow::Cow;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result};
use crate::machine::{check_memory, describe_bytes};

/// The largest file that is read whole.
pub(crate) const MAX_FILE_BYTES: u64 = 8_000_000_000;
/// An archive above this size is refused by its first bytes, before it is read.
const LARGE_FILE_BYTES: u64 = 1_000_000;
const SIGNATURE_BYTES: u64 = 4;
pub(crate) const GZIP_SIGNATURE: [u8; 3] = [0x1f, 0x8b, 0x08];
/// How much of the start of a file is looked at to tell text from binary data.
const SNIFFED_BYTES: usize = 4096;

/// The bytes of a file, unless it is too large to hold.
pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let failed = |cause| Error::io("read", path, cause);
    let file = std::fs::File::open(path).map_err(failed)?;
    let size = file.metadata().map_err(failed)?.len();
    let too_large = || {
        let limit = describe_bytes(MAX_FILE_BYTES as f64);
        limit_error!("{}: the file is larger than the limit of {limit}", path.display())
    };
    if size > MAX_FILE_BYTES {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    (&file).take(SIGNATURE_BYTES).read_to_end(&mut bytes).map_err(failed)?;
    // Raw numbers can start with the first two bytes of a gzip file, but hardly with all three.
    if size > LARGE_FILE_BYTES && (bytes.starts_with(&GZIP_SIGNATURE) || bytes.starts_with(b"PK")) {
        refuse_archive(&bytes).map_err(|error| error.at(path.display()))?;
    }
    check_memory(3.0 * size as f64, &format!("reading {}", path.display()), "use a smaller file")?;
    // A pipe or a device states no size, so the limit is applied to what arrives as well.
    bytes.reserve_exact((size as usize).saturating_sub(bytes.len()));
    file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).map_err(failed)?;
    if bytes.len() as u64 > MAX_FILE_BYTES { Err(too_large()) } else { Ok(bytes) }
}

/// Refuses what starts like a gzip or zip file.
fn refuse_archive(start: &[u8]) -> Result<()> {
    if start.starts_with(&[0x1f, 0x8b]) || start.starts_with(b"PK\x03\x04") {
        bail!("this is an archive or a spreadsheet; unpack it, or save it as CSV");
    }
    Ok(())
}

/// The text of a file, as [`decode`] gives it. Errors name the file.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    decode(&read_bytes(path)?).map_err(|error| error.at(path.display()))
}

/// Decodes UTF-8, UTF-16 or else Windows-1252, drops a byte-order mark, and ends lines with `\n`.
pub(crate) fn decode(bytes: &[u8]) -> Result<String> {
    decode_in_place(bytes).map(Cow::into_owned)
}

/// The same, without a copy of text that is right as it is.
pub(crate) fn decode_in_place(bytes: &[u8]) -> Result<Cow<'_, str>> {
    refuse_archive(bytes)?;
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked_encoding(bytes), 0));
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    ensure!(!damaged || encoding == UTF_8, "the {} text is cut short or damaged", encoding.name());
    let text = match text {
        Cow::Borrowed(text) => Cow::from(unpadded(text)),
        Cow::Owned(text) => unpadded(&text).to_owned().into(),
    };
    ensure!(!text.contains('\0'), "this is binary data, not text in UTF-8, UTF-16 or Windows-1252");
    if !text.contains('\r') {
        return Ok(text);
    }
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n").into())
}

/// DOS editors end a file with Ctrl-Z, and joined or re-encoded files repeat the byte-order mark.
fn unpadded(text: &str) -> &str {
    text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0'])
}

fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    // In UTF-16, ASCII characters leave every other byte zero.
    let pairs = bytes[..bytes.len().min(SNIFFED_BYTES)].chunks_exact(2);
    let mostly_zero = |side: usize| {
        2 * pairs.clone().filter(|pair| pair[side] == 0 && pair[1 - side] >= b'\t').count() > pairs.len()
    };
    if mostly_zero(1) {
        UTF_16LE
    } else if mostly_zero(0) {
        UTF_16BE
    } else if std::str::from_utf8(bytes).is_ok() {
        UTF_8
    } else {
        WINDOWS_1252
    }
}

/// A finite number, also as Fortran writes it (`1.0D+05`, `1.0-100`) or with a Unicode minus.
pub(crate) fn parse_number(text: &str) -> Option<f64> {
    let text = text.trim();
    text.parse().ok().or_else(|| respelled(text)?.parse().ok()).filter(|value: &f64| value.is_finite())
}

fn respelled(text: &str) -> Option<String> {
    if !text.starts_with(|c: char| c.is_ascii_digit() || "+-.−–".contains(c)) {
        return None;
    }
    let mut plain = text.replace(['−', '–'], "-").replace(['d', 'D'], "e");
    // Fortran drops the letter only to make room for a third digit, so a date stays text.
    if let Some(sign) = plain.rfind(['+', '-'])
        && plain.len() == sign + 4
        && plain[..sign].contains('.')
        && !plain.contains(['e', 'E'])
    {
        plain.insert(sign, 'e');
    }
    Some(plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_and_line_ending_gives_the_same_text() {
        let clean = String::from("µ in Å\n1 2\n");
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        let marked = format!("\u{feff}{clean}");
        let files: [Vec<u8>; 8] = [
            marked.clone().into(),
            clean.replace('\n', "\r\n").into(),
            clean.replace('\n', "\r").into(),
            b"\xb5 in \xc5\n1 2\n".into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(&clean, u16::to_le_bytes),
            utf16(&clean, u16::to_be_bytes),
        ];
        for file in files {
            assert_eq!(decode(&file).unwrap(), clean, "{file:?}");
        }
        assert!(decode(b"\x05\0\0\0\x01\x02\x03\x04").unwrap_err().to_string().contains("binary"));
    }

    #[test]
    fn fortran_numbers_are_read_and_other_text_is_not() {
        for (text, value) in
            [("1.0D+05", 1e5), ("1.0-100", 1e-100), ("−2.5e−3", -2.5e-3), ("-.5+101", -5e100)]
        {
            assert_eq!(parse_number(text), Some(value), "{text}");
        }
        for text in ["", "-", "nan", "inf", "1e999", "2024-01", "1.5-2", "d", "1,5"] {
            assert_eq!(parse_number(text), None, "{text}");
        }
    }
}
