#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

namespace xtypes {

// The pending prefixes: those that have been flushed, and whose items may not all be removed yet.
//
// The table lives in the caller's memory, in parts that need not be adjacent. It knows a prefix by
// its length and 56 bits of a seeded hash. So a key is taken for a flushed one by mistake less than
// once in 10^11 lookups, and a flushed key is never missed. A lookup costs one multiplication and
// one bit test for each distinct length that is pending.
//
// One thread at a time may change it. Any thread may look keys up, and so may other processes.
//
// Invariants:
//  1. The entries are the truth, and one store frees an entry. All else is built from them.
//  2. An entry is written only under an intent, so a kill leaves a flush wholly or not at all.
//  3. The sequence counter is odd during any change, and from before a flush gets its numbers.
class PrefixTable {
 public:
  static constexpr size_t kCapacity = 1024;
  static constexpr size_t kParts = 3;
  static constexpr size_t kPartBytes = size_t{16} << 10;

  // When a prefix was flushed, on two clocks of the caller's that never go back.
  struct Flush {
    uint64_t number = 0;  // Zero means no flush.
    uint64_t position = 0;
  };
  struct Entry {
    uint64_t id;
    Flush flush;
  };
  // How many items a step of a sweep has looked at, and how many of those had been flushed.
  struct Swept {
    size_t seen = 0;
    size_t dropped = 0;
  };

  // For another process: looks a key up in the table whose first part is at `offset`. The memory
  // may hold anything. Returns nothing if the table is being changed.
  static std::optional<Flush> try_to_find(std::span<const std::byte> memory, size_t offset,
                                          uint64_t seed, std::string_view key);

  // Opens a table, and finishes any change that was interrupted. Parts that are all zeros make an
  // empty one. They must be aligned to 8. Until this call the table is empty, and takes no entry.
  void open(std::byte* base, const std::array<size_t, kParts>& offsets, uint64_t seed);
  bool is_open() const { return index_ != nullptr; }

  // Any thread may call these five.
  size_t size() const { return size_.load(std::memory_order_acquire); }
  bool empty() const { return size() == 0; }
  // Returns the last flush of any prefix of this key. It waits for a change that is under way.
  Flush find(std::string_view key) const;
  // Returns the last flush of all, and waits in the same way.
  Flush latest() const;
  // Returns false if a flush with a higher number is pending, or may be getting its number.
  bool has_none_after(uint64_t number) const;

  // The prefix has 1 to 255 bytes.
  uint64_t id_of(std::string_view prefix) const;
  // Returns whether the prefix is pending already, or an entry is free.
  bool has_room_for(uint64_t id) const;
  // Records a flush, in place of any of the same prefix. `has_room_for` must be true. `now` is
  // called once, while no lookup can finish.
  void add(uint64_t id, const std::function<Flush()>& now);
  // Removes the flushes up to and including this number.
  void retire(uint64_t number);
  std::vector<Entry> entries() const;

 private:
  struct Index;
  class View;

  View view() const;
  void finish_adding();
  void add_to_index(size_t place);
  void rebuild_index();

  std::atomic<size_t> size_{0};  // It counts a new prefix from before that gets its numbers.
  std::byte* base_ = nullptr;
  Index* index_ = nullptr;
  uint64_t seed_ = 0;
};

}  // namespace xtypes
