//! The embedded DynamoDB: the template's tables, and one of the stack's own for queues and mail.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result};
use aws_sdk_dynamodb::Client;
use aws_sdk_dynamodb::error::BuildError;
use aws_sdk_dynamodb::operation::create_table::CreateTableError;
use aws_sdk_dynamodb::types::{
    AttributeDefinition, BillingMode, GlobalSecondaryIndex, KeySchemaElement, Projection, TableStatus,
    TimeToLiveSpecification, TimeToLiveStatus,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, from_value, json};
use tokio::net::TcpListener;

use super::data_dir::DataDir;
use super::settings::url_of;
use crate::template::{one_or_many, plain};

const OWN_TABLE: &str = "LocalStack";
const SWEEP_EVERY: Duration = Duration::from_mins(1);

pub(super) struct Database {
    engine: dynoxide::Database,
    pub(super) url: String,
}

impl Database {
    pub(super) fn open(data_dir: &DataDir, listener: TcpListener) -> Result<Self> {
        let file = data_dir.path().join("dynamodb.sqlite");
        let engine = dynoxide::Database::new(&file.to_string_lossy())
            .with_context(|| format!("cannot open {} in DATA_DIR", file.display()))?;
        // This sets SQLite's `synchronous = NORMAL`: a commit outlives a killed process without
        // waiting for the disk. A power cut can lose the last few, but corrupts nothing.
        engine.disable_bulk_loading()?;
        if !engine.list_tables(from_value(json!({}))?)?.table_names.iter().any(|name| name == OWN_TABLE) {
            engine.create_table(from_value(json!({
                "TableName": OWN_TABLE,
                "BillingMode": "PAY_PER_REQUEST",
                "AttributeDefinitions": [{ "AttributeName": "pk", "AttributeType": "S" }, { "AttributeName": "sk", "AttributeType": "S" }],
                "KeySchema": [{ "AttributeName": "pk", "KeyType": "HASH" }, { "AttributeName": "sk", "KeyType": "RANGE" }],
            }))?)?;
        }
        let url = url_of(&listener)?;
        tokio::spawn(dynoxide::server::serve_on(listener, engine.clone()));
        Ok(Self { engine, url })
    }

    /// Through the SDK, since the functions may have been pointed at another DynamoDB.
    pub(super) async fn create_tables(&self, tables: &BTreeMap<String, Value>, client: &Client) -> Result<()> {
        for (name, properties) in tables {
            let created = Box::pin(create_table(client, name, properties)).await;
            created.with_context(|| {
                format!("cannot create the table {name}: check DATA_DIR, or AWS_ENDPOINT_URL_DYNAMODB if it is set")
            })?;
        }
        Ok(())
    }

    /// Deletes the items whose TTL has passed, and counts them.
    pub(super) async fn sweep(&self) -> Result<usize> {
        let engine = self.engine.clone();
        Ok(tokio::task::spawn_blocking(move || engine.sweep_ttl()).await??)
    }

    pub(super) async fn sweep_forever(&self) {
        loop {
            if let Err(error) = self.sweep().await {
                tracing::warn!(step = "sweeping expired items", cause = %error);
            }
            tokio::time::sleep(SWEEP_EVERY).await;
        }
    }

    pub(super) fn keep(&self, list: &str, id: &str, record: &impl Serialize) -> Result<()> {
        let item = json!({ "pk": { "S": list }, "sk": { "S": id }, "record": { "S": serde_json::to_string(record)? } });
        Ok(self.engine.put_item(from_value(json!({ "TableName": OWN_TABLE, "Item": item }))?).map(drop)?)
    }

    pub(super) fn forget(&self, list: &str, id: &str) -> Result<()> {
        let key = json!({ "pk": { "S": list }, "sk": { "S": id } });
        Ok(self.engine.delete_item(from_value(json!({ "TableName": OWN_TABLE, "Key": key }))?).map(drop)?)
    }

    /// The records of a list, in the order of their ids.
    pub(super) fn list<T: DeserializeOwned>(&self, list: &str) -> Result<Vec<T>> {
        let mut query = json!({ "TableName": OWN_TABLE, "KeyConditionExpression": "pk = :list", "ExpressionAttributeValues": { ":list": { "S": list } } });
        let mut records = Vec::new();
        loop {
            let mut page = serde_json::to_value(self.engine.query(from_value(query.clone())?)?)?;
            for item in one_or_many(&page["Items"]) {
                records.push(serde_json::from_str(&plain(&item["record"]["S"]))?);
            }
            match page["LastEvaluatedKey"].take() {
                Value::Null => return Ok(records),
                key => query["ExclusiveStartKey"] = key,
            }
        }
    }
}

async fn create_table(client: &Client, name: &str, table: &Value) -> Result<()> {
    let attribute = |attribute: &Value| {
        let kind = plain(&attribute["AttributeType"]);
        AttributeDefinition::builder()
            .attribute_name(plain(&attribute["AttributeName"]))
            .attribute_type(kind.as_str().into())
            .build()
    };
    let index = |index: &Value| {
        let projection =
            Projection::builder().projection_type(plain(&index["Projection"]["ProjectionType"]).as_str().into());
        let builder =
            GlobalSecondaryIndex::builder().index_name(plain(&index["IndexName"])).projection(projection.build());
        builder.set_key_schema(each(&index["KeySchema"], key)?).build()
    };
    let create = (client.create_table().table_name(name).billing_mode(BillingMode::PayPerRequest))
        .set_attribute_definitions(each(&table["AttributeDefinitions"], attribute)?)
        .set_key_schema(each(&table["KeySchema"], key)?)
        .set_global_secondary_indexes(each(&table["GlobalSecondaryIndexes"], index)?);
    match create.send().await {
        Err(error) if !error.as_service_error().is_some_and(CreateTableError::is_resource_in_use_exception) => {
            return Err(error.into());
        }
        _ => {}
    }
    while client.describe_table().table_name(name).send().await?.table.and_then(|table| table.table_status)
        == Some(TableStatus::Creating)
    {
        tokio::time::sleep(Duration::from_millis(200)).await;
    }

    let ttl = client.describe_time_to_live().table_name(name).send().await?.time_to_live_description;
    if ttl.and_then(|ttl| ttl.time_to_live_status).is_none_or(|status| status == TimeToLiveStatus::Disabled) {
        let ttl = TimeToLiveSpecification::builder()
            .attribute_name(plain(&table["TimeToLiveSpecification"]["AttributeName"]));
        client
            .update_time_to_live()
            .table_name(name)
            .time_to_live_specification(ttl.enabled(true).build()?)
            .send()
            .await?;
    }
    Ok(())
}

fn key(key: &Value) -> Result<KeySchemaElement, BuildError> {
    KeySchemaElement::builder()
        .attribute_name(plain(&key["AttributeName"]))
        .key_type(plain(&key["KeyType"]).as_str().into())
        .build()
}

fn each<T>(list: &Value, build: impl Fn(&Value) -> Result<T, BuildError>) -> Result<Option<Vec<T>>, BuildError> {
    list.as_array().map(|items| items.iter().map(build).collect()).transpose()
}
