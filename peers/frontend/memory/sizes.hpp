#pragma once

#include <algorithm>
#include <cstddef>

namespace frontend {

// The sizes of the frontend's memory for clients, which follow from -m and -I.
struct MemorySizes {
  MemorySizes(size_t memory_limit, size_t largest_value, unsigned threads) {
    const size_t base = std::max(memory_limit / 20, size_t{13} << 20);
    budget = std::max(base, 4 * largest_value);  // So that one slow client cannot take all of it.
    share = base * 3 / 5 / threads;
    spare = base * 2 / 5 / threads;
  }

  size_t budget;  // Of the MemoryBudget.
  size_t share;   // Of each thread's MemoryShare.
  size_t spare;   // The most that each thread's BufferPool keeps.
};

}  // namespace frontend
