// The ports as boxes, and their routes as arrows: from left to right, or downwards on a narrow page.

import { bytes, count, micros, plural, svg } from "./dom.js";

const WIDTH = 172;
const HEIGHT = 72;
const ARROW = 32;
const GAP = 12;

// Routes merge and never fork, so they form trees. A port is drawn in the row of the longest route
// to it.
function layOut(ports, room) {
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
  const isUpright = columns * (WIDTH + ARROW) - ARROW > 1.2 * room;
  for (const each of places.values()) {
    const step = columns - 1 - each.depth;
    each.x = 2 + (isUpright ? each.row * (WIDTH + GAP) : step * (WIDTH + ARROW));
    each.y = 2 + (isUpright ? step * (HEIGHT + ARROW) : each.row * (HEIGHT + GAP));
  }
  const extent = (axis, size) => Math.max(0, ...[...places.values()].map((each) => each[axis] + size + 2));
  return { places, isUpright, width: extent("x", WIDTH), height: extent("y", HEIGHT) };
}

function arrow(from, to, isUpright) {
  const d = isUpright
    ? `M${from.x + WIDTH / 2},${from.y + HEIGHT} V${to.y - ARROW / 2 - 4} H${to.x + WIDTH / 2} V${to.y - 2} m-5,-7 l5,7 l5,-7`
    : `M${from.x + WIDTH},${from.y + HEIGHT / 2} H${to.x - ARROW / 2 - 4} V${to.y + HEIGHT / 2} H${to.x - 2} m-7,-5 l7,5 l-7,5`;
  return svg("path", { class: "route", d });
}

function remarkOn(port) {
  const { servers, servers_down: down } = port.counters;
  const remarks = [port.fault ?? (down > 0 ? `${down} of ${servers} servers down` : port.state)];
  if (port.restarts > 0) remarks.push(plural(port.restarts, "restart"));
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
    line("name", 21, port.name, 18),
    line("rate", 41, `${count(rise("requests") / seconds)}/s · ${micros(rise("latency_us") / rise("latency_samples"))}`, 22),
    line("state quiet", 60, remarkOn(port), 26));
}

// `room` is the width that the page has for it.
export function drawPipeline(now, before, room) {
  const { places, isUpright, width, height } = layOut(now.ports, room);
  const seconds = (now.time_ms - before?.time_ms) / 1000;
  const earlier = (port) => before?.ports.find((other) => other.name === port.name);
  return [svg("svg", { width, height, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "The pipeline's ports" },
    ...now.ports.filter((port) => places.has(port.next))
      .map((port) => arrow(places.get(port.name), places.get(port.next), isUpright)),
    ...now.ports.map((port) => box(port, earlier(port), seconds, places.get(port.name))))];
}
