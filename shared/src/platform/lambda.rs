//! Runs one function under the Lambda Runtime API.

use std::process::ExitCode;

use lambda_runtime::{Diagnostic, Error, LambdaEvent, Runtime, service_fn};
use serde_json::value::RawValue;
use tokio::time::Instant;

use super::{Clock, Environment, Function, Invocation, Timestamp, Transport, start_logging};

/// The whole of a function's `main`.
pub fn run(function: &Function) -> ExitCode {
    start_logging(std::env::var("STACK_NAME").ok().filter(|name| !name.is_empty()));
    // Lambda gives an instance one event at a time, so more threads would only slow the start.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    match runtime.map_err(Error::from).and_then(|runtime| runtime.block_on(serve(function))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!(function = function.name, cause = %error, "stopped");
            ExitCode::FAILURE
        }
    }
}

async fn serve(function: &Function) -> Result<(), Error> {
    let clock = Clock::default();
    let network = Transport::over_network()?;
    let variables = std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
        .collect();
    let env = Environment::new(variables, clock.clone(), network.clone(), network);
    env.required("AWS_LAMBDA_RUNTIME_API")?;
    let handler = (function.start)(&env)?;
    env.warm_up().await;

    let service = service_fn(|LambdaEvent { payload, context }: LambdaEvent<Box<RawValue>>| {
        let killed_at = Timestamp(context.deadline.try_into().unwrap_or(i64::MAX));
        let deadline = Instant::now() + killed_at.since(clock.now());
        let invoked = handler.invoke(Invocation { event: payload, deadline });
        async {
            let failure =
                |outage: super::Outage| Diagnostic { error_type: "Outage".into(), error_message: outage.to_string() };
            invoked.await.map_err(failure)
        }
    });
    Runtime::new(service).run().await
}
