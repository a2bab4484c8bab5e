#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstdint>

#include "xseg/ids.hpp"
#include "xseg/limits.hpp"

namespace xseg {

// A set of workers in shared memory, as one cache line of bits. Any process may change it.
struct alignas(kLineBytes) WorkerSet {
  static constexpr size_t kWords = limits::kWorkers / 64;

  static uint64_t bit_of(WorkerId worker) { return uint64_t{1} << raw(worker) % 64; }
  // Returns the worker of the lowest bit that is set in a word.
  static WorkerId lowest(size_t word, uint64_t bits) {
    return static_cast<WorkerId>(64 * word + static_cast<size_t>(std::countr_zero(bits)));
  }

  // It does not write to the line if the worker is there already.
  void insert(WorkerId worker) {
    std::atomic<uint64_t>& word = words[raw(worker) / 64];
    if ((word.load() & bit_of(worker)) == 0) word |= bit_of(worker);
  }
  void erase(WorkerId worker) { words[raw(worker) / 64] &= ~bit_of(worker); }
  template <typename Visit>
  void for_each(Visit visit) const {
    for (size_t word = 0; word < kWords; ++word) {
      for (uint64_t bits = words[word]; bits != 0; bits &= bits - 1) visit(lowest(word, bits));
    }
  }

  std::array<std::atomic<uint64_t>, kWords> words;
};

}  // namespace xseg
