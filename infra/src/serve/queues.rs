//! Stands in for SQS and its Lambda trigger. Messages are stored, so they outlast a restart.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use signbridge_shared::platform::Timestamp;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::Stack;
use super::functions::Started;
use super::socket_api::pause;
use crate::template::{QueuePlan, Trigger, one_or_many};

const MESSAGES: &str = "queue";
const MAX_DELAY: Duration = Duration::from_mins(15);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Message {
    id: String,
    queue: String,
    body: String,
    due_at: Timestamp,
    receives: u64,
    is_dead: bool,
}

pub(super) struct Queues(BTreeMap<String, (QueuePlan, UnboundedSender<Message>)>);

/// The far ends of the queues, until their workers take them.
pub(super) struct Deliveries(BTreeMap<String, UnboundedReceiver<Message>>);

impl Queues {
    pub(super) fn new(plans: &BTreeMap<String, QueuePlan>) -> (Self, Deliveries) {
        let ends = plans.iter().map(|(name, plan)| {
            let (sender, receiver) = unbounded_channel();
            ((name.clone(), (*plan, sender)), (name.clone(), receiver))
        });
        let (senders, receivers) = ends.unzip();
        (Self(senders), Deliveries(receivers))
    }
}

/// Connects each queue to its worker, and takes up the messages that the last run left.
pub(super) fn start(stack: &'static Stack, Deliveries(mut receivers): Deliveries) -> Result<()> {
    for (worker, trigger) in stack.functions.triggers() {
        let &Trigger::Queue { ref name, batch_size } = trigger else { continue };
        let mut receiver = receivers.remove(name).with_context(|| format!("template.yaml has no queue {name}"))?;
        tokio::spawn(async move {
            let mut batch = Vec::new();
            while receiver.recv_many(&mut batch, batch_size).await > 0 {
                tokio::spawn(deliver(stack, worker, std::mem::take(&mut batch)));
            }
        });
    }
    for message in stack.database.list::<Message>(MESSAGES)?.into_iter().filter(|message| !message.is_dead) {
        let delay = message.due_at.since(stack.clock.now()).min(MAX_DELAY);
        schedule(stack, message, delay);
    }
    Ok(())
}

pub(super) fn send(stack: &'static Stack, queue: String, body: String, delay: Duration) -> Result<String> {
    ensure!(stack.queues.0.contains_key(&queue), "there is no queue {queue}");
    ensure!(delay <= MAX_DELAY, "SQS delays by 900 seconds at most");
    let id = uuid::Uuid::new_v4().to_string();
    let message =
        Message { id: id.clone(), queue, body, due_at: stack.clock.now() + delay, receives: 0, is_dead: false };
    stack.database.keep(MESSAGES, &id, &message)?;
    if stack.faults.repeats_message() {
        schedule(stack, message.clone(), delay + stack.faults.frame_delay());
    }
    schedule(stack, message, delay);
    Ok(id)
}

/// For each queue, how many messages are waiting and how many are dead letters.
pub(super) fn depths(stack: &Stack) -> Result<Value> {
    let messages = stack.database.list::<Message>(MESSAGES)?;
    let count = |queue: &str, is_dead| {
        messages.iter().filter(|message| message.queue == queue && message.is_dead == is_dead).count()
    };
    Ok(stack
        .queues
        .0
        .keys()
        .map(|queue| (queue, json!({ "waiting": count(queue, false), "dead": count(queue, true) })))
        .collect())
}

fn schedule(stack: &'static Stack, message: Message, delay: Duration) {
    if let Some((_, sender)) = stack.queues.0.get(&message.queue) {
        tokio::spawn(async move {
            pause(delay).await;
            drop(sender.send(message));
        });
    }
}

async fn deliver(stack: &'static Stack, worker: &'static Started, batch: Vec<Message>) {
    let record = |message: &Message| json!({ "messageId": message.id, "body": message.body, "eventSource": "aws:sqs" });
    let reply =
        stack.functions.invoke(worker, json!({ "Records": batch.iter().map(record).collect::<Vec<_>>() })).await;
    for message in batch {
        let is_listed = |reply: &Value| {
            one_or_many(&reply["batchItemFailures"]).iter().any(|item| item["itemIdentifier"] == message.id)
        };
        let settled = if reply.as_ref().ok().is_none_or(is_listed) {
            hand_back(stack, message)
        } else {
            stack.database.forget(MESSAGES, &message.id)
        };
        if let Err(error) = settled {
            tracing::error!(step = "settling a message", cause = %error);
        }
    }
}

fn hand_back(stack: &'static Stack, mut message: Message) -> Result<()> {
    let (plan, _) = stack.queues.0.get(&message.queue).context("no such queue")?;
    let delay = stack.faults.redelivery().unwrap_or(plan.visibility);
    message.receives += 1;
    message.is_dead = message.receives >= plan.max_receives;
    message.due_at = stack.clock.now() + delay;
    stack.database.keep(MESSAGES, &message.id, &message)?;
    if message.is_dead {
        tracing::error!(queue = message.queue, cause = "a message has gone to the dead letters");
    } else {
        schedule(stack, message, delay);
    }
    Ok(())
}
