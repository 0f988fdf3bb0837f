# The Python client, a plain grpcio client, the official MCP client, and docs/clients.md.
. .ci/tools.sh
need_debian openssl
clients/generate --check python
need_python client --upgrade pip
need_python client -r clients/python/requirements-dev.txt -e 'clients/python[httpx2,requests]'
ruff format --check clients
ruff check clients
cd clients/python
mypy
# Most of the time goes to waiting for quota, so there are more workers than cores.
pytest -q -n 3
