// Keeping a page up to date without burdening the service.

import { fill, problem } from "./dom.js";

const POLL_MILLISECONDS = 2000;
// After a request, wait this many times as long as it took before repeating it unasked.
const RESTRAINT = 10;

const connection = document.getElementById("connection");

/**
 * Run `step` now, and then for as long as the page is open and in view. `onend` gets an error
 * that trying again would not mend. The function returned runs it at once.
 */
export function poll(signal, step, onend) {
  let timer;
  const run = oneAtATime(async () => {
    clearTimeout(timer);
    const started = performance.now();
    try {
      await step();
      connection.textContent = "";
    } catch (error) {
      if (signal.aborted) return;
      if (!error.mayPass) return onend(error);
      connection.textContent = `${error.message} Trying again…`;
    }
    const rest = Math.min(RESTRAINT * (performance.now() - started), 5 * POLL_MILLISECONDS);
    timer = setTimeout(wake, Math.max(POLL_MILLISECONDS, rest));
  });
  const wake = () => signal.aborted || document.hidden || run();
  document.addEventListener("visibilitychange", wake, { signal });
  run();
  return run;
}

/** Calls that come while `work` runs are merged into one more run after it. */
export function oneAtATime(work) {
  let running = null;
  let isWanted = false;
  return () => {
    isWanted = true;
    running ??= (async () => {
      try {
        while (isWanted) {
          isWanted = false;
          await work();
        }
      } finally {
        running = null;
      }
    })();
    return running;
  };
}

/** A part of a page that is read again only when its version has changed. */
export function livePart(signal, outlet, load) {
  let wanted = null;
  let loaded = null;
  let restUntil = 0;
  const refresh = oneAtATime(async () => {
    const started = performance.now();
    restUntil = Infinity;
    loaded = wanted;
    outlet.setAttribute("aria-busy", "true");
    try {
      await load();
    } catch (error) {
      if (signal.aborted) return;
      fill(outlet, problem(error));
      if (error.mayPass) loaded = null;
    }
    outlet.removeAttribute("aria-busy");
    restUntil = performance.now() + RESTRAINT * (performance.now() - started);
  });
  return {
    refresh,
    /** With `isUrgent` it does not wait for its rest to be over. */
    offer(version, isUrgent) {
      wanted = version;
      if (wanted !== loaded && (isUrgent || performance.now() >= restUntil)) refresh();
    },
  };
}
