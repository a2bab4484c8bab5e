#pragma once

// The control topics that a store of items answers. A request's key is the topic's name, and for
// some a space and a number. The versions of the transport and of a link cover these formats.

#include <functional>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "xseg/command.hpp"

namespace items {

// Answered with Stats.
constexpr std::string_view kStatsTopic = "stats";
// Answered by a proxy, with Stats: the sums over its servers, under the names of a cache's own.
constexpr std::string_view kBackendStatsTopic = "backend-stats";
// Answered by a proxy, whose scans give no `value_size`. With the most items wanted, or zero. It is
// the first step of a scan of what its servers' `stats cachedump` shows, and Op::kScan goes on.
constexpr std::string_view kCacheDumpTopic = "cachedump";
// With the MiB to use from now on. Answered with nothing, or refused with kTooLarge.
constexpr std::string_view kLimitTopic = "limit";
// Answered by a peer that watches the traffic, with the JSON that docs/tap.md describes.
constexpr std::string_view kHotKeysTopic = "hot-keys";

// The figure "scope": what the others cover. Those under the usual names can be summed over all the
// servers of a fleet. What another server counts too has a name with one of these prefixes.
enum class Scope : uint8_t { kServer, kRingNode, kProxy };
constexpr std::string_view kOfBackup = "backup_";
constexpr std::string_view kOfBackends = "backend_";

std::string topic_with(std::string_view name, uint64_t number);
// The number, if `topic` is this name and a number.
std::optional<uint64_t> number_in(std::string_view topic, std::string_view name);

// Named numbers, sent as lines of "name number".
class Stats {
 public:
  Stats() = default;
  explicit Stats(std::string_view text);

  void set(std::string_view name, uint64_t number) { numbers_[std::string(name)] = number; }
  // As "user_us" and "system_us".
  void add_own_cpu_time();
  // Zero if there is none.
  uint64_t operator[](std::string_view name) const;
  const auto& all() const { return numbers_; }
  std::string text() const;
  // The text, written into a request's room.
  xseg::Result answer_in(std::span<char> room) const;

 private:
  std::map<std::string, uint64_t, std::less<>> numbers_;
};

// What a scan tells of an item. Its key follows it.
struct ScannedItem {
  uint64_t cas;
  uint32_t size;  // With its key and header.
  uint32_t value_size;
  xseg::Seconds expiry;
  xseg::Seconds last_access;
  uint8_t marks;
  uint8_t key_size;
  uint8_t is_backup = 0;  // Another node of a ring is its master.
  uint8_t has_flags = 0;  // Not if it comes from a server that does not tell them.
  uint32_t flags = 0;
};
static_assert(sizeof(ScannedItem) == 32);

// Some items, and then the next cursor, which is zero at the end.
class ScanPage {
 public:
  explicit ScanPage(std::span<char> room) : room_(room) {}

  // False if it does not fit.
  bool add(const ScannedItem& item, std::string_view key);
  std::string_view finish(uint64_t next_cursor);

  // Returns the next cursor.
  static uint64_t read(std::string_view page,
                       const std::function<void(const ScannedItem&, std::string_view key)>& visit);
  // The same page, with each item as `amend` leaves it.
  static std::string amended(std::string_view page,
                             const std::function<void(ScannedItem&, std::string_view key)>& amend);

  static constexpr size_t kLeastRoom = sizeof(ScannedItem) + UINT8_MAX + sizeof(uint64_t);

 private:
  void append(const void* bytes, size_t size);

  std::span<char> room_;
  size_t used_ = 0;
};

}  // namespace items
