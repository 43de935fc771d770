use signbridge_shared::platform;

fn main() -> std::process::ExitCode {
    platform::run(&platform::mail::SEND_MAIL)
}
