// The headline figures: the traffic with its history, and what each tier holds.

import { bar, bytes, count, html, micros, note, percent, plural } from "./dom.js";
import { plot } from "./plot.js";
import { countersOf, portWith } from "./ports.js";
import { show } from "./sections.js";

const headline = (text, kind = "") => html("strong", { class: kind }, text);
const faults = (text, sum) => html("p", { class: sum > 0 ? "quiet bad" : "quiet" }, text);
const evictions = (rate, sum) => `${count(rate)} evicted a second, ${count(sum)} in all`;
const fill = (used, limit) => [headline(bytes(used)), bar(used / limit), note(`${percent(used / limit)} of ${bytes(limit)}`)];

function showTraffic(status) {
  const { rates } = status;
  const { get_hits: hits, cmd_get: gets } = portWith(status, "cmd_get")?.counters ?? {};
  show("commands", [headline(count(rates.commands)), note(`${count(rates.gets)} gets, ${count(rates.sets)} sets`),
    ...plot(status, "commands", count)]);
  show("hit-ratio", [headline(percent(rates.hit_ratio)), note(`${percent(hits / gets)} since the start`),
    ...plot(status, "hit_ratio", percent, 1)]);
  show("latency", [headline(micros(rates.p99_us)), note(`median ${micros(rates.p50_us)}`), ...plot(status, "p99_us", micros)]);
  show("failures", [headline(count(rates.failures), rates.failures > 0 ? "bad" : ""),
    note(`and ${plural(rates.client_errors, "client error")}`), ...plot(status, "failures", count)]);
}

// Shows what the port with a certain counter has published, if there is such a port.
function showPort(id, status, counter, draw) {
  const port = portWith(status, counter);
  if (!port) return show(id, null);
  const mark = { stalled: `old: ${port.name} is stalled`, dead: `${port.name} is dead` }[port.state];
  show(id, draw(countersOf(port)), mark);
}

export function showFigures(status) {
  const { rates } = status;
  showTraffic(status);
  showPort("memory", status, "item_bytes", (cache) => fill(cache.item_bytes + cache.index_bytes, cache.limit_bytes));
  // In front of a store, an item that leaves memory is not lost.
  showPort("items", status, "item_bytes", (cache) => [headline(count(cache.items)),
    note(portWith(status, "log_bytes") ? "in memory, as copies from the store" : evictions(rates.evictions, cache.evicted))]);
  showPort("store", status, "log_bytes", (store) => [
    ...(store.limit_bytes > 0 ? fill(store.used_bytes, store.limit_bytes) : [headline(bytes(store.log_bytes))]),
    note(`${plural(store.items, "item")} in ${bytes(store.live_bytes)}`),
    note(evictions(rates.store_evictions, store.evicted_items)),
    faults(`${plural(store.errors, "error")}, ${plural(store.damaged_records, "damaged record")}`,
      store.errors + store.damaged_records),
  ]);
  showPort("flash", status, "extstore_bytes_used", (flash) => [
    ...fill(flash.extstore_bytes_used, flash.extstore_limit_maxbytes),
    note(plural(flash.extstore_objects_used, "item")),
    note(evictions(rates.flash_evictions, flash.extstore_objects_evicted)),
    faults(`${plural(flash.extstore_failed_writes, "failed write")}, ${plural(flash.badcrc_from_extstore, "damaged item")}`,
      flash.extstore_failed_writes + flash.badcrc_from_extstore),
  ]);
  showPort("connections", status, "rejected_connections", (frontend) => [headline(count(frontend.connections)),
    faults(`${count(frontend.total_connections)} in all, ${count(frontend.rejected_connections)} refused`,
      frontend.rejected_connections)]);
}
