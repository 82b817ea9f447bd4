//! Every public item of `watchfire-cli`.

use std::process::ExitCode;

const _: fn() -> ExitCode = watchfire_cli::main;
