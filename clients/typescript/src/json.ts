// Reads JSON whose shape nothing guarantees.

/** Undefined when the text is not JSON. */
export function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function dig(value: unknown, ...path: string[]): unknown {
  return path.reduce((inner, key) => (isObject(inner) ? inner[key] : undefined), value);
}

export function items(value: unknown): unknown[] {
  return Array.isArray(value) ? value : value ? [value] : [];
}

export function amount(value: unknown): number | undefined {
  return typeof value === "number" && value >= 0 && value < 2 ** 53 ? value : undefined;
}
