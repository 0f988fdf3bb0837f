// Reads and checks what options and `FOREPACE_` variables say.

import { readFileSync } from "node:fs";
import { resolve } from "node:path";

import { Urgency as Level } from "./v1/types_pb.js";

export type Urgency = "background" | "normal" | "high" | "critical";

/** @internal */
export const URGENCIES = new Map([
  ["background", Level.BACKGROUND],
  ["normal", Level.NORMAL],
  ["high", Level.HIGH],
  ["critical", Level.CRITICAL],
]);

export const SWITCHES = new Map([
  ...["1", "true", "yes", "on"].map((word) => [word, true] as const),
  ...["0", "false", "no", "off"].map((word) => [word, false] as const),
]);

const ADDRESS = /^(?:(https?):\/\/)?([\w.-]+|\[[\da-f:.]+\])(?::(\d{1,5}))?\/?$/i;

/** An empty variable counts as unset. */
export function variable(name: string, fallback = ""): string {
  return process.env[`FOREPACE_${name}`]?.trim() || fallback;
}

export function choose<T>(name: string, word: string, choices: Map<string, T>): T {
  const choice = choices.get(word.toLowerCase());
  if (choice === undefined) {
    throw new TypeError(`${name} must be one of ${[...choices.keys()].join(", ")}, not "${word}"`);
  }
  return choice;
}

export function checkMs(name: string, ms: number | undefined): void {
  if (ms !== undefined && !(ms >= 0 && ms < Infinity)) {
    throw new TypeError(`${name} must be a number of milliseconds, not ${ms}`);
  }
}

export function checkToken(token: string): string {
  if (!/^[!-~]*$/.test(token)) throw new TypeError("token must be printable ASCII without spaces");
  return token;
}

export interface Endpoint {
  text: string;
  target: string;
  tls: boolean;
}

export function parseEndpoint(text: string): Endpoint {
  const socket = /^unix:(?:\/\/)?(.+)$/.exec(text)?.[1];
  if (socket) return { text, target: `unix:${resolve(socket)}`, tls: false };
  const [, scheme, host, port] = ADDRESS.exec(text) ?? [];
  if (!host || Number(port) > 65535) {
    // The text is left out, since it may hold a password.
    throw new TypeError("endpoint must be http://HOST:PORT, https://HOST:PORT or unix:PATH");
  }
  const tls = scheme?.toLowerCase() === "https";
  return { text, target: `dns:${host}:${port ?? (tls ? 443 : 80)}`, tls };
}

/** The PEM blocks of a file. They are ASCII, so dropping NULs is enough to read UTF-16. */
export function certificates(path: string): string {
  const text = readFileSync(path, "latin1").replaceAll("\0", "");
  const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g);
  if (!blocks) throw new TypeError(`${path} holds no PEM certificate`);
  return blocks.join("\n").replace(/\s*[\r\n]\s*/g, "\n") + "\n";
}
