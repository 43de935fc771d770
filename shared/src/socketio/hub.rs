//! Feeds inputs to sessions, and carries out what they decide.

use std::time::Duration;

use futures_util::future::BoxFuture;

use super::packet::{Kind, MAIN_NAMESPACE, Malformed, Message, Packet};
use super::session::{Effect, Input, MAX_PAYLOAD, Outgoing};
use super::store::{Loaded, SessionKey, SessionStore};
use crate::platform::connections::{Connections, Posted};
use crate::platform::json::to_text;
use crate::platform::{Environment, FromEnvironment, Network, Outage, SettingError};

/// Pauses between posts of the open packet, while `$connect` has not yet returned.
const OPEN_RETRY_MS: [u64; 9] = [10, 20, 40, 80, 150, 300, 600, 1200, 2400];
const ACK_TOO_LARGE: &str = r#"[{"error":"The reply is too large for a socket: use the HTTP API"}]"#;

/// Why a session let go of its attachment.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Release {
    Replaced,
    Abandoned,
}

/// What sessions are for. A trait, so that this module need not know.
pub(crate) trait Application: FromEnvironment {
    /// A pushed packet has reached its client.
    fn delivered(&self, receipt: &str) -> impl Future<Output = Result<(), Outage>> + Send;

    fn released(&self, attachment: &str, why: Release) -> impl Future<Output = Result<(), Outage>> + Send;
}

/// Carries out an event, given its name and its argument's JSON, and gives the JSON to
/// acknowledge it with; `None` for an unknown event.
pub(crate) trait Events<A>: FromEnvironment {
    fn handle<'a>(&'a self, origin: Origin<'a, A>, name: &'a str, argument: &'a str) -> BoxFuture<'a, Option<String>>;
}

/// The session that an event came from.
pub(crate) struct Origin<'a, A> {
    pub(crate) sockets: &'a Sockets<A>,
    loaded: &'a mut Loaded,
}

impl<A: Application> Origin<'_, A> {
    pub(crate) fn key(&self) -> &SessionKey {
        &self.loaded.key
    }

    pub(crate) fn network(&self) -> Network {
        self.loaded.session().network.clone()
    }

    /// Ties an item to the session, in place of the one before.
    pub(crate) async fn attach(&mut self, attachment: String) -> Result<(), Outage> {
        self.sockets.apply(self.loaded, Input::Attach(attachment)).await.map(drop)
    }
}

/// What became of an input.
#[derive(Default)]
pub(super) struct Applied {
    pub(super) refused: bool,
    pub(super) opened: bool,
    pub(super) answer: Option<String>,
    /// What the gateway said to the last post, if there was one and it said anything.
    pub(super) posted: Option<Posted>,
}

pub(crate) struct Sockets<A> {
    pub(super) store: SessionStore,
    connections: Connections,
    pub(crate) application: A,
}

impl<A: Application> FromEnvironment for Sockets<A> {
    fn from_environment(env: &Environment) -> Result<Self, SettingError> {
        Ok(Self { store: env.build()?, connections: env.build()?, application: env.build()? })
    }
}

impl<A: Application> Sockets<A> {
    /// Emits an event about a session's attachment, at most once. With `wants_receipt`, the
    /// application is told if it is known to have arrived.
    pub(crate) async fn push(
        &self,
        key: &SessionKey,
        attachment: String,
        name: &str,
        argument: &str,
        wants_receipt: bool,
    ) -> Result<(), Outage> {
        let Some(mut loaded) = self.store.load(key).await? else { return Ok(()) };
        let text = Packet::message(Kind::Event, None, &format!("[{},{argument}]", to_text(&name))).to_string();
        let packet = Outgoing { text, receipt: wants_receipt.then(|| attachment.clone()) };
        self.apply(&mut loaded, Input::Push { attachment, packet }).await.map(drop)
    }

