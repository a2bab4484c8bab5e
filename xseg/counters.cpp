#include "xseg/counters.hpp"

#include "xseg/tables.hpp"

namespace xseg {
namespace {

constexpr size_t kPlaces = std::tuple_size_v<CounterValues>;

// Returns what a run adds to one of its port's totals.
uint64_t share_of(Control& control, const RunRecord& run, size_t place, bool with_gauges) {
  const CounterTable& table = control[run.port].counter_table;
  if (place >= kTransportCounters) {
    const bool is_gauge = table.counters[place - kTransportCounters].kind != CounterKind::kCount;
    if (run.counter_table_edition != table.edition || (is_gauge && !with_gauges)) return 0;
  }
  uint64_t sum = 0;
  for (const WorkerRecord& worker : workers_of(control, run)) sum += worker.counters[place];
  return sum;
}

TextRef intern(Control& control, std::string_view text) {
  const size_t used = std::min(control.text_bytes, control.texts.size());
  const size_t at = std::min(std::string_view(control.texts.data(), used).find(text), used);
  if (at + text.size() > control.texts.size()) return {};
  if (at == used) control.text_bytes = used + text.copy(control.texts.data() + at, text.size());
  return {static_cast<uint16_t>(at), static_cast<uint16_t>(text.size())};
}

}  // namespace

Totals::Totals(Control& control, PortId port) {
  const CounterTable& table = control[port].counter_table;
  CounterTable::Fold fold{};
  do {
    fold = table.fold;
    std::copy_n(table.halves[fold.count % 2].begin(), kPlaces, values_.begin());
    for_each_run(control, [&](RunId id, const RunRecord& run, RunState state) {
      if (run.port != port || state.serial == fold.serial) return;
      for (size_t place = 0; place < kPlaces; ++place) {
        values_[place] += share_of(control, run, place, id == control[port].run);
      }
    });
  } while (table.fold.load() != fold);
}

std::string_view text_at(const Control& control, TextRef place) {
  const std::string_view all(control.texts.data(), control.texts.size());
  return all.substr(std::min<size_t>(place.at, all.size()), place.size);
}

void declare_counters(Control& control, CounterTable& table,
                      std::span<const CounterInfo> counters) {
  const auto is_same = [](const auto& a, const auto& b) { return a.name.view() == b.name.view(); };
  const auto kept = std::span(table.counters).first(table.size);
  if (std::ranges::mismatch(kept, counters, is_same).in1 != kept.end()) {
    ++table.edition;
    for (CounterValues& half : table.halves)
      std::fill(half.begin() + kTransportCounters, half.end(), 0);
  }
  std::ranges::transform(counters, table.counters.begin(), [&](const CounterInfo& counter) {
    return CounterRecord{counter.name, intern(control, counter.unit), intern(control, counter.help),
                         counter.kind};
  });
  table.size = static_cast<uint32_t>(counters.size());
}

void fold_counts(Control& control, const RunRecord& run) {
  CounterTable& table = control[run.port].counter_table;
  const CounterTable::Fold fold = table.fold;
  const uint32_t serial = run.state.load().serial;
  if (fold.serial == serial) return;
  for (size_t place = 0; place < kPlaces; ++place) {
    table.halves[(fold.count + 1) % 2][place] =
        table.halves[fold.count % 2][place] + share_of(control, run, place, false);
  }
  table.fold = {fold.count + 1, serial};
}

}  // namespace xseg
