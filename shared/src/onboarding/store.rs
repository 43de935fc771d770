//! Journeys in the accounts table.

use super::event::Event;
use super::journey::{Journey, SHARDS, UserKey, shard_name};
use crate::platform::table::{ItemKey, Query, Revised, Table};
use crate::platform::{Clock, Environment, FromEnvironment, Outage, SettingError, Timestamp};

const DUE_INDEX: &str = "due-nudges";
/// An alias leads to a user in one hop, or in a few if that user's address changed.
const MAX_HOPS: usize = 8;

pub(super) struct Journeys {
    table: Table,
    pub(super) clock: Clock,
}

impl FromEnvironment for Journeys {
    fn from_environment(env: &Environment) -> Result<Self, SettingError> {
        Ok(Self { table: Table::accounts(env)?, clock: env.build()? })
    }
}

fn key(user: &UserKey) -> ItemKey {
    ItemKey::sorted(format!("onboarding#{}", user.0), "journey")
}

impl Journeys {
    pub(super) async fn get(&self, user: &UserKey) -> Result<Revised<Journey>, Outage> {
        self.table.get_or_default(&key(user)).await
    }

    pub(super) async fn revise<R>(
        &self,
        user: &UserKey,
        known: &mut Revised<Journey>,
        rule: impl Fn(&mut Journey) -> R,
    ) -> Result<R, Outage> {
        self.table.revise(&key(user), known, self.clock.now(), rule).await
    }

    /// An alias is joined by a write to its own item. So an event for it either lands there
    /// first and is handed over here, or comes second and is passed on to the user.
    pub(super) async fn record(&self, event: Event) -> Result<(), Outage> {
        let (mut aliases, mut checkpoints) = (event.aliases, Vec::new());
        while let Some(alias) = aliases.pop() {
            let mut journey = self.get(&alias).await?;
            // The user that it led to before is the same person, under an earlier address.
            let earlier = self.revise(&alias, &mut journey, |journey| journey.join(&event.user)).await?;
            aliases.extend(earlier.filter(|earlier| *earlier != event.user));
            checkpoints.extend(journey.state.checkpoints);
        }
        checkpoints.push(event.checkpoint);

        let mut user = event.user;
        for hop in 1..=MAX_HOPS {
            let rule = |journey: &mut Journey| {
                if let Some(email) = &event.email {
                    journey.give_address(email);
                }
                // Only aliases that name each other get this far. Ending the loop loses nothing.
                journey.joined.take_if(|_| hop == MAX_HOPS);
                if journey.joined.is_none() {
                    for checkpoint in &checkpoints {
                        journey.record(checkpoint);
                    }
                }
                journey.joined.clone()
            };
            match self.revise(&user, &mut self.get(&user).await?, rule).await? {
                Some(next) => user = next,
                None => break,
            }
        }
        Ok(())
    }

    /// One query for each shard of the index, which holds only journeys with a nudge to come.
    pub(super) fn due(&self, now: Timestamp) -> impl Iterator<Item = Query<'_>> {
        (0..SHARDS).map(move |shard| {
            let query = self.table.query("#due_shard = :shard AND #due_at <= :now").on_index(DUE_INDEX);
            query.with(":shard", shard_name(shard)).with(":now", now)
        })
    }
}
