#pragma once

// The ops that a request can have, and the one table of their traits.
//
// An op's number is fixed for ever, since it is in the segment and crosses links. A new op takes
// the next number. It needs no new format version: a request carries its op's traits, so a peer
// that was built before the op can still route it, and forwards it.

#include <array>
#include <cstdint>
#include <string_view>

namespace xseg {

enum class Op : uint8_t {
  // On items.
  kGet = 0,
  kGetAndTouch = 1,
  kTouch = 2,
  kSet = 3,
  kAdd = 4,
  kReplace = 5,
  kAppend = 6,
  kPrepend = 7,
  kCompareAndSwap = 8,
  kDelete = 9,
  kIncrement = 10,
  kDecrement = 11,
  kFlush = 20,  // Drops every item at `expiry`, or at once if that is kNever.
  // Drops every item whose key begins with the command's `key`. It is not on one item, so it lacks
  // the trait kHasKey, and runs in order with all other commands.
  kFlushPrefix = 33,

  // On objects: arrays of bytes whose names are separate from the keys of items. Bytes that were
  // never written read as zeros. Requests on one object run in order where their ranges overlap.
  kRead = 12,          // Returns exactly `length` bytes from `offset`.
  kWrite = 13,         // Puts the value at `offset`. If it fails, each byte is either old or new.
  kZero = 14,          // Frees the space of `length` bytes from `offset`. The size stays.
  kInfo = 15,          // The result's `number` is the size: the furthest end of any write.
  kCopy = 16,          // Replaces the object with a copy of the one that the value names.
  kDeleteObject = 17,  // Like kInfo and kCopy, kNotFound if the object was never written.
  kFlushObject = 18,   // Makes the object's acknowledged changes durable.
  kFlushObjects = 19,  // Makes the acknowledged changes of all objects durable.

  // Control.
  // The key is a topic, such as "stats". A peer forwards topics that it does not know.
  kControl = 21,
  kPing = 22,  // The last port of the route answers it.

  // Replication: these move many items at once. peers/common/items/replication.hpp describes them.
  kScan = 23,
  kScanRing = 24,
  kExportKeys = 25,
  kExportRange = 26,
  kInstall = 27,
  kDropRange = 28,
  kCountRange = 29,
  kMarkRead = 30,
  kAdvanceCas = 31,
  kRingMessage = 32,
};

// Each family of ops has its own payload. See payload.hpp.
enum class Family : uint8_t { kItems, kObjects, kReplication, kControl };

// An op's family and properties. The byte travels with each request, and is full: a further trait
// would need a new version of the transport and of the link.
struct OpTraits {
  enum Bit : uint8_t {
    kHasKey = 4,
    kWrites = 8,
    kMayRepeat = 16,     // Running it a second time does no harm.
    kReturnsValue = 32,  // Its originator has to offer room for the value.
    kStoresValue = 64,   // Its value goes into an item.
    kHasRange = 128,     // It is on `length` bytes of an object, from `offset`.
  };

  constexpr Family family() const { return static_cast<Family>(bits & 3); }
  constexpr bool has(Bit bit) const { return (bits & bit) != 0; }
  constexpr bool is_on_item() const { return family() == Family::kItems && has(kHasKey); }

