//! The `watchfire` binary.

fn main() -> std::process::ExitCode {
    watchfire_cli::main()
}
