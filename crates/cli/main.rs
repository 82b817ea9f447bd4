//! The `watchfire` binary.

/// librdkafka allocates each record on one thread and frees it on another, at which glibc is slow. This takes the place
/// of `malloc` too, and asks for huge pages, which a million series need.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    watchfire_cli_core::main()
}
