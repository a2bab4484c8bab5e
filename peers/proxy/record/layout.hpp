// The proxy's record: what this proxy has yet to do to its backends, and its copy of the shared
// state. It is a file of the segment, so it outlives the process. The header comes first, and pages
// fill the rest.
//
// Invariants:
//  1. When a write is acknowledged, each backend that may hold its key has run it, or has a pending
//     invalidation of that key, or a pending flush. A backend may hold the keys that the current or
//     a former list gives it.
//  2. A write to several backends has a WriteIntent from before the first one gets it until 1
//     holds.
//  3. A connection's local TCP port is recorded from before it carries a write until the backend
//     can run no more of its commands.
//  4. The saved state is no older than the one for which the saved lease was given.
//  5. Each entry is complete before a single store publishes it, and an invalidation is removed
//     only after its delete has run. So the process may die anywhere, and at worst a key is deleted
//     twice.

#pragma once

#include <array>
#include <span>

#include "peers/proxy/limits.hpp"
#include "xseg/command.hpp"
#include "xseg/layout/file.hpp"
#include "xseg/limits.hpp"

namespace proxy {

enum class PendingFlush : uint8_t {
  kNone,
  kRequested,  // By a client that is still waiting, and so can be told of a refusal.
  kRequired,   // The backend may hold outdated values of keys that are not recorded.
};

struct BackendRecord {
  static constexpr uint16_t kUnixPort = 1;  // Stands for a Unix socket, which has no port.

  xseg::FixedText<79> name;     // Empty while this entry is free.
  xseg::FixedText<63> address;  // Where it last answered, for when its host cannot be found.
  xseg::Seconds refill_until;
  PendingFlush flush;
  // The local TCP port of each thread's connection, or kUnixPort. Zero if there is none.
  std::array<uint16_t, xseg::limits::kThreads> ports;
};
static_assert(sizeof(BackendRecord) == 280);

// A replicated write in progress. If the process dies, the next run invalidates the key on every
// holder but `leader`.
struct WriteIntent {
  BackendId leader;
  uint8_t key_size;  // Zero while this entry is free.
  std::array<char, 253> key;
};
static_assert(sizeof(WriteIntent) == 256);

// A page of one backend's pending invalidations. Each key follows a byte that gives its size.
struct KeyPage {
  uint32_t owner;  // The BackendId plus one, or zero while the page is free.
  uint32_t used;
  std::array<char, 16376> keys;
};
static_assert(sizeof(KeyPage) == 16384);

// The shared state, as sharing::encode gives it.
struct SavedState {
  uint32_t size;
  std::array<char, (768 << 10) - sizeof size> text;
};

struct alignas(64) RecordHeader {
  static constexpr uint64_t kMagic = 0x5958'4f52'5059'4b53;  // "SKYPROXY"
  static constexpr uint32_t kVersion = 3;

  xseg::FileStamp stamp;
  uint64_t segment;        // Identifies the segment that last used the record.
  uint64_t proxy;          // This proxy's id in the shared state.
  int64_t lease_end_ns;    // On that segment's clock.
  xseg::Seconds flush_at;  // The time of a delayed flush_all, or kNever.
  uint32_t saved_copy;     // Which of `states` is valid. A new state is written to the other.
  std::array<BackendRecord, kKnownBackends> backends;
  std::array<WriteIntent, kWritesUnderWay> intents;
  std::array<SavedState, 2> states;
};
static_assert(sizeof(RecordHeader) == 3768384);

inline std::span<KeyPage> pages_in(std::span<std::byte> record) {
  const std::span<std::byte> rest = record.subspan(sizeof(RecordHeader));
  return {reinterpret_cast<KeyPage*>(rest.data()), rest.size() / sizeof(KeyPage)};
}

}  // namespace proxy
