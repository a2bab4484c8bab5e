// The ring, as this node knows it: a circle of the masters' shares within their zones, and a table
// of the nodes.

import { html, note, percent, plural, svg, table } from "./dom.js";

const HUES = [202, 158, 266, 36, 318, 88, 228, 182];  // No red, which means trouble.
const NODES = { radius: 66, width: 30 };
const ZONES = { radius: 88, width: 5 };

const byName = (a, b) => a.localeCompare(b, undefined, { numeric: true });
const isAway = (node) => node.state === "unreachable";

// Returns the nodes by zone, each with a colour and with the turn of the circle at which it starts.
// A node with many cells has no one range, so its arc follows that of the node before it.
function layOut(ring) {
  const nodes = ring.nodes.map((node) => ({ ...node })).sort((a, b) => byName(a.zone, b.zone));
  const zones = [...new Set(nodes.map((node) => node.zone))];
  const hasRanges = nodes.every((node) => node.first !== null);
  let turn = 0;
  nodes.forEach((node, index) => {
    const hue = HUES[(zones.length > 1 ? zones.indexOf(node.zone) : index) % HUES.length];
    node.colour = `hsl(${hue} 58% ${zones.length > 1 && index % 2 === 1 ? 46 : 36}%)`;
    node.zoneColour = `hsl(${zones.length > 1 ? hue : HUES[0]} 58% 41%)`;
    node.turn = hasRanges ? parseInt(node.first, 16) / 2 ** 64 : turn;
    turn += node.share;
  });
  return { nodes, hasRanges };
}

// Joins the arcs of neighbours that are in one zone.
function zoneArcs(nodes) {
  const arcs = [];
  for (const { zone, zoneColour, turn, share } of [...nodes].sort((a, b) => a.turn - b.turn)) {
    if (arcs.at(-1)?.zone === zone) arcs.at(-1).share += share;
    else arcs.push({ zone, colour: zoneColour, turn, share });
  }
  return arcs.filter((each) => each.zone !== "");
}

function arc(kind, { radius, width }, { turn, share, colour }, title) {
  const gap = share < 1 ? Math.min(0.006, share / 4) : 0;
  return svg("circle", {
    class: kind, r: radius, "stroke-width": width, pathLength: 1, stroke: colour,
    transform: `rotate(${360 * (turn + gap / 2) - 90})`, "stroke-dasharray": `${share - gap} 1`,
  }, svg("title", {}, title));
}

// Writes a text at the middle of an arc that is long enough for one.
function label(kind, radius, { turn, share }, text, isOutside = false) {
  if (share < 0.04) return "";
  const angle = 2 * Math.PI * (turn + share / 2);
  const [x, y] = [radius * Math.sin(angle), -radius * Math.cos(angle)];
  const anchor = !isOutside || Math.abs(x) < radius / 3 ? "middle" : x > 0 ? "start" : "end";
  return svg("text", { class: kind, x, y, "text-anchor": anchor, "dominant-baseline": "central" }, text);
}

function circle(ring, nodes) {
  const zones = zoneArcs(nodes);
  const shortened = (name) => (name.length > 7 ? "…" + name.slice(-6) : name);
  const width = zones.length > 0 ? 300 : 190;
  return svg("svg", { width, height: 224, viewBox: `${-width / 2} -112 ${width} 224`, role: "img", "aria-label": "The ring's nodes and zones" },
    ...nodes.map((node) => arc(isAway(node) ? "node away" : "node", NODES, node, `node ${node.id}: ${node.state}`)),
    ...nodes.map((node) => label("node-id", NODES.radius, node, isAway(node) ? `${node.id} ✕` : node.id)),
    ...zones.map((each) => arc("zone", ZONES, each, `zone ${each.zone}`)),
    ...zones.map((each) => label("zone-name quiet", ZONES.radius + 13, each, shortened(each.zone), true)),
    svg("text", { "text-anchor": "middle", y: -1 }, plural(nodes.length, "node")),
    svg("text", { "text-anchor": "middle", y: 15, class: "quiet" }, `version ${ring.list_version}`));
}

export function drawRing(ring) {
  const { nodes, hasRanges } = layOut(ring);
  const swatch = (node) => svg("svg", { width: 16, height: 10 }, svg("rect", { width: 10, height: 10, rx: 2, fill: node.colour }));
  const range = ({ first, last }) => html("span", { title: `${first}–${last}` }, `${first.slice(0, 4)}–${last.slice(0, 4)}`);
  const rows = table([
    ["Node", "", (node) => html("span", {}, swatch(node), node.id)],
    nodes.some((node) => node.zone !== "") && ["Zone", "", (node) => node.zone],
    ["Address", "", (node) => node.address],
    hasRanges && ["Range", "range detail", range],
    ["Share", "number detail", (node) => percent(node.share)],
    hasRanges && ["Backup", "detail", (node) => node.backup ?? "none"],
    ["State", "", (node) => (isAway(node) && node.id === ring.self ? "out of touch" : node.state)],
  ].filter(Boolean), nodes, (node) => `${node.id === ring.self ? "own" : ""} ${isAway(node) ? "bad" : ""}`);
  const remarks = [
    ring.self === null ? "This node has no range." : `This is node ${ring.self}.`,
    ring.move && `Under way: ${ring.move}.`,
    ring.spares.length > 0 && `Spares: ${ring.spares.join(", ")}.`,
  ];
  return [circle(ring, nodes), html("div", {}, rows, note(remarks.filter(Boolean).join(" ")))];
}
