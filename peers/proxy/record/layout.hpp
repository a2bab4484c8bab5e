// The proxy's record: what it must know of its backends to keep them from serving old values. It is
// a file of the segment, so it outlives the process. The header comes first, and pages fill the
// rest.
//
// Invariants:
//  1. When a write is acknowledged, each backend that may hold its key has had it, or owes a delete
//     of that key, or owes a flush. A backend may hold the keys that any known list gives it.
//  2. A write that goes to several backends has a note from before the first has it, until 1 holds.
//  3. A connection's port is here from before it carries a write, until the backend can run no more
//     of what it carried.
//  4. Each entry is whole before one store shows it, and a debt is struck only once it is paid. So
//     the process may die anywhere, and at worst a debt is paid twice.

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
  kRequested,  // By a client that has no answer yet, and so can be told of a refusal.
  kRequired,   // It may hold old values of keys that are not on record.
};

struct BackendRecord {
  static constexpr uint16_t kUnixPort = 1;  // Stands for a Unix socket, which has no port.

  xseg::FixedText<79> address;  // Empty while the record is free.
  uint32_t since;  // It holds nothing from lists before this one. Zero if never listed.
  xseg::Seconds refill_until;
  PendingFlush flush;
  bool is_down;
  // The local end of each thread's connection, or kUnixPort.
  std::array<uint16_t, xseg::limits::kThreads> ports;
};
static_assert(sizeof(BackendRecord) == 220);

struct ListRecord {
  struct Member {
    uint32_t weight;
    BackendId backend;
    uint16_t name_size;
  };

  BackendList read() const;
  // All but the serial. The list is within the bounds of limits.hpp.
  void write(const BackendList& list);

  uint32_t serial;  // The highest is in force. Zero while the record is free.
  Hash hash;
  uint8_t replicas;
  uint16_t size;
  xseg::FixedText<2> tag;
  std::array<Member, kMostBackends> members;
  std::array<char, kNameBytes> names;  // The members', one after another.
};
static_assert(sizeof(ListRecord) == 73740);

// A write under way. If the process dies, only `leader` keeps the key.
struct WriteIntent {
  BackendId leader;
  uint8_t key_size;  // Zero while the note is free.
  std::array<char, 253> key;
};
static_assert(sizeof(WriteIntent) == 256);

// Keys that one account owes, each after a byte with its size.
struct KeyPage {
  uint32_t owner;  // One more than the account, or zero while the page is free.
  uint32_t used;
  std::array<char, 16376> keys;
};
static_assert(sizeof(KeyPage) == 16384);

struct alignas(64) RecordHeader {
  static constexpr uint64_t kMagic = 0x5958'4f52'5059'4b53;  // "SKYPROXY"
  static constexpr uint32_t kVersion = 2;
  // An account beside those of the backends. It has every key that was written, for backends that
  // come to hold keys which no known list gave them, and so owes a flush before long.
  static constexpr BackendId kUnlisted = kKnownBackends;

  xseg::FileStamp stamp;
  uint64_t segment;        // Tells the segment that had it last from any other.
  xseg::Seconds flush_at;  // A flush_all that is planned, or kNever.
  std::array<BackendRecord, kKnownBackends + 1> backends;
  std::array<ListRecord, kKnownLists> lists;
  std::array<WriteIntent, kWritesUnderWay> intents;
};
static_assert(sizeof(RecordHeader) == 3859072);

std::span<KeyPage> pages_in(std::span<std::byte> record);

}  // namespace proxy
