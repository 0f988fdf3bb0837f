# The Python and TypeScript clients of release 0.1.0 still work with today's daemon: they pass that
# release's own tests of leases, connections and the real SDKs.
#
# The archive holds those clients and tests as `git archive 9abb151` gave them, since a shallow clone
# lacks that commit. Never regenerate it.
. .ci/tools.sh
need_debian openssl
need_python client -r clients/python/requirements-dev.txt -e 'clients/python[httpx2,requests]'
modules=$PWD/clients/typescript/node_modules
[ -d "$modules" ] || npm ci --prefix clients/typescript --loglevel error --no-audit --no-fund
[ -x "$FOREPACE_BIN" ] || cargo build --workspace

released=$(mktemp -d)
trap 'rm -rf "$released"' EXIT
tar -xzf clients/testing/clients-0.1.0.tar.gz -C "$released"

# Left out, to save time, are the tests that mostly wait and those of the client's own settings.
cd "$released/clients/python"
export PYTHONPATH=$PWD/src
python -c 'import forepace, os; assert forepace.__file__.startswith(os.getcwd()), forepace.__file__'
pytest -q -k 'test_http or (test_lease and not renews) or restart or (no_429 and openai)'

cd ../typescript
ln -s "$modules" node_modules
npx tsc
node --test --test-concurrency=3 --test-timeout=300000 \
  --test-name-pattern='restart|settles|refund|denial|rejected|wait|throttle|openai|anthropic' test/*.test.js
