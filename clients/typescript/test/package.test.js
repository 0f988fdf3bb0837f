// The tarball that `npm test` has just packed, and the examples in docs/clients.md.

import assert from "node:assert/strict";
import { existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { folder, ROOT, run, startApi, startDaemon } from "./support.js";

const HOME = join(ROOT, "clients/typescript");
const { version } = JSON.parse(readFileSync(join(HOME, "package.json"), "utf8"));
const page = readFileSync(join(ROOT, "docs/clients.md"), "utf8");

// The tarball's dependencies come at their locked versions, so that a release cannot fail the test.
const { packages } = JSON.parse(readFileSync(join(HOME, "package-lock.json"), "utf8"));
const overrides = Object.fromEntries(
  Object.entries(packages)
    .filter(([path, { dev }]) => path && !dev)
    .map(([path, locked]) => [path.split("node_modules/").at(-1), locked.version]),
);

test("the examples compile and run against the tarball in a clean folder", async (t) => {
  const cwd = folder();
  writeFileSync(join(cwd, "package.json"), JSON.stringify({ type: "module", overrides }));
  const tarball = join(HOME, `forepace-${version}.tgz`);
  await run("npm", ["install", "--prefer-offline", "--no-audit", tarball], { cwd });
  assert.ok(existsSync(join(cwd, "node_modules/forepace/LICENSE-MIT")));
  for (const name of ["@octokit", "openai"]) {
    symlinkSync(join(HOME, "node_modules", name), join(cwd, "node_modules", name));
  }

  const examples = [...page.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code], index) => {
    writeFileSync(join(cwd, `${index}.ts`), code);
    return index;
  });
  assert.ok(examples.length > 0);
  const compilerOptions = {
    strict: true,
    module: "nodenext",
    skipLibCheck: true,
    types: ["node"],
    typeRoots: [join(HOME, "node_modules/@types")],
  };
  writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  await run(join(HOME, "node_modules/.bin/tsc"), { cwd });

  const [daemon, api] = await Promise.all([startDaemon(t), startApi(t)]);
  const env = {
    FOREPACE_ENDPOINT: daemon.endpoint,
    ACME_URL: api.url,
    GITHUB_API_URL: api.url,
    OPENAI_BASE_URL: `${api.url}/v1`,
    OPENAI_API_KEY: "sk-local",
  };
  for (const index of examples) {
    const before = (await daemon.spent()).length;
    await run(process.execPath, [`${index}.js`], { cwd, env });
    assert.ok((await daemon.spent()).length > before, `example ${index} was not governed`);
  }
});
