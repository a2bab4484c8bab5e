// The ring, as this node knows it: a circle of the masters' shares, and a table of the nodes.

import { html, note, percent, svg, table } from "./dom.js";

const colourOf = (index) => `hsl(${(200 + index * 137.5) % 360} 55% 50%)`;

function circle(ring) {
  // A node with many cells has no one range, so its arc follows that of the node before it.
  const turnOf = (node, index) => ring.nodes.every((each) => each.first !== null)
    ? parseInt(node.first, 16) / 2 ** 64
    : ring.nodes.slice(0, index).reduce((sum, each) => sum + each.share, 0);
  const arc = (node, index) => svg("circle", {
    class: [node.id === ring.self ? "own" : "", node.state === "unreachable" ? "away" : ""].join(" "),
    r: 58, pathLength: 1, stroke: colourOf(index), transform: `rotate(${360 * turnOf(node, index) - 90})`,
    "stroke-dasharray": `${node.share * (ring.nodes.length > 1 ? 0.98 : 1)} 1`,
  }, svg("title", {}, `node ${node.id}`));
  return svg("svg", { width: 150, height: 150, viewBox: "-75 -75 150 150", role: "img", "aria-label": "The ring's ranges" },
    ...ring.nodes.map(arc),
    svg("text", { "text-anchor": "middle", y: -1 }, ring.nodes.length === 1 ? "1 node" : `${ring.nodes.length} nodes`),
    svg("text", { "text-anchor": "middle", y: 15, class: "quiet" }, `version ${ring.list_version}`));
}

export function drawRing(ring) {
  const swatch = (node) =>
    svg("svg", { width: 16, height: 10 }, svg("rect", { width: 10, height: 10, fill: colourOf(ring.nodes.indexOf(node)) }));
  const nodes = table([
    ["Node", "", (node) => html("span", {}, swatch(node), node.id)],
    ["Address", "", (node) => node.address],
    ["Zone", "", (node) => node.zone],
    ["Range", "text", (node) => node.first === null ? "many" :
      html("span", { title: `${node.first}–${node.last}` }, `${node.first.slice(0, 4)}–${node.last.slice(0, 4)}`)],
    ["Share", "number", (node) => percent(node.share)],
    ["Backup", "", (node) => node.backup ?? (node.first === null ? "many" : "none")],
    ["State", "", (node) => node.state],
  ], ring.nodes, (node) => (node.id === ring.self ? "own" : ""));
  const remarks = [
    ring.self === null ? "This node has no range." : `This is node ${ring.self}.`,
    ring.move && `Under way: ${ring.move}.`,
    ring.spares.length > 0 && `Spares: ${ring.spares.join(", ")}.`,
  ];
  return [circle(ring), html("div", {}, nodes, note(remarks.filter(Boolean).join(" ")))];
}
