use secrecy::{ExposeSecret, SecretString};

use super::Call;
use crate::platform::Environment;
use crate::platform::crypto::secrets_match;

/// A bearer key that guards routes meant for other services. Unset, it admits nobody.
pub(crate) struct ApiKey(Option<SecretString>);

impl ApiKey {
    pub(crate) fn new(env: &Environment, setting: &str) -> Self {
        Self(env.secret(setting))
    }

    pub(crate) fn admits(&self, call: &Call) -> bool {
        self.0
            .as_ref()
            .zip(call.bearer_token())
            .is_some_and(|(key, offered)| secrets_match(key.expose_secret(), offered))
    }
}
