/// Rules are loaded into millions of small allocations, which this serves faster and from huge pages.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    treegraft::cli::decode::main()
}
