fn main() -> std::process::ExitCode {
    crewbit::main()
}
