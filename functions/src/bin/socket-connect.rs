use signbridge_shared::{platform, socketio};

fn main() -> std::process::ExitCode {
    platform::run(&socketio::CONNECT)
}