    /// Handles the packets of one frame or POST, in order.
    pub(super) async fn receive(
        &self,
        events: &impl Events<A>,
        loaded: &mut Loaded,
        packets: &[Packet<'_>],
    ) -> Result<(), Outage> {
        // A run of events shares one write for its acks: each write costs by the outbox's size.
        for run in packets.chunk_by(|left, right| as_event(left).and(as_event(right)).is_some()) {
            let mut acks = Vec::new();
            for event in run.iter().filter_map(as_event) {
                acks.extend(self.handle_event(events, loaded, event).await);
            }
            let input = if acks.is_empty() { run.first().and_then(control) } else { Some(Input::Replies(acks)) };
            if let Some(input) = input {
                self.apply(loaded, input).await?;
            }
        }
        Ok(())
    }

    /// Ends the session that sent a malformed packet, and no other.
    pub(super) async fn reject(&self, loaded: &mut Loaded, fault: Malformed) -> Result<Malformed, Outage> {
        self.apply(loaded, Input::Close { by_client: false }).await.map(|_| fault)
    }

    /// Gives the ack, if one was asked for. An event is carried out whatever the session's state:
    /// the `40` before it may still be on its way, and the disconnect after it may have come first.
    async fn handle_event(&self, events: &impl Events<A>, loaded: &mut Loaded, event: Message<'_>) -> Option<Outgoing> {
        let (name, argument) = event.event()?;
        let answer = events.handle(Origin { sockets: self, loaded }, &name, argument).await?;
        let ack = Outgoing::from(Packet::message(Kind::Ack, Some(event.ack?), &format!("[{answer}]")));
        Some(if ack.text.len() > MAX_PAYLOAD {
            Packet::message(Kind::Ack, event.ack, ACK_TOO_LARGE).into()
        } else {
            ack
        })
    }

    /// Once the state is stored an effect cannot be had again, so one that fails is logged and
    /// the rest still run.
    pub(super) async fn apply(&self, loaded: &mut Loaded, input: Input) -> Result<Applied, Outage> {
        let mut applied = Applied::default();
        for effect in self.store.step(loaded, input).await? {
            if let Err(outage) = self.carry_out(effect, &mut applied).await {
                outage.note("carrying out a session's step");
            }
        }
        Ok(applied)
    }

    async fn carry_out(&self, effect: Effect, applied: &mut Applied) -> Result<(), Outage> {
        match effect {
            Effect::Open { connection, text } => {
                applied.posted = Some(self.open(&connection, &text).await?);
                applied.opened = true;
            }
            Effect::Post { connection, packet } => {
                let posted = *applied.posted.insert(self.connections.post(&connection, &packet.text).await?);
                // The gateway's own limit has the last word.
                if posted == Posted::TooLarge
                    && let Ok(Packet::Message(Message { ack: ack @ Some(_), .. })) = Packet::decode(&packet.text)
                {
                    self.connections
                        .post(&connection, &Packet::message(Kind::Ack, ack, ACK_TOO_LARGE).to_string())
                        .await?;
                }
                if let Some(receipt) = packet.receipt.filter(|_| posted == Posted::Delivered) {
                    self.application.delivered(&receipt).await?;
                }
            }
            Effect::HangUp { connection } => self.connections.hang_up(&connection).await?,
            Effect::Answer(body) => applied.answer = Some(body),
            Effect::Delivered { receipt } => self.application.delivered(&receipt).await?,
            Effect::Replaced { attachment } => self.application.released(&attachment, Release::Replaced).await?,
            Effect::Abandoned { attachment } => self.application.released(&attachment, Release::Abandoned).await?,
            Effect::Refused => applied.refused = true,
        }
        Ok(())
    }

    async fn open(&self, connection: &str, text: &str) -> Result<Posted, Outage> {
        let mut pauses = OPEN_RETRY_MS.into_iter();
        loop {
            match (self.connections.post(connection, text).await, pauses.next()) {
                (Ok(Posted::Gone), Some(pause)) => tokio::time::sleep(Duration::from_millis(pause)).await,
                (Ok(posted), _) => return Ok(posted),
                // A second open packet would crash some clients. Hung up on, they reconnect.
                (Err(outage), _) => return self.connections.hang_up(connection).await.and(Err(outage)),
            }
        }
    }

    pub(super) async fn hang_up(&self, connection: &str) -> Result<(), Outage> {
        self.connections.hang_up(connection).await
    }
}

fn as_event<'a>(packet: &Packet<'a>) -> Option<Message<'a>> {
    match *packet {
        Packet::Message(event @ Message { kind: Kind::Event, namespace: MAIN_NAMESPACE, .. }) => Some(event),
        _ => None,
    }
}

/// What a packet that is no event means to the session, if anything.
fn control(packet: &Packet<'_>) -> Option<Input> {
    match *packet {
        Packet::Close => Some(Input::Close { by_client: true }),
        Packet::Pong(_) => Some(Input::Pong),
        Packet::Message(Message { kind: Kind::Connect, namespace: MAIN_NAMESPACE, .. }) => Some(Input::Join),
        Packet::Message(Message { kind: Kind::Disconnect, namespace: MAIN_NAMESPACE, .. }) => Some(Input::Leave),
        Packet::Message(Message { kind: Kind::Connect, namespace, .. }) => {
            let refusal =
                Message { kind: Kind::ConnectError, namespace, ack: None, data: r#"{"message":"Invalid namespace"}"# };
            Some(Input::Replies(vec![Packet::Message(refusal).into()]))
        }
        _ => None,
    }
}