  uint8_t bits;
};

struct OpInfo {
  std::string_view name;
  OpTraits traits;
};

// Indexed by an op's number. The numbers that no op has are named "unknown", and have no traits.
inline constexpr std::array<OpInfo, 256> kOps = [] {
  using enum Op;
  using enum OpTraits::Bit;
  std::array<OpInfo, 256> table{};
  table.fill({"unknown", {0}});
  const auto add = [&](Op op, std::string_view name, Family family, int bits) {
    table[static_cast<uint8_t>(op)] = {name,
                                       {static_cast<uint8_t>(static_cast<int>(family) | bits)}};
  };
  constexpr int kStores = kHasKey | kWrites | kStoresValue;
  add(kGet, "get", Family::kItems, kHasKey | kMayRepeat | kReturnsValue);
  add(kGetAndTouch, "gat", Family::kItems, kHasKey | kWrites | kReturnsValue);
  add(kTouch, "touch", Family::kItems, kHasKey | kWrites);
  add(kSet, "set", Family::kItems, kStores);
  add(kAdd, "add", Family::kItems, kStores);
  add(kReplace, "replace", Family::kItems, kStores);
  add(kAppend, "append", Family::kItems, kStores);
  add(kPrepend, "prepend", Family::kItems, kStores);
  add(kCompareAndSwap, "cas", Family::kItems, kStores);
  add(kDelete, "delete", Family::kItems, kHasKey | kWrites);
  add(kIncrement, "incr", Family::kItems, kHasKey | kWrites);
  add(kDecrement, "decr", Family::kItems, kHasKey | kWrites);
  add(kFlush, "flush", Family::kItems, kWrites);
  add(kFlushPrefix, "flush prefix", Family::kItems, kWrites);
  add(kRead, "read", Family::kObjects, kHasKey | kMayRepeat | kReturnsValue | kHasRange);
  add(kWrite, "write", Family::kObjects, kHasKey | kWrites | kHasRange);
  add(kZero, "zero", Family::kObjects, kHasKey | kWrites | kHasRange);
  add(kInfo, "info", Family::kObjects, kHasKey | kMayRepeat);
  add(kCopy, "copy", Family::kObjects, kHasKey | kWrites);
  add(kDeleteObject, "delete object", Family::kObjects, kHasKey | kWrites);
  add(kFlushObject, "flush object", Family::kObjects, kHasKey | kMayRepeat);
  add(kFlushObjects, "flush objects", Family::kObjects, kMayRepeat);
  add(kControl, "control", Family::kControl, kMayRepeat | kReturnsValue);
  add(kPing, "ping", Family::kControl, kMayRepeat);
  add(kScan, "scan", Family::kReplication, kMayRepeat | kReturnsValue);
  add(kScanRing, "scan ring", Family::kReplication, kMayRepeat | kReturnsValue);
  add(kExportKeys, "export keys", Family::kReplication, kMayRepeat | kReturnsValue);
  add(kExportRange, "export range", Family::kReplication, kMayRepeat | kReturnsValue);
  add(kInstall, "install", Family::kReplication, kWrites | kMayRepeat);
  add(kDropRange, "drop range", Family::kReplication, kWrites | kMayRepeat);
  add(kCountRange, "count range", Family::kReplication, kMayRepeat | kReturnsValue);
  add(kMarkRead, "mark read", Family::kReplication, kMayRepeat);
  add(kAdvanceCas, "advance cas", Family::kReplication, kMayRepeat);
  add(kRingMessage, "ring message", Family::kReplication, kMayRepeat);
  return table;
}();

// The traits alone, which requests look up all the time.
inline constexpr std::array<OpTraits, kOps.size()> kOpTraits = [] {
  std::array<OpTraits, kOps.size()> traits{};
  for (size_t op = 0; op < kOps.size(); ++op) traits[op] = kOps[op].traits;
  return traits;
}();

constexpr std::string_view name_of(Op op) { return kOps[static_cast<uint8_t>(op)].name; }
constexpr OpTraits traits_of(Op op) { return kOpTraits[static_cast<uint8_t>(op)]; }

// Returns whether this program was built with the op. For an unknown op, all the tests below are
// false.
constexpr bool is_known(Op op) { return traits_of(op).bits != 0; }
constexpr bool has_key(Op op) { return traits_of(op).has(OpTraits::kHasKey); }
constexpr bool writes(Op op) { return traits_of(op).has(OpTraits::kWrites); }
constexpr bool returns_value(Op op) { return traits_of(op).has(OpTraits::kReturnsValue); }
constexpr bool stores_value(Op op) { return traits_of(op).has(OpTraits::kStoresValue); }
constexpr bool has_range(Op op) { return traits_of(op).has(OpTraits::kHasRange); }
constexpr bool is_on_item(Op op) { return traits_of(op).is_on_item(); }
constexpr bool is_on_objects(Op op) { return traits_of(op).family() == Family::kObjects; }
constexpr bool is_flush(Op op) { return op == Op::kFlush || op == Op::kFlushPrefix; }
constexpr bool joins_value(Op op) { return op == Op::kAppend || op == Op::kPrepend; }

}  // namespace xseg
