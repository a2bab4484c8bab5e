#pragma once

// What a node keeps for as long as it has its items, so that its process can be killed at any
// instruction. It all starts as zeros, but for the token.

#include <array>
#include <cstddef>

#include "peers/replicator/logic/messages.hpp"

namespace replicator {

// What a node has stopped doing, so that the list can change.
enum Hold : uint8_t {
  kServing = 1,   // As a master.
  kGuarding = 2,  // Granting leases, and taking parcels.
};

// A key that may have changed here, and not at the backup.
struct Note {
  std::string_view text() const { return {key.data(), key_size}; }

  uint8_t key_size;  // Zero if the note is free.
  std::array<char, 255> key;
};
static_assert(sizeof(Note) == 256);

struct Memory {
  // Of this layout and Note's.
  static constexpr uint32_t kVersion = 1;

  // The last parcel that was taken. One version of the list allows one sender of each kind.
  struct Fence {
    Version version;
    uint64_t number;
  };

  Token token = 0;
  uint64_t last_number = 0;       // Of a parcel or a call.
  std::array<Fence, 2> fences{};  // By Label::is_fill.
  Flushes flushes{};
  uint64_t flushed = 0;  // The last flush that the cache has been through.
  Version emptied = 0;   // The range of each Loss up to this version has been dropped.
  // A change to this version has been proposed. The holds last until a later one is known, or
  // the store has refused the change.
  Version in_doubt = 0;
  uint8_t holds = 0;
  bool is_leaving = false;
  bool is_shed = false;  // It leaves, or has left, because the ring can do without it.
};
static_assert(sizeof(Memory) == 104 && offsetof(Memory, flushes) == 48);

}  // namespace replicator
