#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#ifdef __x86_64__
constexpr bool kCanStepStores = true;
#else
constexpr bool kCanStepStores = false;
#endif

// Runs `act` on this thread, and calls `on_store(pages)` after each instruction that stores to the
// memory, which is whole pages. A long run of them that fills one range counts as few.
//
// The memory is made read-only. Each store to it faults, and is let through for one instruction by
// the processor's trap flag. So the code runs as it was compiled, with no hooks. The signals never
// come from inside malloc, so `on_store` may allocate.
using Ranges = std::vector<std::span<std::byte>>;
void step_stores(const Ranges& memory, const std::function<void()>& act,
                 const std::function<void(const Ranges& touched)>& on_store);
// The same for each instruction that loads from the memory, or stores to it. `on_access` must not
// touch the memory at these addresses.
void step_accesses(const Ranges& memory, const std::function<void()>& act,
                   const std::function<void(const Ranges& touched)>& on_access);
