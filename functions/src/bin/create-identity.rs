use signbridge_shared::{identities, platform};

fn main() -> std::process::ExitCode {
    platform::run(&identities::CREATE)
}
