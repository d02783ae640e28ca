fn main() -> std::process::ExitCode {
    treegraft::cli::main()
}
