//! Plots and notebook HTML.
