# The proxy under real SDKs and tools, and the recipes in docs/guide.md, against local providers that enforce their limits.
. .ci/tools.sh
need_debian gh iproute2 util-linux
# The tests import a small part of these packages, so compiling all of them would be wasted.
need_python proxy --no-compile anthropic google-genai langchain-anthropic langchain-openai litellm openai PyGithub \
  openai-agents pydantic-ai-slim pytest pytest-xdist ruff
npm ci --silent --no-audit --no-fund --prefix tests/tools
[ -x "$FOREPACE_BIN" ] || cargo build --workspace

ruff format --config clients/ruff.toml --check tests/tools benches/proxy
ruff check --config clients/ruff.toml tests/tools benches/proxy
(cd tests/tools && npx prettier --check . && npx eslint .)

# In namespaces with only loopback, no tool can reach a real provider or outlive the suite. Most of the time goes to
# waiting for quota, so there are more workers than cores.
PYTHONPATH=clients/testing unshare --map-root-user --net --pid --kill-child --mount-proc \
  sh -c 'ip link set lo up && exec pytest --quiet -p no:cacheprovider -n 4 tests/tools'
