//! The builder, the run file, threads, ranks and checkpoints.
