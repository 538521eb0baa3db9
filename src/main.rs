//! The `windlight` command.

fn main() -> std::process::ExitCode {
    windlight::command::main()
}
