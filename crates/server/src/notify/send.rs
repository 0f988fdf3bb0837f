//! One attempt to deliver a message.

use std::{path::PathBuf, process::Stdio, time::Duration};

use reqwest::{Client, Url, redirect::Policy};
use tokio::{io::AsyncWriteExt, process::Command, time::timeout};

use super::episodes::Message;
use crate::config::NotifySettings;

const TIMEOUT: Duration = Duration::from_secs(10);

/// A webhook's URL is a secret, so this has no `Debug` and no error quotes it.
pub(super) enum Destination {
    Webhook(Client, Url),
    Command {
        program: PathBuf,
        arguments: Vec<String>,
        directory: PathBuf,
    },
}

impl Destination {
    pub fn new(settings: &NotifySettings) -> Result<Self, String> {
        if let Some((program, arguments)) = settings.command.as_deref().and_then(<[_]>::split_first)
        {
            return Ok(Self::Command {
                program: match program.contains('/') {
                    true => settings.directory.join(program),
                    false => program.into(),
                },
                arguments: arguments.into(),
                directory: settings.directory.clone(),
            });
        }
        let variable = settings.url_env.as_deref().unwrap_or_default();
        let url = std::env::var(variable).map_err(|_| format!("{variable} is not set"))?;
        let url = (Url::parse(url.trim()).ok())
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .ok_or_else(|| format!("{variable} does not hold an http or https URL"))?;
        // This fails only when a provider is installed already.
        #[allow(deprecated, reason = "the workspace builds rustls with ring only")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let client = Client::builder()
            .user_agent(concat!("forepace/", env!("CARGO_PKG_VERSION")))
            .redirect(Policy::none())
            .build()
            .map_err(|error| format!("cannot make an HTTP client: {error}"))?;
        Ok(Self::Webhook(client, url))
    }

    pub async fn send(&self, message: &Message) -> Result<(), String> {
        match timeout(TIMEOUT, self.try_send(message)).await {
            Ok(outcome) => outcome.map_err(|error| format!("{error:#}")),
            Err(_) => Err(format!("it took more than {TIMEOUT:?}")),
        }
    }

    async fn try_send(&self, message: &Message) -> anyhow::Result<()> {
        match self {
            Self::Webhook(client, url) => {
                let request = client.post(url.clone()).json(&for_slack(message)?);
                let response = request.send().await.map_err(reqwest::Error::without_url)?;
                let status = response.status();
                anyhow::ensure!(status.is_success(), "the webhook answered {status}");
            }
            Self::Command {
                program,
                arguments,
                directory,
            } => {
                let mut child = Command::new(program)
                    .args(arguments)
                    .current_dir(directory)
                    .stdin(Stdio::piped())
                    .stdout(Stdio::null())
                    .kill_on_drop(true)
                    .spawn()
                    .map_err(|error| {
                        anyhow::anyhow!("cannot run {}: {error}", program.display())
                    })?;
                if let Some(mut input) = child.stdin.take() {
                    // A command need not read its input.
                    let line = serde_json::to_string(message)? + "\n";
                    let _ = input.write_all(line.as_bytes()).await;
                }
                let status = child.wait().await?;
                anyhow::ensure!(status.success(), "the command ended with {status}");
            }
        }
        Ok(())
    }
}

/// Slack shows `text`. Unescaped, an identity called `<!channel>` would notify the whole channel.
fn for_slack(message: &Message) -> serde_json::Result<serde_json::Value> {
    let escaped = message
        .text
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    let mut body = serde_json::to_value(message)?;
    (body["text"], body["mrkdwn"]) = (escaped.into(), false.into());
    Ok(body)
}
