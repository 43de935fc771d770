use signbridge_shared::{fallback, platform};

fn main() -> std::process::ExitCode {
    platform::run(&fallback::FALLBACK)
}
