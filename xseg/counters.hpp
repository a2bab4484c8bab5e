#pragma once

#include <string>
#include <vector>

#include "xseg/layout/control.hpp"

namespace xseg {

// One thread's share of its port's counters. Only that thread calls it. An `Index` is a Meter, or a
// position in PortDescription::counters as a number or an enum.
class Counters {
 public:
  explicit Counters(WorkerRecord& worker) : worker_(&worker) {}

  template <typename Index>
  void set(Index index, uint64_t value) const {
    worker_->tallies[place_of(index)].store(value, std::memory_order_relaxed);
  }
  template <typename Index>
  void add(Index index, uint64_t amount = 1) const {
    set(index, worker_->tallies[place_of(index)].load(std::memory_order_relaxed) + amount);
  }

  template <typename Index>
  static constexpr size_t place_of(Index index) {
    return static_cast<size_t>(index) + (std::is_same_v<Index, Meter> ? 0 : kMeters);
  }

 private:
  WorkerRecord* worker_;
};

// A port's counters, summed over the threads of all the runs that it has had. Anyone may ask.
class Totals {
 public:
  Totals(Control& control, PortId port);

  template <typename Index>
  uint64_t operator[](Index index) const {
    return values_[Counters::place_of(index)];
  }

 private:
  std::array<uint64_t, std::tuple_size_v<Tallies>> values_{};
};

// Both need the table lock.

// Gives a port these counters. Those that it has keep their counts if the names only add to them.
void name_counters(Ledger& ledger, const std::vector<std::string>& names, uint64_t gauges);
// Adds a dead run's counts to its port's, once however often it is called. The run must be freed
// before another of that port is added.
void keep_counts(Control& control, const RunRecord& run);

}  // namespace xseg
