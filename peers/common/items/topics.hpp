#pragma once

// The control topics about items, and the formats of their replies and of a scan's. A control
// request's key is the topic's name, and for some topics a space and a number. The versions of the
// transport and of a link cover these formats.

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
// Answered by a proxy, with JSON: its servers and their states, as in `xseg report`.
constexpr std::string_view kServersTopic = "servers";
// Starts a scan of what a proxy's servers show in `stats cachedump`; Op::kScan continues it. The
// number is the most items wanted, or zero for all. A proxy's scans give no `value_size`.
constexpr std::string_view kCacheDumpTopic = "cachedump";
// Sets the memory limit to the number, in MiB. Answered with no value, or refused with kTooLarge.
constexpr std::string_view kLimitTopic = "limit";
// Answered by a cached with a flash tier, with Stats: what `stats extstore` shows.
constexpr std::string_view kFlashRegionsTopic = "flash-regions";
// Answered by cached, with Stats: what `stats reserves` shows. Each name is "PREFIX:FIELD".
constexpr std::string_view kReservesTopic = "reserves";
// Answered by a peer that watches the traffic, with the JSON that docs/tap.md describes.
constexpr std::string_view kHotKeysTopic = "hot-keys";

// The value of the statistic "scope", which says what kind of server the Stats describe. The
// statistics with the usual names can be summed over all servers. Those that another
// server also counts have a name with one of the two prefixes below.
enum class Scope : uint8_t { kServer, kRingNode, kProxy };
constexpr std::string_view kOfBackup = "backup_";
constexpr std::string_view kOfBackends = "backend_";
// The prefix of the statistics that only a store has.
constexpr std::string_view kOfStore = "store_";

// Returns "name number".
std::string topic_with(std::string_view name, uint64_t number);
// Returns the number if `topic` is "name number", and otherwise nothing.
std::optional<uint64_t> number_in(std::string_view topic, std::string_view name);

// Named numbers, sent as lines of "name number".
class Stats {
 public:
  Stats() = default;
  explicit Stats(std::string_view text);

  void set(std::string_view name, uint64_t number) { numbers_[std::string(name)] = number; }
  // Sets "user_us" and "system_us" to this process's CPU time.
  void add_own_cpu_time();
  // Returns zero for a name that is not set.
  uint64_t operator[](std::string_view name) const;
  const auto& all() const { return numbers_; }
  std::string text() const;

 private:
  std::map<std::string, uint64_t, std::less<>> numbers_;
};

// One item in a ScanPage. Its key follows it.
struct ScannedItem {
  uint64_t cas;
  uint32_t size;  // With its key and header.
  uint32_t value_size;
  xseg::Seconds expiry;
  xseg::Seconds last_access;
  uint8_t marks;
  uint8_t key_size;
  uint8_t is_backup = 0;  // Another node of a ring is its master.
  uint8_t has_flags = 0;  // Zero if the item is from a server whose dumps have no flags.
  uint32_t flags = 0;
};
static_assert(sizeof(ScannedItem) == 32);

// Builds or reads the reply to a scan: some ScannedItems, and then the next cursor, which is zero
// after the last page.
class ScanPage {
 public:
  // Starts a page in `room`, which must hold at least kLeastRoom.
  explicit ScanPage(std::span<char> room) : room_(room) {}

  // Returns false if the item does not fit.
  bool add(const ScannedItem& item, std::string_view key);
  std::string_view finish(uint64_t next_cursor);

  // Calls `visit` for each item, and returns the next cursor.
  static uint64_t read(std::string_view page,
                       const std::function<void(const ScannedItem&, std::string_view key)>& visit);
  // Returns a copy of the page in which `amend` has changed each item.
  static std::string amended(std::string_view page,
                             const std::function<void(ScannedItem&, std::string_view key)>& amend);

  static constexpr size_t kLeastRoom = sizeof(ScannedItem) + UINT8_MAX + sizeof(uint64_t);

 private:
  void append(std::string_view bytes) { used_ += bytes.copy(&room_[used_], bytes.size()); }

  std::span<char> room_;
  size_t used_ = 0;
};

}  // namespace items
