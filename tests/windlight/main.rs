//! Tests through the public interface and the command. They share one binary, to link once.

mod bad_input;
mod broad;
mod command;
mod continua;
mod fit;
mod formal_solution;
mod generated;
mod glow;
mod inputs;
mod integral;
mod nlte;
mod noise;
mod notebook;
mod observed;
mod observers;
mod photosphere;
mod porous;
mod radiation;
mod reference;
mod reproducibility;
mod slab;
mod structured;
mod thick;
mod validation;
mod velocity;
mod winds;
