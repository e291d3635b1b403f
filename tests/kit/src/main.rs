//! Runs a stand-in on its own, for demos and for trying crewbit by hand.

use std::path::Path;
use std::process::ExitCode;

use crewbit_testkit::github::Github;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    match arguments.as_slice() {
        [command, dir] if command == "github" => serve_github(Path::new(dir)),
        _ => {
            eprintln!("usage: crewbit-testkit github DIR");
            ExitCode::from(2)
        }
    }
}

fn serve_github(dir: &Path) -> ExitCode {
    match Github::start_in(dir) {
        Ok(github) => {
            println!("{}", github.url());
            loop {
                std::thread::park();
            }
        }
        Err(error) => {
            eprintln!("error: cannot serve from {}: {error}", dir.display());
            ExitCode::FAILURE
        }
    }
}
