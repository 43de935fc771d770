//! Stands in for Lambda: starts each function with its own environment, and invokes it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use serde::Serialize;
use serde_json::{Value, json};
use signbridge_shared::FUNCTIONS;
use signbridge_shared::platform::{Clock, Environment, Handler, Invocation, Transport};
use tokio::sync::RwLock;
use tokio::time::{Instant, timeout_at};

use super::audit::Audit;
use super::faults::{Faults, stoppable};
use super::settings::variable;
use crate::template::{FunctionPlan, REGION, Trigger};

const DYNAMODB_ENDPOINT: &str = "AWS_ENDPOINT_URL_DYNAMODB";

/// What connects a function to the stack around it.
pub(super) struct Wiring {
    /// What Lambda itself would set.
    runtime: HashMap<String, String>,
    /// These replace the template's values, where it declares the variable.
    endpoints: HashMap<&'static str, String>,
    clock: Clock,
    pub(super) network: Transport,
    audit: Arc<Audit>,
    faults: Arc<Faults>,
}

impl Wiring {
    pub(super) fn new(
        dynamodb_url: &str,
        services_url: &str,
        clock: Clock,
        audit: Arc<Audit>,
        faults: Arc<Faults>,
    ) -> Result<Self> {
        // The user's credentials are looked at only for a DynamoDB that the user has named.
        let other_dynamodb = variable(DYNAMODB_ENDPOINT);
        let runtime = [
            ("AWS_REGION", REGION),
            ("AWS_ACCESS_KEY_ID", "local"),
            ("AWS_SECRET_ACCESS_KEY", "local"),
            ("AWS_SESSION_TOKEN", ""),
        ]
        .map(|(name, dummy)| {
            (name.to_owned(), other_dynamodb.as_ref().and_then(|_| variable(name)).unwrap_or_else(|| dummy.to_owned()))
        });
        let mut endpoints: HashMap<_, _> = ["AWS_ENDPOINT_URL_SQS", "AWS_ENDPOINT_URL_SESV2", "SOCKET_API_URL"]
            .map(|name| (name, services_url.to_owned()))
            .into();
        endpoints.insert(DYNAMODB_ENDPOINT, other_dynamodb.unwrap_or_else(|| dynamodb_url.to_owned()));
        Ok(Self { runtime: runtime.into(), endpoints, clock, network: Transport::over_network()?, audit, faults })
    }

    /// A client that no policy limits and no fault touches.
    pub(super) fn administrator(&self) -> Result<aws_sdk_dynamodb::Client> {
        let mut variables = self.runtime.clone();
        variables.insert(DYNAMODB_ENDPOINT.to_owned(), self.endpoints[DYNAMODB_ENDPOINT].clone());
        Ok(Environment::new(variables, self.clock.clone(), self.network.clone(), self.network.clone()).dynamodb()?)
    }

    /// Every function's variables, in the form of `sam local --env-vars`.
    pub(super) fn environment_file(&self, plans: &[FunctionPlan]) -> String {
        let by_function: BTreeMap<_, BTreeMap<_, _>> =
            plans.iter().map(|plan| (&plan.logical_id, self.variables(plan).collect())).collect();
        format!("{:#}\n", json!(by_function))
    }

    fn variables(&self, plan: &FunctionPlan) -> impl Iterator<Item = (String, String)> {
        plan.variables
            .iter()
            .map(|(name, value)| (name.clone(), self.endpoints.get(name.as_str()).unwrap_or(value).clone()))
    }

    fn environment(&self, plan: &FunctionPlan) -> Environment {
        let variables = self.variables(plan).chain(self.runtime.clone()).collect();
        let aws = self.audit.watch(plan, self.faults.clone(), self.network.clone());
        Environment::new(variables, self.clock.clone(), aws, self.network.clone())
    }
}

pub(super) struct Started {
    pub(super) name: String,
    pub(super) triggers: Vec<Trigger>,
    timeout: Duration,
    handler: Handler,
}

pub(super) struct Functions {
    started: Vec<Started>,
    /// Each invocation holds a share, so that stopping can wait for them all.
    running: RwLock<()>,
}

impl Functions {
    pub(super) fn start(plans: &[FunctionPlan], wiring: &Wiring) -> Result<Self> {
        let start = |plan: &FunctionPlan| {
            let function = FUNCTIONS.iter().find(|function| function.name == plan.name);
            let function =
                function.with_context(|| format!("template.yaml names {}, which is no function", plan.name))?;
            let handler = (function.start)(&wiring.environment(plan))?;
            Ok(Started { name: plan.name.clone(), triggers: plan.triggers.clone(), timeout: plan.timeout, handler })
        };
        Ok(Self { started: plans.iter().map(start).collect::<Result<_>>()?, running: RwLock::default() })
    }

    /// Each function with each of its triggers.
    pub(super) fn triggers(&self) -> impl Iterator<Item = (&Started, &Trigger)> {
        self.started.iter().flat_map(|function| function.triggers.iter().map(move |trigger| (function, trigger)))
    }

    /// Runs to its end or its timeout even if the caller goes away, as a Lambda does.
    pub(super) async fn invoke(&'static self, function: &'static Started, event: impl Serialize) -> Result<Value> {
        let event = serde_json::value::to_raw_value(&{ event })?;
        let invocation = async move {
            let _running = self.running.read().await;
            let deadline = Instant::now() + function.timeout;
            let invoked = stoppable(function.handler.invoke(Invocation { event, deadline }));
            Ok(timeout_at(deadline, invoked).await.context("timed out")?.context("stopped by an injected fault")??)
        };
        let outcome = tokio::spawn(invocation).await.unwrap_or_else(|_| Err(anyhow!("panicked")));
        outcome.inspect_err(|error| tracing::error!(function = function.name, cause = %error))
    }

    pub(super) fn start_schedules(&'static self) {
        for (function, trigger) in self.triggers() {
            if let &Trigger::Schedule(Some(period)) = trigger {
                tokio::spawn(async move {
                    let mut schedule = tokio::time::interval_at(Instant::now() + period, period);
                    loop {
                        schedule.tick().await;
                        drop(self.invoke(function, scheduled_event()).await);
                    }
                });
            }
        }
    }

    pub(super) async fn idle(&self) {
        drop(self.running.write().await);
    }
}

pub(super) fn scheduled_event() -> Value {
    json!({ "source": "aws.events", "detail-type": "Scheduled Event", "detail": {} })
}
