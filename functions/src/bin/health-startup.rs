use signbridge_shared::{health, platform};

fn main() -> std::process::ExitCode {
    platform::run(&health::STARTUP)
}
