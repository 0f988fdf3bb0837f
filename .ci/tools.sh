# shellcheck shell=bash
# What the suites use to install their tools. Source it from the repository's root.

export FOREPACE_BIN=${FOREPACE_BIN:-$PWD/target/debug/forepace}

# need_debian PACKAGE...: installs those that are missing.
need_debian() {
  local missing=() sudo=()
  for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  [ "$(id -u)" = 0 ] || sudo=(sudo)
  # A new machine may still be running its own upgrade, so wait for the lock.
  # Suites can run side by side, and `update` does not wait, so they also take turns by locking this file.
  local apt=(flock .ci/tools.sh "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=300)
  # One source that fails need not be the one that has these packages; if it is, the install says so.
  "${apt[@]}" update -qq || true
  "${apt[@]}" install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
}

# need_python NAME PIP_ARGUMENT...: activates the virtual environment NAME and installs into it, at the
# versions in .ci/pins/NAME.txt. To move one, edit its line; `pip freeze` shows any that has no line.
need_python() {
  local venv=$PWD/target/venv/$1
  # Exported, so that they also hold where a test builds or installs the wheel. pip splits them at spaces.
  export PIP_CONSTRAINT=file://${PWD// /%20}/.ci/pins/$1.txt
  export PIP_BUILD_CONSTRAINT=$PIP_CONSTRAINT
  shift
  [ -d "$venv" ] || python3 -m venv "$venv"
  # shellcheck disable=SC1091
  . "$venv/bin/activate"
  pip install --quiet "$@"
}

# need_traces TEST: sets `traces` to the folder of public traces, and gets jq and the binary to replay them.
# Without that folder, it runs the Cargo test TEST on synthetic traffic instead, and ends the suite.
need_traces() {
  traces=${FOREPACE_TRACES:-../shared/traces}
  if [ ! -d "$traces" ]; then
    echo "No traces in $traces: running on synthetic traffic only."
    cargo test --workspace --test "$1"
    exit
  fi
  need_debian jq
  [ -x "$FOREPACE_BIN" ] || cargo build --workspace
}
