// The ports as boxes, and their routes as arrows from left to right.

import { bytes, count, micros, svg } from "./dom.js";

const WIDTH = 172;
const HEIGHT = 84;
const ACROSS = WIDTH + 40;
const DOWN = HEIGHT + 16;

// Routes merge and never fork, so they form trees. A port is drawn in the row of the longest route
// to it.
function layOut(ports) {
  const feedersOf = (port) => ports.filter((other) => other.next === port.name);
  const lengthTo = (port, most = 8) =>
    most === 0 ? 0 : 1 + Math.max(0, ...feedersOf(port).map((feeder) => lengthTo(feeder, most - 1)));
  const places = new Map();
  let rows = 0;
  function place(port, depth) {
    places.set(port.name, { depth, row: rows });
    const feeders = feedersOf(port).filter((other) => !places.has(other.name));
    feeders.sort((a, b) => lengthTo(b) - lengthTo(a) || a.name.localeCompare(b.name));
    for (const feeder of feeders) place(feeder, depth + 1);
    if (feeders.length === 0) ++rows;
  }
  const isEnd = (port) => !ports.some((other) => other.name === port.next);
  const ends = ports.filter(isEnd).sort((a, b) => lengthTo(b) - lengthTo(a));
  // A port that leads to no end is on a route that leaves the host and comes back.
  for (const port of [...ends, ...ports]) {
    if (!places.has(port.name)) place(port, 0);
  }
  const columns = Math.max(0, ...[...places.values()].map((each) => each.depth)) + 1;
  for (const each of places.values()) {
    each.x = 2 + (columns - 1 - each.depth) * ACROSS;
    each.y = 2 + each.row * DOWN;
  }
  return { places, width: (columns - 1) * ACROSS + WIDTH + 4, height: (rows - 1) * DOWN + HEIGHT + 4 };
}

function arrow(from, to) {
  const [x1, y1, x2, y2] = [from.x + WIDTH, from.y + HEIGHT / 2, to.x - 2, to.y + HEIGHT / 2];
  const middle = (x1 + x2) / 2 - 4;
  return svg("path", { class: "route", d: `M${x1},${y1} H${middle} V${y2} H${x2} m-7,-5 l7,5 l-7,5` });
}

function remarkOn(port) {
  const { servers, servers_down: down } = port.counters;
  const remarks = [port.fault ?? (down > 0 ? `${down} of ${servers} servers down` : port.state)];
  if (port.restarts > 0) remarks.push(port.restarts === 1 ? "1 restart" : `${port.restarts} restarts`);
  if (port.dirty_bytes > 0) remarks.push(`${bytes(port.dirty_bytes)} dirty`);
  if (port.errors > 0) remarks.push(`${count(port.errors)} failed`);
  return remarks.join(", ");
}

function box(port, earlier, seconds, { x, y }) {
  const rise = (name) => Math.max(port[name] - earlier?.[name], 0);
  const line = (kind, down, text, most) =>
    svg("text", { class: kind, x: 12, y: down }, text.length > most ? text.slice(0, most - 1) + "…" : text);
  const isTroubled = port.state !== "serving" || port.fault !== null || port.counters.servers_down > 0;
  return svg("g", { class: isTroubled ? "port troubled" : "port", transform: `translate(${x},${y})`, "data-port": port.name },
    svg("title", {}, `${port.name} (${port.kind}): ${remarkOn(port)}`),
    svg("rect", { width: WIDTH, height: HEIGHT, rx: 8 }),
    line("name", 23, port.name, 18),
    line("rate", 47, `${count(rise("requests") / seconds)}/s · ${micros(rise("latency_us") / rise("latency_samples"))}`, 22),
    line("state quiet", 69, remarkOn(port), 26));
}

export function drawPipeline(now, before) {
  const { places, width, height } = layOut(now.ports);
  const seconds = (now.time_ms - before?.time_ms) / 1000;
  const earlier = (port) => before?.ports.find((other) => other.name === port.name);
  return svg("svg", { width, height: Math.max(height, 0), role: "img", "aria-label": "The pipeline's ports" },
    ...now.ports.filter((port) => places.has(port.next)).map((port) => arrow(places.get(port.name), places.get(port.next))),
    ...now.ports.map((port) => box(port, earlier(port), seconds, places.get(port.name))));
}
