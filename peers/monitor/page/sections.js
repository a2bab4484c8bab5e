// Fills the page's sections, and marks any that does not show the present.

import { clock, html } from "./dom.js";

for (const section of document.querySelectorAll("section")) {
  section.querySelector("h2").append(html("span", { class: "mark", hidden: "" }));
  section.append(html("div", { class: "body" }));
}

// Rewriting the same text would end a selection in it, and make a screen reader repeat it.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
  element.hidden = text === "";
}

function isSelected(element) {
  const selection = getSelection();
  return !selection.isCollapsed && selection.getRangeAt(0).intersectsNode(element);
}

// Gives a section its content, or hides it if that is null. `oldMark` says why the content is old,
// if it is. A section in which text is selected keeps its content, so that it can be copied.
export function show(id, content, oldMark = "") {
  const section = document.getElementById(id);
  const body = section.querySelector(".body");
  const isPaused = !section.hidden && isSelected(body);
  const pauseMark = isPaused ? "paused while selected" : "";
  setText(section.querySelector(".mark"), [oldMark, pauseMark].filter(Boolean).join(", "));
  section.classList.toggle("old", oldMark !== "");
  if (isPaused) return;
  section.hidden = content === null;
  const fresh = html("div", { class: "body" }, ...(content ?? []));
  if (!fresh.isEqualNode(body)) body.replaceChildren(...fresh.childNodes);
}

// Returns the mark for a part of the status that a peer has to be asked for, such as "ring".
export function ageMark(status, part) {
  const time = status.answered_ms[part];
  if (time === null) return "no answer";
  return status.time_ms - time > 2000 ? `old: as of ${clock(time)}` : "";
}
