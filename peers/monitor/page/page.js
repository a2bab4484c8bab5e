// Fetches the status once a second and draws it, or says that it has stopped coming.

import { clock, html } from "./dom.js";
import { showFigures } from "./figures.js";
import { drawPipeline } from "./pipeline.js";
import { drawRing } from "./ring.js";
import { ageMark, setText, show } from "./sections.js";
import { drawClients, drawEvents, drawHotKeys, drawReserves, drawServers } from "./tables.js";
import { troublesOf } from "./troubles.js";

const PERIOD_MS = 1000;
// An update that is this late has been missed, and so has the one after it.
const SILENCE_MS = 1.5 * PERIOD_MS;

const part = (id) => document.getElementById(id);

let now;  // The last status, and the one before it.
let before;
let isSilent = false;
let watchdog = null;

// Returns the badge's CSS class and its text.
function healthOf(troubles) {
  if (isSilent) return ["bad", "no answer"];
  if (now.unhealthy) return ["bad", "not healthy"];
  if (now.unready) return ["warn", "not ready"];
  return troubles.length > 0 ? ["warn", "degraded"] : ["good", "ready"];
}

function draw() {
  if (!now && !isSilent) return;
  const troubles = now ? troublesOf(now) : [];
  const [kind, health] = healthOf(troubles);
  const silence = now ? `No update since ${clock(now.time_ms)}` : "No update yet";
  part("health").className = `badge ${kind}`;
  setText(part("health"), health);
  setText(part("silence"), isSilent ? `${silence}: the server does not answer.` : "");
  document.querySelector("main").classList.toggle("stale", isSilent);
  document.title = [kind !== "good" && `⚠ ${isSilent ? silence : health}`, "Skerry", now?.segment].filter(Boolean).join(" · ");
  if (!now) return;

  setText(part("server"), `${now.release} · ${now.segment}`);
  setText(part("updated"), `updated at ${clock(now.time_ms)}`);
  show("troubles", troubles.length > 0 ? [html("ul", {}, ...troubles.map((text) => html("li", {}, text)))] : null);
  showFigures(now);
  show("ring", now.ring && drawRing(now.ring), ageMark(now, "ring"));
  show("servers", now.proxy && drawServers(now.proxy), ageMark(now, "proxy"));
  show("events", drawEvents(now));
  show("pipeline", drawPipeline(now, before, document.querySelector("main").clientWidth));
  show("hot-keys", drawHotKeys(now), ageMark(now, "tap"));
  show("clients", drawClients(now), ageMark(now, "tap"));
  show("reserves", drawReserves(now.reserves), ageMark(now, "reserves"));
}

async function fetchStatus() {
  try {
    return await (await fetch("status.json", { signal: AbortSignal.timeout(10000) })).json();
  } catch {
    return undefined;
  }
}

// The watchdog runs from a request, and not from the last answer, since a browser slows the timers
// of a hidden tab.
async function refresh() {
  watchdog ??= setTimeout(() => {
    isSilent = true;
    draw();
  }, SILENCE_MS);
  const status = await fetchStatus();
  setTimeout(refresh, status && !now ? PERIOD_MS / 4 : PERIOD_MS);
  if (!status) return;
  clearTimeout(watchdog);
  [before, now, isSilent, watchdog] = [now, status, false, null];
  draw();
}

document.addEventListener("selectionchange", draw);
addEventListener("resize", draw);
refresh();
