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

// Each column is [heading, CSS class, function from a row to its cell].
export function table(columns, rows, classOf = () => "") {
  const line = (row) => html("tr", { class: classOf(row) },
    ...columns.map(([, kind, cell]) => html("td", { class: kind }, cell(row))));
  const headings = columns.map(([name, kind]) => html("th", { class: kind === "number" ? kind : "" }, name));
  return html("table", {}, html("thead", {}, html("tr", {}, ...headings)), html("tbody", {}, ...rows.map(line)));
}

function scaled(number, step, units) {
  if (!Number.isFinite(number)) return "–";
  let unit = 0;
  for (; number >= 999.5 && unit < units.length - 1; ++unit) number /= step;
  return Number(number.toPrecision(3)) + units[unit];
}

export const count = (number) => scaled(Math.round(number), 1000, ["", "K", "M", "G", "T"]);
export const bytes = (number) => scaled(number, 1024, [" B", " KiB", " MiB", " GiB", " TiB"]);
export const micros = (number) => scaled(number, 1000, [" µs", " ms", " s"]);
export const percent = (share) => (Number.isFinite(share) ? (100 * share).toFixed(1) + "%" : "–");
