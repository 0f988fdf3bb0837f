# The TypeScript client, and its examples in docs/clients.md.
. .ci/tools.sh
need_debian openssl
npm ci --prefix clients/typescript --loglevel error --no-audit --no-fund
clients/generate --check typescript
cd clients/typescript
npm run lint
npm test
