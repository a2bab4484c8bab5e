// The sections that are lists: events, a proxy's servers, the tap's rankings, and reserved memory.

import { bar, bytes, count, date, html, note, percent, table } from "./dom.js";

export function drawEvents({ events, route_changes: changes }) {
  const all = [...changes.map(({ time, text }) => ({ time_ms: 1000 * time, text })), ...events];
  if (all.length === 0) return [note("None since the monitor started.")];
  const line = (event) => html("li", {}, html("time", { class: "quiet" }, date(event.time_ms)),
    html("span", { class: event.trouble ? "bad" : "" }, event.text));
  return [html("ul", {}, ...all.sort((a, b) => a.time_ms - b.time_ms).reverse().map(line))];
}

export function drawServers({ servers }) {
  return [table([
    ["Address", "text", (server) => server.address],
    ["Zone", "", (server) => server.zone || "–"],
    ["Weight", "number detail", (server) => server.weight],
    ["State", "", (server) => server.state + (server.refilling ? ", refilling" : "")],
  ], servers, (server) => (server.state === "down" ? "bad" : ""))];
}

function ranking(tap, rows, heading, name) {
  return table([
    [heading, "text", (row) => row[name]],
    ["Requests", "number", (row) => count(row.count)],
    ["Share", "number", (row) => percent(row.count / tap.count)],
    ["Hits", "number", (row) => percent(row.hits / (row.hits + row.misses))],
  ], rows);
}

export function drawHotKeys({ tap, unhealthy }) {
  if (tap === null) return [note(unhealthy ? "–" : "Plug in a tap to see them, and the busiest clients: start skerry-tap, and run xseg plug.")];
  if (tap.needs_login) return [note("Keys and clients are not shown here, because clients need a login. xseg report shows them on the server.")];
  if (tap.withheld) return [note("Keys and clients are shown only on loopback. Start with --http-keys to show them here.")];
  return [ranking(tap, tap.hot_keys, "Key", "key"), note(`Of ${count(tap.count)} requests in ${Math.round(tap.seconds)} s.`)];
}

export const drawClients = ({ tap }) => (tap?.clients ? [ranking(tap, tap.clients, "Address", "client")] : null);

export function drawReserves(reserves) {
  if (reserves.length === 0) return null;
  return [table([
    ["Prefix", "text", (row) => row.prefix],
    ["Used", "number", (row) =>
      html("div", {}, `${bytes(row.used_bytes)} of ${bytes(row.reserved_bytes)}`, bar(row.used_bytes / row.reserved_bytes))],
    ["Items", "number", (row) => count(row.items)],
    ["Evicted", "number", (row) => count(row.evictions)],
  ], reserves)];
}
