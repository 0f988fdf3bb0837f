// The pauses in force, and an operator's means to begin and end one.

import { post } from "./api.js";
import { button, byId, html, name } from "./dom.js";
import { instant, span } from "./format.js";

/** @import { Calls, Pause, Trouble } from "./types.js" */

const OUTCOME_MS = 15_000;
let outcomeTimer = 0;

/**
 * The click is handled by `listen`, since an update keeps elements and not their listeners.
 * @param {"pause" | "resume"} action @param {Calls} calls
 */
export function actionButton(action, calls) {
  const label = action === "pause" ? "Pause" : "Resume";
  const { target, identity, scope } = calls;
  return button(label, {
    "aria-label": `${label} ${describe(calls)}`,
    "data-action": action,
    "data-calls": JSON.stringify({ target, identity, scope }),
  });
}

/** @param {Calls} calls */
function describe({ target, identity, scope }) {
  const callers = [identity && `identity ${identity}`, scope && `scope ${scope}`].filter(Boolean).join(" in ");
  return [callers, target].filter(Boolean).join(" on ");
}

/** @param {Pause[]} pauses @param {Trouble[]} troubles @param {boolean} mayIntervene @param {number} now */
export function blockItems(pauses, troubles, mayIntervene, now) {
  const paused = pauses.map((pause) =>
    html(
      "li",
      html(
        "p",
        html("strong", name(describe(pause))),
        " is paused by ",
        name(pause.operator),
        pause.until ? ` for another ${span(instant(pause.until) - now)}` : " until it is resumed",
        pause.reason && ": ",
        pause.reason && name(pause.reason),
      ),
      mayIntervene && actionButton("resume", pause),
    ),
  );
  const troubled = troubles.map(({ provider_id, out_of_money, degraded, failed_polls, poll_error }) => {
    const faults = [
      out_of_money && "is out of money",
      degraded && "keeps failing",
      failed_polls > 0 && `cannot be polled: ${poll_error}`,
    ];
    return html(
      "li",
      html("p", html("strong", name(provider_id)), ` ${faults.filter(Boolean).join(", and ")}`),
      mayIntervene && (out_of_money || degraded) && actionButton("resume", { target: provider_id }),
    );
  });
  return [...paused, ...troubled];
}

/** @param {() => void} changed Called once the daemon has done something. */
export function listen(changed) {
  const dialog = /** @type {HTMLDialogElement} */ (byId("pause-dialog"));
  const form = /** @type {HTMLFormElement} */ (byId("pause-form"));

  /** @param {Calls} calls */
  function offerPause({ target = "" }) {
    form.reset();
    /** @type {HTMLInputElement} */ (byId("pause-target")).value = target;
    byId("pause-error").textContent = "";
    dialog.showModal();
  }

  /** @param {Calls} calls */
  async function resume(calls) {
    /** @type {{ lifted: string[], remaining: string[] }} */
    const { lifted, remaining } = await post("resume", calls);
    const sentences = [
      ...lifted.map((text) => `Lifted ${text}.`),
      ...remaining.map((text) => `Still in force: ${text}.`),
    ];
    tell(sentences.join(" ") || "There was no such pause to lift.");
    changed();
  }

  document.addEventListener("click", ({ target }) => {
    const clicked = target instanceof Element && target.closest("[data-action]");
    if (!(clicked instanceof HTMLElement)) return;
    const calls = JSON.parse(clicked.dataset.calls ?? "{}");
    if (clicked.dataset.action === "pause") offerPause(calls);
    else resume(calls).catch((error) => tell(error.message));
  });
  byId("pause-cancel").addEventListener("click", () => dialog.close());
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const fields = [...new FormData(form)].map(([key, value]) => [key, String(value).trim()]);
    post("pause", Object.fromEntries(fields.filter(([, value]) => value))).then(
      () => {
        dialog.close();
        tell("");
        changed();
      },
      (error) => (byId("pause-error").textContent = error.message),
    );
  });
}

/** Says for a while what an action did. @param {string} text */
function tell(text) {
  byId("outcome").textContent = text;
  clearTimeout(outcomeTimer);
  outcomeTimer = setTimeout(() => (byId("outcome").textContent = ""), OUTCOME_MS);
}
