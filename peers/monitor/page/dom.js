// Builds elements and formats numbers. A string is always added as text, never as markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export function html(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export const note = (text) => html("p", { class: "quiet" }, text);

// A bar that is filled to a share of its width.
export const bar = (share) => svg("svg", { class: "bar", "aria-hidden": "true" },
  svg("rect", { width: `${100 * Math.min(share || 0, 1)}%`, height: "100%" }));

// Each column is [heading, CSS classes, function from a row to its cell].
export function table(columns, rows, classOf = () => "") {
  const line = (row) => html("tr", { class: classOf(row) },
    ...columns.map(([, kind, cell]) => html("td", { class: kind }, cell(row))));
  const headings = columns.map(([name, kind]) => html("th", { class: kind }, name));
  return html("table", {}, html("thead", {}, html("tr", {}, ...headings)), html("tbody", {}, ...rows.map(line)));
}

function scaled(number, step, units) {
  if (!Number.isFinite(number)) return "–";
  let unit = 0;
  for (; number >= 999.5 && unit < units.length - 1; ++unit) number /= step;
  return Number(number.toPrecision(3)) + units[unit];
}

// A rate that is above zero never shows as zero.
const rounded = (number) => (number > 0 && number < 1 ? Number(number.toPrecision(1)) : Math.round(number ?? NaN));

export const count = (number) => scaled(rounded(number), 1000, ["", "K", "M", "G", "T"]);
export const bytes = (number) => scaled(number, 1024, [" B", " KiB", " MiB", " GiB", " TiB"]);
export const micros = (number) => scaled(number, 1000, [" µs", " ms", " s"]);
export const percent = (share) => (Number.isFinite(share) ? (100 * share).toFixed(1) + "%" : "–");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export const clock = (ms) => new Date(ms).toLocaleTimeString([], { hourCycle: "h23" });
export const date = (ms) => `${new Date(ms).toLocaleDateString([], { month: "short", day: "numeric" })} ${clock(ms)}`;
