//! `gh` has no base URL, but its config can name a Unix socket for all its requests. So the command
//! gets a config directory of its own: the user's settings with that key, and a link to their logins.

use std::{
    env,
    fs::{self, Permissions},
    os::unix::fs::{PermissionsExt, symlink},
    path::{self, Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, ensure};
use forepace_proxy::{Api, Proxy, Route};
use forepace_server::read_text;
use tempfile::TempDir;
use tokio::net::UnixListener;

use crate::flags::variable;

pub const DIRECTORY: &str = "GH_CONFIG_DIR";
const SETTINGS: &str = "config.yml";
const LOGINS: &str = "hosts.yml";
const KEY: &str = "http_unix_socket";
const SOCKET: &str = "forepace.sock";
/// A socket's whole path may have about 100 bytes.
const LONGEST_PARENT_BYTES: usize = 60;

/// Dropping it removes the directory.
pub struct Gh {
    directory: TempDir,
    route: Route,
    logins: Vec<String>,
    /// Taken when the proxy starts to serve it.
    socket: Option<UnixListener>,
}

impl Gh {
    pub fn new(mut route: Route) -> anyhow::Result<Self> {
        let theirs = path::absolute(users_directory().unwrap_or_default())?;
        let read = |name| match theirs.join(name) {
            path if path.exists() => read_text(&path),
            _ => Ok(String::new()),
        };
        let mut logins = hosts(&read(LOGINS)?);
        if let Some(host) = variable("GH_HOST").filter(|host| host != "github.com") {
            if route.upstream == Api::GitHub.default_upstream() {
                route.upstream = super::parse_upstream("GH_HOST", &enterprise_api(&host))?;
            }
            logins.push(host);
        }

        let parent = Some(env::temp_dir())
            .filter(|path| path.is_absolute() && path.as_os_str().len() <= LONGEST_PARENT_BYTES);
        let directory = tempfile::Builder::new()
            .prefix("forepace-gh-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir_in(parent.unwrap_or_else(|| "/tmp".into()))?;
        let ours = directory.path();
        let settings = with_socket(&read(SETTINGS)?, &ours.join(SOCKET))?;
        fs::write(ours.join(SETTINGS), settings)?;
        symlink(theirs.join(LOGINS), ours.join(LOGINS))?;
        let socket = UnixListener::bind(ours.join(SOCKET)).context("cannot make its socket")?;
        Ok(Self {
            directory,
            route,
            logins,
            socket: Some(socket),
        })
    }

    pub fn directory(&self) -> &Path {
        self.directory.path()
    }

    pub fn serve(&mut self, proxy: &Arc<Proxy>) {
        if let Some(socket) = self.socket.take() {
            proxy.serve_gh(socket, self.route.clone(), self.logins.clone());
        }
    }
}

fn users_directory() -> Option<PathBuf> {
    let named = |name| variable(name).map(PathBuf::from);
    let usual = || named("XDG_CONFIG_HOME").or_else(|| Some(env::home_dir()?.join(".config")));
    named(DIRECTORY).or_else(|| Some(usual()?.join("gh")))
}

fn enterprise_api(host: &str) -> String {
    match host.ends_with(".ghe.com") {
        true => format!("https://api.{host}"),
        false => format!("https://{host}/api/v3"),
    }
}

/// The key and value of a line at the top level. gh writes its YAML as one key to a line, and
/// editing by lines leaves the user's aliases exactly as they are.
fn entry(line: &str) -> Option<(&str, &str)> {
    let line = line.split(" #").next()?.trim_end();
    let (key, value) = (line.split_once(": ")).or_else(|| Some((line.strip_suffix(':')?, "")))?;
    let unquoted = |text| str::trim(text).trim_matches(['"', '\'']);
    (!key.starts_with([' ', '\t', '#'])).then(|| (unquoted(key), unquoted(value)))
}

fn hosts(logins: &str) -> Vec<String> {
    let entries = logins.lines().filter_map(entry);
    entries.map(|(host, _)| host.to_owned()).collect()
}

fn with_socket(settings: &str, socket: &Path) -> anyhow::Result<String> {
    let mut edited = String::new();
    for line in settings.lines().filter(|line| line.trim_end() != "{}") {
        ensure!(
            !line.starts_with('{'),
            "its {SETTINGS} is not one key to a line"
        );
        match entry(line) {
            Some((KEY, theirs)) => ensure!(
                ["", "null", "~"].contains(&theirs) || theirs.ends_with(SOCKET),
                "its {SETTINGS} already sets {KEY}"
            ),
            _ => edited += &format!("{line}\n"),
        }
    }
    // A JSON string is also a YAML string.
    Ok(format!(
        "{edited}{KEY}: {}\n",
        serde_json::to_string(socket)?
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_socket_is_changed() {
        let edit = |settings: &str| with_socket(settings, Path::new("/s"));
        let (kept, ours) = (
            "aliases:\n  http_unix_socket: x\n",
            "http_unix_socket: \"/s\"\n",
        );
        for old in ["", " \"\"", " # none", " /tmp/outer/forepace.sock"] {
            let settings = format!("http_unix_socket:{old}\n{kept}");
            assert_eq!(edit(&settings).unwrap(), format!("{kept}{ours}"));
        }
        assert_eq!(edit("{}\n").unwrap(), ours);
        assert!(edit("http_unix_socket: /run/theirs").is_err());
    }

    #[test]
    fn logins_are_the_keys_at_the_top() {
        let logins = "# mine\ngithub.com:\n    user: a\n\"code.example:8443\":\n    user: b\n";
        assert_eq!(hosts(logins), ["github.com", "code.example:8443"]);
    }
}
