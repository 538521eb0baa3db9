//! Ions, levels, lines and cross-sections, and their readers.
