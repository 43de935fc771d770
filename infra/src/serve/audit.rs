//! Stands in for IAM: every AWS call is held to its function's policy in the template, and counted.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use bytes::Bytes;
use http::{Request, Response};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use signbridge_shared::platform::Transport;

use super::faults::Faults;
use super::services::aws_error;
use crate::template::FunctionPlan;

/// One kind of call. The operation is the API's name for it; the action is IAM's.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(super) struct Call {
    pub(super) function: String,
    /// Such as `dynamodb:TransactWriteItems`.
    pub(super) operation: String,
    /// Pairs of an action and a resource. A transaction needs one for each of its writes.
    pub(super) needs: Vec<(String, String)>,
    allowed: bool,
}

#[derive(Clone, Copy, Default, Serialize)]
struct Tally {
    count: u64,
    /// The items that queries have read.
    items: u64,
}

pub(super) struct Audit {
    tallies: Mutex<BTreeMap<Call, Tally>>,
    log: Option<File>,
}

impl Audit {
    pub(super) fn new(log: Option<PathBuf>) -> Result<Self> {
        let open = |path: PathBuf| {
            File::options()
                .create(true)
                .append(true)
                .open(&path)
                .with_context(|| format!("cannot write {}", path.display()))
        };
        Ok(Self { tallies: Mutex::default(), log: log.map(open).transpose()? })
    }

    /// The transport for one function's AWS calls.
    pub(super) fn watch(self: &Arc<Self>, plan: &FunctionPlan, faults: Arc<Faults>, network: Transport) -> Transport {
        let (audit, function, grants) = (self.clone(), plan.name.clone(), plan.grants.clone());
        Transport::new(move |request| {
            let (operation, needs) = classify(&request);
            // `@connections` and SES have one resource each here, so only the action is compared.
            let is_granted = |(action, resource): &(String, String)| {
                grants.iter().any(|grant| grant.0 == *action && (grant.1 == *resource || resource.is_empty()))
            };
            let call = Call { function: function.clone(), operation, allowed: needs.iter().all(is_granted), needs };
            audit.record(&call, |tally| tally.count += 1);
            let (audit, faults, network) = (audit.clone(), faults.clone(), network.clone());
            async move {
                if !call.allowed {
                    tracing::error!(
                        function = call.function,
                        cause = format!("template.yaml does not allow {:?}", call.needs)
                    );
                    return Ok(aws_error(403, "AccessDeniedException"));
                }
                let reply = faults.pass(&call, request, &network).await?;
                if call.operation == "dynamodb:Query" {
                    audit.record(&call, |tally| tally.items += items_read(&reply));
                }
                Ok(reply)
            }
        })
    }

    pub(super) fn report(&self) -> Vec<Value> {
        let row = |(call, tally): (&Call, &Tally)| {
            let mut row = json!(call);
            (row["count"], row["items"]) = (json!(tally.count), json!(tally.items));
            row
        };
        self.tallies().iter().map(row).collect()
    }

    pub(super) fn reset(&self) {
        self.tallies().clear();
    }

    fn record(&self, call: &Call, change: impl FnOnce(&mut Tally)) {
        let mut tallies = self.tallies();
        if let Some(tally) = tallies.get_mut(call) {
            return change(tally);
        }
        change(tallies.entry(call.clone()).or_default());
        if let Some(Err(error)) =
            self.log.as_ref().map(|mut log| log.write_all(format!("{}\n", json!(call)).as_bytes()))
        {
            tracing::warn!(step = "writing the call log", cause = %error);
        }
    }

    fn tallies(&self) -> MutexGuard<'_, BTreeMap<Call, Tally>> {
        self.tallies.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The fields of a request's body that say what it touches.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct Subject {
    #[serde(alias = "QueueUrl")]
    table_name: String,
    index_name: Option<String>,
    transact_items: Vec<BTreeMap<String, Subject>>,
}

fn classify(request: &Request<Bytes>) -> (String, Vec<(String, String)>) {
    let only = |operation: &str, action: &str| (operation.to_owned(), vec![(action.to_owned(), String::new())]);
    let target = request.headers().get("x-amz-target").and_then(|target| target.to_str().ok()?.split_once('.'));
    let (service, name) = match target {
        Some(("AmazonSQS", name)) => ("sqs", name),
        Some((_, name)) => ("dynamodb", name),
        None if request.uri().path().contains("/email/") => return only("ses:SendEmail", "ses:SendEmail"),
        None if request.method() == "POST" => {
            return only("execute-api:PostToConnection", "execute-api:ManageConnections");
        }
        None => return only("execute-api:DeleteConnection", "execute-api:ManageConnections"),
    };

    let operation = format!("{service}:{name}");
    let subject: Subject = serde_json::from_slice(request.body()).unwrap_or_default();
    let mut needs: Vec<_> = subject
        .transact_items
        .into_iter()
        .flatten()
        .map(|(kind, write)| (format!("dynamodb:{kind}Item"), write.table_name))
        .collect();
    if needs.is_empty() {
        let index = subject.index_name.map(|index| format!("/index/{index}")).unwrap_or_default();
        needs.push((operation.clone(), subject.table_name + &index));
    }
    needs.sort();
    needs.dedup();
    (operation, needs)
}

fn items_read(reply: &Response<Bytes>) -> u64 {
    serde_json::from_slice::<Value>(reply.body()).ok().and_then(|page| page["ScannedCount"].as_u64()).unwrap_or(0)
}
