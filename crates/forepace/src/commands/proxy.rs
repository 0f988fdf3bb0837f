//! `forepace proxy`: a standing proxy for one provider.

use std::{io::Write, net::SocketAddr, process::ExitCode, time::Duration};

use anyhow::Context;
use forepace_proxy::{Access, Api, Proxy, Route, Settings, Upstream};
use tokio::{
    signal::unix::{SignalKind, signal},
    time::timeout,
};

use crate::{
    connect::{Connect, block_on},
    exit::bad_input,
    flags, output, proxying,
};

/// How long open calls may run on after a signal. Kubernetes kills a container after 30 s.
const DRAIN: Duration = Duration::from_secs(25);

#[derive(clap::Args)]
#[command(
    mut_arg("max_wait", |arg| arg.help("The longest to hold a call [default: as long as its client waits]")),
    mut_arg("identity", |arg| arg.help("Who makes the calls [env: FOREPACE_IDENTITY] [default: proxy]")),
    after_help = "\
A request's headers x-forepace-identity, x-forepace-scope and x-forepace-urgency override the flags. \
Beyond loopback, each request must carry one of the daemon's tokens in x-forepace-token."
)]
pub struct Args {
    /// openai, anthropic, gemini, github, or any other provider that the daemon knows
    provider: String,
    /// The base URL to which calls are sent [default: the provider's own]
    #[arg(long, value_name = "URL")]
    upstream: Option<String>,
    /// The kind of API, if the provider's name does not say: openai, anthropic, gemini or github
    #[arg(long, value_name = "KIND", value_parser = api)]
    api: Option<Api>,
    /// Where to listen, as IP:PORT; port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7413", value_parser = address)]
    listen: SocketAddr,
    /// A name, besides localhost, by which callers reach the proxy; repeatable
    #[arg(long = "host", value_name = "NAME", value_parser = host)]
    hosts: Vec<String>,
    /// Govern calls that are made with a Claude or ChatGPT plan login
    #[arg(long)]
    plan_logins: bool,
    #[command(flatten)]
    terms: flags::Terms,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let route = route(&args)?;
    let access = Access {
        hosts: args.hosts,
        needs_token: !args.listen.ip().to_canonical().is_loopback(),
    };
    let settings = Settings {
        plan_logins: args.plan_logins,
        ..proxying::settings(args.terms, &args.connect, "proxy")?
    };
    proxying::raise_file_limit();
    block_on(async {
        let proxy = match access.needs_token {
            true => Proxy::start_for_tokens(settings).await?,
            false => Proxy::start(settings, &[&route]).await?,
        };
        let listener = forepace_proxy::bind(args.listen)
            .with_context(|| format!("cannot listen on {}", args.listen))?;
        let address = listener.local_addr()?;
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut stop = async || {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        };
        proxy.serve(listener, route, access);
        // Not through `output`, because the proxy must go on even if nobody reads this.
        let _ = writeln!(
            std::io::stdout(),
            "forepace proxy is ready: http://{address}"
        );
        stop().await;
        let totals = proxy.shut_down(timeout(DRAIN, stop())).await;
        output::warn(&proxying::summary(&totals));
        Ok(ExitCode::SUCCESS)
    })
}

fn route(args: &Args) -> anyhow::Result<Route> {
    let provider = args.provider.trim();
    if provider.is_empty() {
        return Err(bad_input("the provider's name is empty"));
    }
    let known = Route::built_in(provider);
    let upstream = match (&args.upstream, &known) {
        // Parsed here, because clap's error would quote a URL that may hold a key.
        (Some(url), _) => (url.parse::<Upstream>())
            .map_err(|problem| bad_input(format!("--upstream: {problem}")))?,
        (None, Some(route)) => route.upstream.clone(),
        (None, None) => {
            return Err(bad_input(format!(
                "give the base URL of {provider:?} with --upstream; only openai, anthropic, gemini \
                 and github have a default"
            )));
        }
    };
    Ok(Route {
        api: args.api.or(known.as_ref().and_then(|route| route.api)),
        provider: known.map_or_else(|| provider.to_owned(), |route| route.provider),
        upstream,
    })
}

fn api(text: &str) -> Result<Api, &'static str> {
    Api::named(text).ok_or("expected openai, anthropic, gemini or github")
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.replacen("localhost:", "127.0.0.1:", 1);
    (text.parse()).map_err(|_| "expected IP:PORT, such as 127.0.0.1:7413")
}

fn host(text: &str) -> Result<String, &'static str> {
    let plain = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
    match !text.is_empty() && text.chars().all(plain) {
        true => Ok(text.to_owned()),
        false => Err("expected a bare host name, such as proxy.example.com"),
    }
}
