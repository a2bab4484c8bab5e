// The proxy's record: the state that keeps its backends from serving outdated values. It is a file
// of the segment, so it outlives the process. The header comes first, and pages fill the rest.
//
// Invariants:
//  1. When a write is acknowledged, each backend that may hold its key has run it, or has a pending
//     invalidation of that key, or a pending flush. A backend may hold the keys that any known list
//     gives it.
//  2. A write to several backends has a WriteIntent from before the first one gets it until 1
//     holds.
//  3. A connection's local TCP port is recorded from before it carries a write until the backend
//     can run no more of its commands.
//  4. Each entry is complete before a single store publishes it, and an invalidation is removed
//     only after its delete has run. So the process may die anywhere, and at worst a key is deleted
//     twice.

#pragma once

#include <array>
#include <span>

#include "peers/proxy/placement.hpp"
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

  xseg::FixedText<79> address;  // Empty while this entry is free.
  // The serial of the oldest list from which the backend may hold keys. Zero if it was never
  // listed.
  uint32_t since;
  xseg::Seconds refill_until;
  PendingFlush flush;
  bool is_down;
  // The local TCP port of each thread's connection, or kUnixPort. Zero if there is none.
  std::array<uint16_t, xseg::limits::kThreads> ports;
};
static_assert(sizeof(BackendRecord) == 220);

// A BackendList, as the record stores it.
struct ListRecord {
  struct Member {
    uint32_t weight;
    BackendId backend;
    uint16_t name_size;
  };

  BackendList read() const;
  // Stores all but the serial. The list must be within the bounds of limits.hpp.
  void write(const BackendList& list);

  uint32_t serial;  // The highest is the current list. Zero while this entry is free.
  Hash hash;
  uint8_t replicas;
  uint16_t size;
  xseg::FixedText<2> tag;
  std::array<Member, kMaxBackends> members;
  std::array<char, kNameBytes> names;  // The members' names, concatenated.
};
static_assert(sizeof(ListRecord) == 73740);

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

struct alignas(64) RecordHeader {
  static constexpr uint64_t kMagic = 0x5958'4f52'5059'4b53;  // "SKYPROXY"
  static constexpr uint32_t kVersion = 2;
  // A pseudo-backend whose queue gets every key that is written. When a new list gives a backend
  // keys that no known list gave it, this queue says which of them to invalidate. On a busy proxy
  // it soon overflows, and a new backend is then flushed.
  static constexpr BackendId kUnlisted = kKnownBackends;

  xseg::FileStamp stamp;
  uint64_t segment;        // Identifies the segment that last used the record.
  xseg::Seconds flush_at;  // The time of a delayed flush_all, or kNever.
  std::array<BackendRecord, kKnownBackends + 1> backends;
  std::array<ListRecord, kKnownLists> lists;
  std::array<WriteIntent, kWritesUnderWay> intents;
};
static_assert(sizeof(RecordHeader) == 3859072);

std::span<KeyPage> pages_in(std::span<std::byte> record);

}  // namespace proxy
