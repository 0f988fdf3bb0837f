import { APIS, describe, type Api } from "./call.js";
import { Governor } from "./governor.js";
import { Reply } from "./reply.js";
import { checkMs } from "./settings.js";

export interface FetchOptions {
  /** By default one that the `FOREPACE_` variables set up. */
  governor?: Governor;
  /** The provider's name in the daemon's config. Needed only where the host does not tell. */
  provider?: string;
  /** The style of the API. Needed only where neither the host nor the daemon's config tells. */
  api?: Api;
  /** Bounds the wait for approval. */
  maxWaitMs?: number;
  /** Sends the requests. The global `fetch` by default. */
  fetch?: typeof fetch;
}

/** A `fetch` that asks before each request, and reports its reply. */
export function governedFetch(options: FetchOptions = {}): typeof fetch {
  // Taken now, so that the result may itself replace the global one.
  const { governor = new Governor(), fetch: send = globalThis.fetch, api, maxWaitMs } = options;
  checkMs("maxWaitMs", maxWaitMs);
  if (api !== undefined && !APIS.includes(api)) {
    throw new TypeError(`api must be one of ${APIS.join(", ")}, not "${api}"`);
  }

  return async (input, init) => {
    const [url, request] =
      typeof input === "string" || input instanceof URL
        ? [new URL(input)]
        : [new URL(input.url), input];
    // The `openai` package fetches "data:," to see whether uploads work.
    if (!url.protocol.startsWith("http")) return send(input, init);

    const call = await describe(url, request, init, options);
    const lease = await governor.acquire(
      { call: call.description },
      {
        maxWaitMs,
        signal: init?.signal ?? request?.signal,
        traceparent: new Headers(init?.headers ?? request?.headers).get("traceparent") ?? undefined,
      },
    );
    let response: Response;
    try {
      response = await send(input, init);
    } catch (error) {
      await lease.settleInBackground(error);
      throw error;
    }

    const reply = new Reply(lease, call, response);
    let ending: Promise<void> | undefined;
    const end = (): Promise<void> => {
      if (!ending) reply.report();
      return (ending ??= lease.settleInBackground());
    };
    if (reply.isStream && response.body) return watched(response, response.body, reply, end);
    if (reply.isDocument) {
      // Read here, since the SDKs retry a refusal without reading why it came. If reading fails,
      // the caller meets the same failure in its own copy.
      const copy = response.clone().text();
      reply.readDocument(await copy.catch(() => ""));
    }
    await end();
    return response;
  };
}

/** The same response, around a body that shows `reply` what passes and ends the lease. */
function watched(
  response: Response,
  body: ReadableStream<Uint8Array>,
  reply: Reply,
  end: () => Promise<void>,
): Response {
  const reader = body.getReader();
  // An abort breaks the stream even when nobody is reading it.
  reader.closed.catch(end);
  let cancelled = false;
  const stream = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const chunk = await reader.read().catch(async (error: unknown) => {
        await end();
        throw error;
      });
      if (chunk.done) await end();
      if (cancelled) return;
      if (chunk.done) return controller.close();
      reply.readStream(chunk.value);
      controller.enqueue(chunk.value);
    },
    async cancel(reason) {
      cancelled = true;
      await reader.cancel(reason).finally(end);
    },
  });
  return Object.defineProperties(new Response(stream, response), {
    url: { value: response.url },
    redirected: { value: response.redirected },
  });
}
