// The ring, as this node knows it: a circle of the hash ranges, and a table of their masters.

import { html, note, percent, svg, table } from "./dom.js";

const colourOf = (index) => `hsl(${(200 + index * 137.5) % 360} 55% 50%)`;
const turnOf = (hash) => parseInt(hash, 16) / 2 ** 64;

function shareOf(node) {
  return Number(BigInt.asUintN(64, BigInt("0x" + node.last) - BigInt("0x" + node.first)) + 1n) / 2 ** 64;
}

function circle(ring) {
  const arc = (node, index) => svg("circle", {
    class: [node.id === ring.self ? "own" : "", node.state === "unreachable" ? "away" : ""].join(" "),
    r: 58, pathLength: 1, stroke: colourOf(index), transform: `rotate(${360 * turnOf(node.first) - 90})`,
    "stroke-dasharray": `${shareOf(node) * (ring.nodes.length > 1 ? 0.98 : 1)} 1`,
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
    ["Range", "text", (node) =>
      html("span", { title: `${node.first}–${node.last}` }, `${node.first.slice(0, 4)}–${node.last.slice(0, 4)}`)],
    ["Share", "number", (node) => percent(shareOf(node))],
    ["Backup", "", (node) => node.backup ?? "none"],
    ["State", "", (node) => node.state],
  ], ring.nodes, (node) => (node.id === ring.self ? "own" : ""));
  const remarks = [
    ring.self === null ? "This node has no range." : `This is node ${ring.self}.`,
    ring.move && `Under way: ${ring.move}.`,
    ring.spares.length > 0 && `Spares: ${ring.spares.join(", ")}.`,
  ];
  return [circle(ring), html("div", {}, nodes, note(remarks.filter(Boolean).join(" ")))];
}
