// A small plot of one series of the monitor's history.

import { html, svg } from "./dom.js";

const WIDTH = 300;
const HEIGHT = 44;
const LONGEST_STEP_MS = 2500;

// Splits a series where it has no value, and where the monitor took no sample.
function runsOf(times, values) {
  const runs = [];
  values.forEach((value, index) => {
    if (value === null) return;
    if (index === 0 || values[index - 1] === null || times[index] - times[index - 1] > LONGEST_STEP_MS) runs.push([]);
    runs.at(-1).push([times[index], value]);
  });
  return runs;
}

// Plots from zero to `top`, or else to the series' peak. `format` puts a value into words.
export function plot({ history, time_ms: end }, series, format, top) {
  const values = history[series];
  const known = values.filter((value) => value !== null);
  const peak = Math.max(...known);
  const minutes = Math.min(Math.max(Math.ceil((end - (history.time_ms[0] ?? end)) / 60000), 1), 5);
  const x = (time) => (WIDTH * (1 - (end - time) / (60000 * minutes))).toFixed(1);
  const y = (value) => (HEIGHT - 1 - ((HEIGHT - 3) * value) / (top ?? (peak || 1))).toFixed(1);
  const runs = runsOf(history.time_ms, values);
  const points = (run) => run.map(([time, value]) => `${x(time)},${y(value)}`).join(" L");
  const area = (run) => `M${x(run[0][0])},${HEIGHT} L${points(run)} V${HEIGHT} Z`;
  return [
    svg("svg", { class: peak > 0 ? "plot" : "plot flat", viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
      preserveAspectRatio: "none", "aria-hidden": "true" },
      svg("path", { class: "area", d: runs.map(area).join(" ") }),
      svg("path", { class: "line", d: runs.map((run) => `M${points(run)} h0`).join(" ") })),
    html("div", { class: "axis quiet" }, html("span", {}, `${minutes} min`),
      html("span", {}, top === undefined ? `peak ${format(peak)}` : `low ${format(Math.min(...known))}`)),
  ];
}
