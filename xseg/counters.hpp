#pragma once

#include "xseg/layout/control.hpp"

namespace xseg {

// One thread's share of its port's named counters. Only that thread calls it. An `Index` is a
// position in PortDescription::counters, as a number or an enum.
class Counters {
 public:
  explicit Counters(WorkerRecord& worker) : worker_(&worker) {}

  template <typename Index>
  void set(Index index, uint64_t value) const {
    at(index).store(value, std::memory_order_relaxed);
  }
  template <typename Index>
  void add(Index index, uint64_t amount = 1) const {
    set(index, at(index).load(std::memory_order_relaxed) + amount);
  }

 private:
  template <typename Index>
  std::atomic<uint64_t>& at(Index index) const {
    return worker_->counters[static_cast<size_t>(index)];
  }

  WorkerRecord* worker_;
};

// A counter summed over the threads of a run. Anyone may ask.
inline uint64_t counter_total(const Control& control, const RunRecord& run, size_t index) {
  const size_t end = std::min<size_t>(raw(run.first_worker) + run.threads, limits::kWorkers);
  uint64_t total = 0;
  for (size_t worker = raw(run.first_worker); worker < end; ++worker) {
    total += control.workers[worker].counters[index].load(std::memory_order_relaxed);
  }
  return total;
}

}  // namespace xseg
