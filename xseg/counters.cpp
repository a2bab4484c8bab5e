#include "xseg/counters.hpp"

#include "xseg/tables.hpp"

namespace xseg {
namespace {

constexpr size_t kPlaces = std::tuple_size_v<Tallies>;

// What a run adds to its port's total at one place.
uint64_t share_of(Control& control, const RunRecord& run, size_t place, bool with_gauges) {
  const Ledger& ledger = control[run.port].ledger;
  if (place >= kMeters) {
    const bool is_gauge = ledger.counters[place - kMeters].kind != CounterKind::kCount;
    if (run.ledger_edition != ledger.edition || (is_gauge && !with_gauges)) return 0;
  }
  uint64_t sum = 0;
  for (const WorkerRecord& worker : workers_of(control, run)) sum += worker.tallies[place];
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
  const Ledger& ledger = control[port].ledger;
  Ledger::Fold fold{};
  do {
    fold = ledger.fold;
    std::copy_n(ledger.halves[fold.count % 2].begin(), kPlaces, values_.begin());
    for_each_run(control, [&](RunId id, const RunRecord& run, RunState state) {
      if (run.port != port || state.serial == fold.serial) return;
      for (size_t place = 0; place < kPlaces; ++place) {
        values_[place] += share_of(control, run, place, id == control[port].run);
      }
    });
  } while (ledger.fold.load() != fold);
}

std::string_view text_at(const Control& control, TextRef place) {
  const std::string_view all(control.texts.data(), control.texts.size());
  return all.substr(std::min<size_t>(place.at, all.size()), place.size);
}

void declare_counters(Control& control, Ledger& ledger, std::span<const CounterInfo> counters) {
  bool only_adds = counters.size() >= ledger.size;
  for (size_t i = 0; only_adds && i < ledger.size; ++i) {
    only_adds = ledger.counters[i].name.view() == counters[i].name.view();
  }
  if (!only_adds) {
    ++ledger.edition;
    for (Tallies& half : ledger.halves) std::fill(half.begin() + kMeters, half.end(), 0);
  }
  std::ranges::transform(counters, ledger.counters.begin(), [&](const CounterInfo& counter) {
    return CounterRecord{counter.name, intern(control, counter.unit), intern(control, counter.help),
                         counter.kind};
  });
  ledger.size = static_cast<uint32_t>(counters.size());
}

void keep_counts(Control& control, const RunRecord& run) {
  Ledger& ledger = control[run.port].ledger;
  const Ledger::Fold fold = ledger.fold;
  const uint32_t serial = run.state.load().serial;
  if (fold.serial == serial) return;
  for (size_t place = 0; place < kPlaces; ++place) {
    ledger.halves[(fold.count + 1) % 2][place] =
        ledger.halves[fold.count % 2][place] + share_of(control, run, place, false);
  }
  ledger.fold = {fold.count + 1, serial};
}

}  // namespace xseg
