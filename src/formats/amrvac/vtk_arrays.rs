//! The data arrays of a VTK XML file: ASCII, base64 or raw, inline or appended, with or without zlib.

use std::borrow::Cow;
use std::io::Read;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use roxmltree::Node;

use crate::error::Result;
use crate::tables::text::parse_number;

/// How the binary arrays of a file are stored.
pub(super) struct ArrayStorage<'a> {
    appended: &'a [u8],
    appended_is_base64: bool,
    /// Where the appended arrays start, in ascending order.
    offsets: Vec<usize>,
    big_endian: bool,
    header_bytes: usize,
    compressed: bool,
}

pub(super) fn count_attribute(node: Node, name: &str) -> Option<usize> {
    node.attribute(name)?.trim().parse().ok()
}

/// Decodes base64 that may be several padded pieces in a row.
fn from_base64(text: &[u8]) -> Option<Vec<u8>> {
    let text: Vec<u8> = text
        .iter()
        .copied()
        .take_while(|&byte| byte != b'<')
        .filter(|byte| !byte.is_ascii_whitespace())
        .collect();
    let mut bytes = Vec::new();
    for piece in text.chunk_by(|&a, &b| a != b'=' || b == b'=') {
        STANDARD.decode_vec(piece, &mut bytes).ok()?;
    }
    Some(bytes)
}

impl<'a> ArrayStorage<'a> {
    /// `appended` is the file from its `<AppendedData` tag on, or nothing.
    pub fn new(root: Node, appended: &'a [u8]) -> Result<Self> {
        let compressor = root.attribute("compressor").unwrap_or_default();
        if !["", "vtkZLibDataCompressor"].contains(&compressor) {
            bail!("the file is compressed with {compressor}; save it with zlib or none");
        }
        let start = appended.iter().position(|&byte| byte == b'_').map_or(appended.len(), |at| at + 1);
        let mut offsets: Vec<usize> =
            root.descendants().filter_map(|node| count_attribute(node, "offset")).collect();
        offsets.sort_unstable();
        Ok(Self {
            appended: &appended[start..],
            appended_is_base64: appended[..start].windows(6).any(|word| word == b"base64"),
            offsets,
            big_endian: root.attribute("byte_order") == Some("BigEndian"),
            header_bytes: if root.attribute("header_type") == Some("UInt64") { 8 } else { 4 },
            compressed: !compressor.is_empty(),
        })
    }

    fn unsigned(&self, bytes: &[u8]) -> u64 {
        let join = |word: u64, &byte: &u8| word << 8 | u64::from(byte);
        if self.big_endian { bytes.iter().fold(0, join) } else { bytes.iter().rev().fold(0, join) }
    }

    /// The stored bytes of an array, from its header on.
    fn stored(&self, array: Node) -> Option<Cow<'a, [u8]>> {
        if array.attribute("format") != Some("appended") {
            return from_base64(array.text()?.as_bytes()).map(Cow::Owned);
        }
        let start = count_attribute(array, "offset")?;
        if !self.appended_is_base64 {
            return self.appended.get(start..).map(Cow::Borrowed);
        }
        let end = self.offsets.get(self.offsets.partition_point(|&offset| offset <= start));
        from_base64(self.appended.get(start..end.copied().unwrap_or(self.appended.len()))?).map(Cow::Owned)
    }

    /// The `size` bytes that follow the header of an array, inflated if need be.
    fn payload(&self, stored: &[u8], size: usize) -> Option<Vec<u8>> {
        let word = |index: usize| {
            let bytes = stored.get(index.checked_mul(self.header_bytes)?..)?.get(..self.header_bytes)?;
            usize::try_from(self.unsigned(bytes)).ok()
        };
        if !self.compressed {
            return stored
                .get(self.header_bytes..)?
                .get(..size)
                .filter(|_| word(0) == Some(size))
                .map(Vec::from);
        }
        // The header holds the number of blocks, two inflated sizes, and each block's stored size.
        let blocks = word(0)?;
        let mut rest = stored.get(blocks.checked_add(3)?.checked_mul(self.header_bytes)?..)?;
        let mut bytes = Vec::new();
        for block in 0..blocks {
            let (packed, after) = rest.split_at_checked(word(3 + block)?)?;
            let room = (size + 1 - bytes.len()) as u64;
            flate2::read::ZlibDecoder::new(packed).take(room).read_to_end(&mut bytes).ok()?;
            rest = after;
        }
        (bytes.len() == size).then_some(bytes)
    }

    fn binary(&self, array: Node, count: usize) -> Option<Vec<f64>> {
        let kind = array.attribute("type")?;
        let digits = kind.trim_start_matches(char::is_alphabetic);
        let bits = digits.parse().ok().filter(|bits| [8, 16, 32, 64].contains(bits))?;
        let convert: fn(u64, usize) -> f64 = match (kind.strip_suffix(digits)?, bits) {
            ("Float", 32) => |word, _| f32::from_bits(word as u32).into(),
            ("Float", 64) => |word, _| f64::from_bits(word),
            ("UInt", _) => |word, _| word as f64,
            ("Int", _) => |word, bits| ((word << (64 - bits)) as i64 >> (64 - bits)) as f64,
            _ => return None,
        };
        let bytes = self.payload(&self.stored(array)?, count * bits / 8)?;
        Some(bytes.chunks_exact(bits / 8).map(|word| convert(self.unsigned(word), bits)).collect())
    }

    /// The `count` values of a `DataArray`. One that is not a number gives NaN.
    pub fn values(&self, array: Node, count: usize) -> Result<Vec<f64>> {
        let values = if array.attribute("format") == Some("ascii") {
            let words = array
                .children()
                .filter(Node::is_text)
                .filter_map(|node| node.text())
                .flat_map(str::split_whitespace);
            Some(words.map(|word| parse_number(word).unwrap_or(f64::NAN)).collect())
        } else {
            self.binary(array, count)
        };
        values.filter(|values: &Vec<f64>| values.len() == count).ok_or_else(|| {
            input_error!("the file is truncated or inconsistent: the array \"{}\" on line {} does not hold the {count} numbers \
                 that its piece claims",
                array.attribute("Name").unwrap_or("Points"),
                array.document().text_pos_at(array.range().start).row)
        })
    }
}
