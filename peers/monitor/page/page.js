// Fetches the status once a second, and draws it. Rates come from the last two statuses.

import { count, html, note, percent, table } from "./dom.js";
import { drawFigures } from "./figures.js";
import { drawPipeline } from "./pipeline.js";
import { drawRing } from "./ring.js";

const part = (id) => document.getElementById(id);

function drawHotKeys(tap) {
  if (tap === null) return [note("Plug in a tap to see them: start skerry-tap, and run xseg plug.")];
  if (tap.needs_login) return [note("Keys are not shown here, because clients need a login. xseg report shows them on the server.")];
  if (tap.withheld) return [note("Keys are shown only on loopback. Start with --http-keys to show them here.")];
  const keys = table([
    ["Key", "text", (row) => row.key],
    ["Requests", "number", (row) => count(row.count)],
    ["Share", "number", (row) => percent(row.count / tap.count)],
    ["Hits", "number", (row) => percent(row.hits / (row.hits + row.misses))],
  ], tap.hot_keys);
  return [keys, note(`Of ${count(tap.count)} requests in ${Math.round(tap.seconds)} s.`)];
}

function showHealth(kind, text) {
  part("health").className = `badge ${kind}`;
  if (part("health").textContent !== text) part("health").textContent = text;
}

// Replaces an element's children, unless they are unchanged or the user has selected text in them.
function show(id, ...children) {
  const fresh = part(id).cloneNode(false);
  fresh.append(...children);
  if (!fresh.isEqualNode(part(id)) && !isSelected(part(id))) part(id).replaceChildren(...fresh.childNodes);
}

const isSelected = (element) => !getSelection().isCollapsed && element.contains(getSelection().anchorNode);

function draw(now, before) {
  document.title = `Skerry · ${now.segment}`;
  show("server", `${now.release} · ${now.segment}`);
  if (now.unhealthy) showHealth("bad", `not healthy: ${now.unhealthy}`);
  else if (now.unready) showHealth("warn", `not ready: ${now.unready}`);
  else showHealth("good", "ready");
  show("figures", ...drawFigures(now, before));
  show("pipeline", drawPipeline(now, before));
  show("changes", ...now.route_changes.map((change) =>
    html("li", {}, `${new Date(1000 * change.time).toLocaleString()}: ${change.text}`)));
  // An unhealthy pipeline may report neither hot keys nor its ring, so keep what is shown.
  if (now.tap !== null || !now.unhealthy) show("hot-keys", ...drawHotKeys(now.tap));
  if (now.ring !== null) show("ring", ...drawRing(now.ring));
  if (now.ring !== null || !now.unhealthy) part("ring-section").hidden = now.ring === null;
}

async function fetchStatus() {
  try {
    return await (await fetch("status.json", { signal: AbortSignal.timeout(10000) })).json();
  } catch {
    return undefined;
  }
}

async function refresh(before) {
  const now = await fetchStatus();
  setTimeout(refresh, now && !before ? 250 : 1000, now);
  document.querySelector("main").classList.toggle("stale", !now);
  if (now) draw(now, before);
  else showHealth("bad", "the server does not answer");
}

refresh();
