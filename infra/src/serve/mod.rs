//! The local stack: a small stand-in for AWS around the real functions.
//!
//! Functions get the events that API Gateway and SQS would build, the environment and permissions
//! that the template gives them, and SDK clients that point at loopback. None knows that it is local.

mod audit;
mod controls;
mod data_dir;
mod database;
mod edge;
mod faults;
mod functions;
mod http_api;
mod inbox;
mod queues;
mod services;
mod settings;
mod socket_api;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::Router;
use axum::serve::ListenerExt;
use signbridge_shared::platform::{Clock, start_logging};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use crate::template::Plan;
use audit::Audit;
use data_dir::DataDir;
use database::Database;
use faults::Faults;
use functions::{Functions, Wiring};
use queues::Queues;
use settings::Listeners;
use socket_api::Connections;

/// Calls under way get this long to finish when the stack is stopped. Held polls are not waited out.
const GRACE: Duration = Duration::from_secs(2);

/// Lives as long as the process.
struct Stack {
    socket_stage: String,
    origin_secret: String,
    clock: Clock,
    database: Database,
    functions: Functions,
    queues: Queues,
    connections: Connections,
    audit: Arc<Audit>,
    faults: Arc<Faults>,
}

pub(crate) async fn run(test_controls: bool, call_log: Option<PathBuf>) -> Result<()> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let listeners = Listeners::bind().await?;
    let (url, services_url) = (settings::url_of(&listeners.public)?, settings::url_of(&listeners.services)?);
    let data_dir = DataDir::open()?;
    let plan = Plan::read(|name| settings::value(name, &url), |name| data_dir.secret(name))?;
    start_logging(None);

    let database = Database::open(&data_dir, listeners.dynamodb)?;
    let (clock, audit, faults) = (Clock::default(), Arc::new(Audit::new(call_log)?), Arc::<Faults>::default());
    let wiring = Wiring::new(&database.url, &services_url, clock.clone(), audit.clone(), faults.clone())?;
    let functions = Functions::start(&plan.functions, &wiring)?;
    data_dir.write_private("functions-env.json", &wiring.environment_file(&plan.functions))?;
    database.create_tables(&plan.tables, &wiring.administrator()?).await?;

    let (queues, deliveries) = Queues::new(&plan.queues);
    let Plan { socket_stage, origin_secret, .. } = plan;
    let connections = Connections::default();
    let stack: &'static Stack = Box::leak(Box::new(Stack {
        socket_stage,
        origin_secret,
        clock,
        database,
        functions,
        queues,
        connections,
        audit,
        faults,
    }));
    queues::start(stack, deliveries)?;
    stack.functions.start_schedules();
    tokio::spawn(stack.database.sweep_forever());

    let local = if test_controls { inbox::routes().merge(controls::routes(wiring.network)) } else { inbox::routes() };
    tokio::spawn(listen(listeners.services, services::routes().with_state(stack)));
    let public = listen(listeners.public, edge::routes(local).with_state(stack));
    eprintln!(
        "signbridge is listening on {url}\n  \
         try:   curl {url}/requests -d '{{\"method\":\"dcl_personal_sign\",\"params\":[\"hello\"]}}'\n  \
         check: signbridge smoke {url}\n  \
         mail:  {url}/_local/inbox\n  \
         data:  {}\nPress Ctrl-C to stop.",
        data_dir.path().display()
    );

    tokio::select! {
        failure = public => failure?,
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    let wind_up = async {
        stack.connections.close_all().await;
        stack.functions.idle().await;
    };
    drop(tokio::time::timeout(GRACE, wind_up).await);
    eprintln!("signbridge has stopped.");
    Ok(())
}

async fn listen(listener: TcpListener, routes: Router) -> Result<()> {
    // Frames are small, and would otherwise wait for the acknowledgement of the one before.
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    axum::serve(listener, routes.into_make_service_with_connect_info::<SocketAddr>()).await.context("serving")
}
