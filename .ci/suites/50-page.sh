# The page: format, lints and types, and then the real daemon in real Chromium.
. .ci/tools.sh
# Chromium only recommends fonts, and the checks of layout need text that takes up room.
need_debian chromium curl fonts-dejavu-core
npm ci --silent --no-audit --no-fund --prefix tests/page
PATH=$PWD/tests/page/node_modules/.bin:$PATH

prettier --config tests/page/package.json --check crates/server/src/page tests/page
eslint --config tests/page/eslint.config.js crates/server/src/page tests/page
tsc --project tests/page
node --test --test-reporter spec tests/page/page.test.js
