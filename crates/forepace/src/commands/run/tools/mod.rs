//! Points a command at the proxy, in each way that tools take a base URL.

mod codex;
mod gh;
mod variables;

use std::{collections::BTreeMap, ffi::OsString, sync::Arc};

use anyhow::Context;
use forepace_proxy::{Access, Api, Proxy, Route, Upstream};
use tokio::net::TcpListener;

use self::gh::Gh;
use crate::{exit::bad_input, flags::variable, output::warn};

/// `ORIGIN=UPSTREAM` for each listener. A `run` inside the command reads it to reach past this one,
/// so that no call is counted twice.
const LISTENERS: &str = "FOREPACE_RUN_LISTENERS";

/// The listeners for one command, and what it must be told to use them.
pub struct Redirection {
    pub command: Vec<OsString>,
    pub variables: BTreeMap<&'static str, OsString>,
    listeners: Vec<Listener>,
    gh: Option<Gh>,
}

struct Listener {
    route: Route,
    origin: String,
    /// Taken when the proxy starts to serve it.
    socket: Option<TcpListener>,
}

impl Redirection {
    /// `name` is the program's, without its directory.
    pub fn new(name: &str, command: Vec<OsString>, plan_logins: bool) -> anyhow::Result<Self> {
        let mut this = Self {
            command,
            variables: variables::no_proxy().collect(),
            listeners: Vec::new(),
            gh: None,
        };
        for api in Api::ALL {
            let named = variables::upstream(api)?;
            let named = match (api, name) {
                (Api::OpenAi, codex::NAME) => codex::upstream(&this.command)?.or(named),
                _ => named,
            };
            match reason_to_leave(name, api, plan_logins).filter(|_| named.is_none()) {
                Some(reason) => warn(&format!(
                    "calls to {} are not governed: {reason}",
                    api.name()
                )),
                None => this.redirect(name, api, named)?,
            }
        }
        let ours =
            (this.listeners.iter()).map(|one| format!("{}={}", one.origin, one.route.upstream));
        let all: Vec<_> = ours.chain(variable(LISTENERS)).collect();
        this.variables.insert(LISTENERS, all.join(" ").into());
        Ok(this)
    }

    fn redirect(&mut self, name: &str, api: Api, named: Option<Upstream>) -> anyhow::Result<()> {
        let upstream = named.clone().unwrap_or_else(|| api.default_upstream());
        for variable in variables::of(api) {
            let (own, suffix) = variable
                .read()?
                .unwrap_or((upstream.clone(), variable.suffix));
            let url = self.base_url(api, own)? + suffix;
            self.variables.insert(variable.name, url.into());
        }
        match api {
            Api::OpenAi if name == codex::NAME => {
                let url = self.base_url(api, upstream)?;
                codex::set_base_url(&mut self.command, &url);
            }
            Api::Anthropic if named.is_none() => self.variables.extend(variables::claude_code()),
            Api::GitHub => match Gh::new(route(api, upstream)) {
                Ok(gh) => {
                    self.variables.insert(gh::DIRECTORY, gh.directory().into());
                    self.gh = Some(gh);
                }
                Err(error) => warn(&format!("gh will not be governed: {error:#}")),
            },
            _ => {}
        }
        Ok(())
    }

    /// The URL that stands for `upstream`. Each upstream has a port of its own.
    fn base_url(&mut self, api: Api, upstream: Upstream) -> anyhow::Result<String> {
        let route = route(api, upstream);
        let path = route.upstream.path().to_owned();
        if let Some(listener) = self.listeners.iter().find(|one| one.route == route) {
            return Ok(listener.origin.clone() + &path);
        }
        let socket = forepace_proxy::bind(([127, 0, 0, 1], 0).into());
        let socket = socket.context("cannot listen on 127.0.0.1")?;
        let origin = format!("http://{}", socket.local_addr()?);
        self.listeners.push(Listener {
            route,
            origin: origin.clone(),
            socket: Some(socket),
        });
        Ok(origin + &path)
    }

    pub fn routes(&self) -> Vec<&Route> {
        self.listeners.iter().map(|one| &one.route).collect()
    }

    pub fn serve(&mut self, proxy: &Arc<Proxy>) {
        for listener in &mut self.listeners {
            if let Some(socket) = listener.socket.take() {
                proxy.serve(socket, listener.route.clone(), Access::default());
            }
        }
        self.gh.iter_mut().for_each(|gh| gh.serve(proxy));
    }
}

/// The daemon works out the provider from the host.
fn route(api: Api, upstream: Upstream) -> Route {
    Route {
        provider: String::new(),
        api: Some(api),
        upstream,
    }
}

/// Why an API for which the user has set no base URL should not be redirected.
fn reason_to_leave(name: &str, api: Api, plan_logins: bool) -> Option<String> {
    if let Some(variable) = variables::set_in_dotenv(api) {
        return Some(format!(".env sets {variable}. Export it to govern them"));
    }
    // No program's stored credentials are read, so a key in the environment is the only sign.
    let keys = match (name, api) {
        ("claude", Api::Anthropic) => ["ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN"],
        (codex::NAME, Api::OpenAi) => ["CODEX_API_KEY", "OPENAI_API_KEY"],
        _ => return None,
    };
    let may_use_plan = keys.into_iter().all(|key| variable(key).is_none());
    (may_use_plan && !plan_logins).then(|| {
        let key = keys[0];
        format!("with no {key}, {name} may be using a plan login. Add --plan-logins to govern them")
    })
}

/// Reads a base URL that the user set in `source`, or that an enclosing `run` put in its place.
fn parse_upstream(source: &str, url: &str) -> anyhow::Result<Upstream> {
    let parse = |url: &str| {
        let upstream = url.parse::<Upstream>();
        upstream.map_err(|problem| bad_input(format!("{source}: {problem}")))
    };
    let (upstream, enclosing) = (parse(url)?, variable(LISTENERS).unwrap_or_default());
    let mut pairs = enclosing.split(' ').filter_map(|pair| pair.split_once('='));
    match pairs.find(|(origin, _)| *origin == upstream.origin()) {
        Some((_, real)) => parse(real),
        None => Ok(upstream),
    }
}
