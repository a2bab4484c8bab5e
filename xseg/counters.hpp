#pragma once

#include <concepts>
#include <span>
#include <string_view>

#include "xseg/layout/control.hpp"

namespace xseg {

// Declares one of a peer's counters. `xseg report` and the metrics show it under this name.
struct CounterInfo {
  CounterInfo() = default;
  // The unit is a plural noun, such as "requests" or "bytes", and the help is a whole sentence.
  template <std::convertible_to<std::string_view> Text>
  // NOLINTNEXTLINE(google-explicit-constructor): a name alone declares a counter.
  constexpr CounterInfo(const Text& its_name, std::string_view its_unit = {},
                        std::string_view its_help = {}, CounterKind its_kind = CounterKind::kCount)
      : unit(its_unit), help(its_help), kind(its_kind) {
    name.assign(its_name);
  }

  Name name{};
  std::string_view unit;
  std::string_view help;
  CounterKind kind = CounterKind::kCount;
};

// A counter of a peer's table, found by its name at compile time. A misspelt name does not compile.
//
//   inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({{"hits", "gets", "..."}});
//   using Counter = xseg::CounterIn<kCounters>;
//   loop().counters().add(Counter("hits"));
template <const auto& kTable>
class CounterIn {
 public:
  explicit consteval CounterIn(const char* name) {
    while (kTable.at(index_).name.view() != name) ++index_;
  }
  explicit constexpr operator size_t() const { return index_; }

 private:
  size_t index_ = 0;
};

// One thread's share of its port's counters. Only that thread calls it. An `Index` is a
// TransportCounter, or a position in PortDescription::counters as a number, an enum or a CounterIn.
class Counters {
 public:
  explicit Counters(WorkerRecord& worker) : worker_(&worker) {}

  // Sets this thread's value of a counter.
  template <typename Index>
  void set(Index index, uint64_t value) const {
    worker_->counters[place_of(index)].store(value, std::memory_order_relaxed);
  }
  // Adds to this thread's value of a counter.
  template <typename Index>
  void add(Index index, uint64_t amount = 1) const {
    set(index, worker_->counters[place_of(index)].load(std::memory_order_relaxed) + amount);
  }

  // Returns a counter's position in CounterValues.
  template <typename Index>
  static constexpr size_t place_of(Index index) {
    return static_cast<size_t>(index) +
           (std::is_same_v<Index, TransportCounter> ? 0 : kTransportCounters);
  }

 private:
  WorkerRecord* worker_;
};

// A snapshot of a port's counters, summed over the threads of all runs that the port has had. Any
// process may take one, without a lock.
class Totals {
 public:
  Totals(Control& control, PortId port);

  template <typename Index>
  uint64_t operator[](Index index) const {
    return values_[Counters::place_of(index)];
  }

 private:
  std::array<uint64_t, std::tuple_size_v<CounterValues>> values_{};
};

// Returns a counter's unit or help text. The view points into the segment.
std::string_view text_at(const Control& control, TextRef place);

// Gives a port these counters. Existing counts are kept if the new list only appends to the old
// one. Units and help texts that no longer fit in the segment are left out. Needs the table lock.
void declare_counters(Control& control, CounterTable& table, std::span<const CounterInfo> counters);
// Adds a dead run's counts to its port's totals, once however often it is called. Free the run
// before folding another run of that port. Needs the table lock.
void fold_counts(Control& control, const RunRecord& run);

}  // namespace xseg
