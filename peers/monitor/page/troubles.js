// Puts into words all that is wrong, with the worst first.

import { count } from "./dom.js";
import { countersOf, portWith, reachedPorts } from "./ports.js";

const RECENT_MS = 5000;
const CELLS_NAMED = 3;

// Returns the mean of a series over the last few seconds, so that a trouble does not flicker.
function recent({ history, time_ms: now }, series) {
  const values = history[series].filter((_, index) => now - history.time_ms[index] < RECENT_MS);
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

const countersWith = (status, counter) => countersOf(portWith(status, counter) ?? { counters: {} });

function ofCells(status) {
  const { cells, cells_without_master: down, cells_short_of_copies: short } = countersWith(status, "cells");
  const named = (status.ring?.cells_down ?? []).slice(0, CELLS_NAMED).map((cell) =>
    `${cell.first.slice(0, 4)}–${cell.last.slice(0, 4)} (on node ${cell.holders.join(" and ")})`);
  if (named.length > 0 && down > named.length) named.push(`and ${down - named.length} more`);
  return [
    down > 0 && `Cells that are down: ${down} of ${cells}. ${named.join(", ")}`,
    short > 0 && `Cells that are short of copies: ${short} of ${cells}.`,
  ];
}

function ofPorts(status) {
  const reached = reachedPorts(status);
  return status.ports.filter((port) => port.supervised || reached.includes(port)).flatMap((port) => {
    const state = `${port.name} is ${port.state}`;
    return [
      ["dead", "stalled"].includes(port.state) && !status.unhealthy?.includes(state) && `${state}.`,
      port.fault !== null && `${port.name} reports a fault: ${port.fault}.`,
    ];
  });
}

export function troublesOf(status) {
  const failures = recent(status, "failures");
  const inZone = ({ zone }) => (zone ? ` in zone ${zone}` : "");
  return [
    status.unhealthy ? `Not healthy: ${status.unhealthy}.` : status.unready && `Not ready: ${status.unready}.`,
    failures > 0 && `Failures a second: ${count(failures)}, over the last ${RECENT_MS / 1000} s.`,
    ...(status.proxy?.servers ?? []).filter((server) => server.state === "down")
      .map((server) => `The server ${server.address}${inZone(server)} is down.`),
    ...(status.ring?.nodes ?? []).filter((node) => node.state === "unreachable" && node.id !== status.ring.self)
      .map((node) => `Node ${node.id} at ${node.address}${inZone(node)} is unreachable.`),
    ...ofCells(status),
    countersWith(status, "extstore_stalled").extstore_stalled > 0 && "The flash tier's disk does not answer.",
    ...ofPorts(status),
  ].filter(Boolean);
}
