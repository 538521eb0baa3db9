//! Packets, their flights and interactions, and the tallies that count them.
