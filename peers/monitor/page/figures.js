// The headline figures. Each is a sum of the counters with some name, over the ports that clients
// reach.

import { bytes, count, html, percent, svg } from "./dom.js";

const REMEMBERED = 60;
const history = new Map();

// Sums a counter over the ports that clients reach. Returns NaN if none of them has it.
function total(status, name) {
  const ports = status?.ports ?? [];
  const takesClients = (port) => "connections" in port.counters;  // Other hosts count as clients.
  const reached = new Set(ports.filter(takesClients));
  for (const port of reached) ports.filter((next) => next.name === port.next).forEach((next) => reached.add(next));
  const values = [...reached].map((port) => port.counters[name]).filter(Number.isFinite);
  return values.length === 0 ? NaN : values.reduce((sum, value) => sum + value);
}

const chart = (...parts) =>
  svg("svg", { viewBox: "0 0 100 30", preserveAspectRatio: "none", "aria-hidden": "true" }, ...parts);

function trend(name, value) {
  const values = [...(history.get(name) ?? []), value].filter(Number.isFinite).slice(-REMEMBERED);
  history.set(name, values);
  const top = Math.max(...values, Number.MIN_VALUE);
  const points = values.map((each, i) => `${(100 * i) / Math.max(values.length - 1, 1)},${29 - 28 * (each / top)}`);
  return chart(svg("polyline", { points: points.join(" ") }));
}

function bar(share) {
  const part = (kind, width) => svg("rect", { class: kind, y: 12, height: 10, width });
  return chart(part("whole", 100), part("part", 100 * Math.min(share || 0, 1)));
}

function figure(id, title, value, remark, drawing) {
  return html("div", { id, class: "figure" }, html("span", { class: "quiet" }, title),
    html("strong", {}, value), html("span", { class: "quiet" }, remark), drawing);
}

export function drawFigures(now, before) {
  const seconds = (now.time_ms - before?.time_ms) / 1000;
  const rise = (name) => Math.max(total(now, name) - total(before, name), 0);
  const ratio = (of) => of("get_hits") / (of("get_hits") + of("get_misses"));
  const gets = rise("cmd_get") / seconds;
  const used = total(now, "item_bytes") + total(now, "index_bytes");
  const limit = total(now, "limit_bytes");
  const figures = [
    figure("gets", "Gets a second", count(gets), `and ${count(rise("cmd_set") / seconds)} sets`, trend("gets", gets)),
    figure("hit-ratio", "Hit ratio", percent(ratio(rise)),
      `${percent(ratio((name) => total(now, name)))} since the start`, trend("hits", ratio(rise))),
  ];
  if (Number.isNaN(limit)) return figures;  // A proxy holds no items.
  const items = total(now, "items");
  return [
    ...figures,
    figure("memory", "Memory", bytes(used), `${percent(used / limit)} of ${bytes(limit)}`, bar(used / limit)),
    figure("items", "Items", count(items), `${count(rise("evicted") / seconds)} evicted a second`, trend("items", items)),
  ];
}
