//! One copy of windlight and Polars for all cells of an evcxr notebook.
//!
//! Each cell is a library of its own. If it held its own Polars, it would hash the names of columns
//! with its own seed, and not find those of a frame from an earlier cell. After
//! `use windlight_notebook::eprintln;` every cell links to this shared library instead.

use std::fmt::Display;

extern crate windlight;

/// The standard `eprintln!`, except that an error passed up by `?` becomes the cell's result.
///
/// evcxr prints such an error with `eprintln!`, and ends the cell without waiting for the text.
/// Jupyter drops what comes later. A result is always sent in time, and `relay.py` makes it an error again.
#[macro_export]
macro_rules! eprintln {
    ("{}", $value:ident) => {
        $crate::report(::std::any::type_name_of_val(&|| ()), &$value)
    };
    ($($arguments:tt)*) => {
        ::std::eprintln!($($arguments)*)
    };
}

/// Prints `value` for the `eprintln!` in the function `caller`.
#[doc(hidden)]
pub fn report(caller: &str, value: &dyn Display) {
    if !caller.contains("EvcxrUserCodeError") {
        return std::eprintln!("{value}");
    }
    let text = value.to_string();
    let escaped = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let style = "white-space:pre-wrap;padding:6px 10px;border-left:4px solid #d62728;background:#d627281a";
    println!("EVCXR_BEGIN_CONTENT text/x-windlight-error\n{text}\nEVCXR_END_CONTENT");
    println!("EVCXR_BEGIN_CONTENT text/plain\nError: {text}\nEVCXR_END_CONTENT");
    println!("EVCXR_BEGIN_CONTENT text/html\n<div style=\"{style}\"><b>Error:</b> {escaped}</div>");
    println!("EVCXR_END_CONTENT");
}
