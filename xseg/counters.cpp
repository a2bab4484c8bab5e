#include "xseg/counters.hpp"

#include "xseg/tables.hpp"

namespace xseg {
namespace {

constexpr size_t kPlaces = std::tuple_size_v<Tallies>;

// What a run adds to its port's total at one place.
uint64_t share_of(Control& control, const RunRecord& run, size_t place, bool with_gauges) {
  const Ledger& ledger = control[run.port].ledger;
  if (place >= kMeters) {
    const bool is_gauge = (ledger.gauges >> (place - kMeters) & 1) != 0;
    if (run.ledger_edition != ledger.edition || (is_gauge && !with_gauges)) return 0;
  }
  uint64_t sum = 0;
  for (const WorkerRecord& worker : workers_of(control, run)) sum += worker.tallies[place];
  return sum;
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

void name_counters(Ledger& ledger, const std::vector<std::string>& names, uint64_t gauges) {
  bool only_adds = names.size() >= ledger.size;
  for (size_t i = 0; only_adds && i < ledger.size; ++i) {
    only_adds = ledger.names[i].view() == names[i];
  }
  if (!only_adds) {
    ++ledger.edition;
    for (Tallies& half : ledger.halves) std::fill(half.begin() + kMeters, half.end(), 0);
  }
  for (size_t i = 0; i < names.size(); ++i) ledger.names[i].assign(names[i]);
  ledger.size = static_cast<uint32_t>(names.size());
  ledger.gauges = gauges;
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
