fn main() -> std::process::ExitCode {
    treegraft::cli::decode::main()
}
