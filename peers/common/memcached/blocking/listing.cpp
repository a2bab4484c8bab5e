#include "peers/common/memcached/blocking/listing.hpp"

#include <charconv>

#include <fmt/format.h>

#include "peers/common/bytes/base64.hpp"
#include "peers/common/bytes/decimal.hpp"
#include "peers/common/memcached/client/commands.hpp"
#include "peers/common/memcached/words.hpp"
#include "xseg/limits.hpp"
#include "xtypes/xcache/record.hpp"

namespace memcached::blocking {
namespace {

using items::ScannedItem;

constexpr uint64_t kKeysBetweenChecks = 4096;

// Returns an empty string if an escape is incomplete.
std::string percent_decoded(std::string_view text) {
  std::string decoded;
  for (size_t i = 0; i < text.size(); ++i) {
    auto byte = static_cast<uint8_t>(text[i]);
    if (byte == '%') {
      const std::string_view digits = text.substr(i + 1, 2);
      if (std::from_chars(digits.begin(), digits.end(), byte, 16).ptr - digits.begin() != 2)
        return {};
      i += 2;
    }
    decoded += static_cast<char>(byte);
  }
  return decoded;
}

// Parses a 32-bit number. Returns zero for -1, which memcached writes for an item that never
// expires.
uint32_t small_number_in(std::string_view text) {
  return static_cast<uint32_t>(
      std::min<uint64_t>(bytes::parse_unsigned(text).value_or(0), UINT32_MAX));
}

// Fills in the item and returns its key. Unknown fields are skipped.
std::string read_metadump_line(std::string_view line, ScannedItem& item) {
  std::string key;
  while (!line.empty()) {
    const std::string_view word = take_word(line);
    const std::string_view name = word.substr(0, word.find('='));
    const std::string_view value = word.substr(std::min(name.size() + 1, word.size()));
    if (name == "key") key = percent_decoded(value);
    if (name == "exp") item.expiry = small_number_in(value);
    if (name == "la") item.last_access = small_number_in(value);
    if (name == "cas") item.cas = bytes::parse_unsigned(value).value_or(0);
    if (name == "size") item.size = small_number_in(value);
    if (name == "flags") item.flags = small_number_in(value);
    if (name == "flags") item.has_flags = 1;
    if (word == "fetch=yes") item.marks |= xtypes::kFetched;
  }
  return key;
}

// Returns the key of "mg key" or "mg base64 b", or an empty string for any other line.
std::string read_mgdump_line(std::string_view line, ScannedItem& /*item*/) {
  if (take_word(line) != "mg") return {};
  std::string key(take_word(line));
  if (line.empty()) return key;
  std::string buffer = key;
  return take_word(line) == "b" ? std::string(bytes::from_base64(key, buffer)) : "";
}

// One of the crawler's listings.
struct Listing {
  std::string_view command;
  std::string_view line_start;
  std::string_view last_line;
  std::string (*read_line)(std::string_view line, ScannedItem& item);
};
constexpr Listing kMetadump{"lru_crawler metadump hash", "key=", "END", read_metadump_line};
constexpr Listing kMgdump{"lru_crawler mgdump hash", "mg ", "EN", read_mgdump_line};

// Parses "ITEM key [5 b; 0 s]". Returns the key, or an empty view for any other line.
std::string_view read_cachedump_line(std::string_view line, ScannedItem& item) {
  const size_t bracket = line.rfind(" [");
  if (!line.starts_with("ITEM ") || !line.ends_with(" s]") || bracket == line.npos) return {};
  std::string_view numbers = line.substr(bracket + 2);
  item.value_size = small_number_in(take_word(numbers));
  take_word(numbers);
  item.expiry = small_number_in(take_word(numbers));
  line = line.substr(0, bracket);
  take_word(line);
  return line;
}

bool is_key(std::string_view key) { return !key.empty() && key.size() <= xseg::limits::kKeyBytes; }

[[noreturn]] void throw_refusal(const Client& client, std::string_view line) {
  throw xseg::Error(fmt::format("{} does not list its keys: {}.{}", client.name(),
                                xseg::quoted(line.substr(0, 400)),
                                line.ends_with("disabled") ? " Send it `lru_crawler enable` first."
                                : line.ends_with("not allowed") ? " It was started with -X."
                                                                : ""));
}

// Starts a listing, retrying while the server is busy, and returns its first line.
std::string_view start_listing(const Listing& listing, Client& client, Waiter& waiter,
                               const std::function<void()>& on_busy) {
  for (const Waiter::Clock::time_point start = Waiter::Clock::now();;) {
    client.send_line(listing.command);
    std::string_view line = client.receive_line();
    if (line == "OK") line = client.receive_line();  // memcached sends OK first from 1.6.43 on.
    if (line.starts_with(listing.line_start) || line == listing.last_line) return line;
    // From 1.6.28 on, memcached answers "ERROR locked" while its hash table grows.
    if (!line.starts_with("BUSY") && !line.starts_with("ERROR locked")) throw_refusal(client, line);
    on_busy();
    if (!waiter.wait(start, -1)) {
      throw xseg::Error(
          fmt::format("{} kept its crawler busy for {}", client.name(), waiter.timeout_text()));
    }
  }
}

void read_listing(const Listing& listing, Client& client, Waiter& waiter, const KeyVisitor& visit,
                  const std::function<void()>& on_busy) {
  std::string_view line = start_listing(listing, client, waiter, on_busy);
  for (uint64_t count = 1; line != listing.last_line; line = client.receive_line(), ++count) {
    ScannedItem item{};
    const std::string key = listing.read_line(line, item);
    if (!is_key(key)) {
      throw xseg::Error(fmt::format("{} broke off its list of keys with {}", client.name(),
                                    xseg::quoted(line.substr(0, 400))));
    }
    item.key_size = static_cast<uint8_t>(key.size());
    if (key != client::kProxyStateKey) visit(item, key);
    if (count % kKeysBetweenChecks == 0) waiter.check_interrupt();
  }
}

// Returns the ids of the size classes, from lines such as "STAT items:3:number 10".
std::vector<std::string> size_classes_of(Client& client) {
  constexpr std::string_view kStart = "STAT items:";
  const std::string report = client.report("stats items");
  std::vector<std::string> classes;
  for (size_t at = report.find(kStart); at != report.npos; at = report.find(kStart, at)) {
    at += kStart.size();
    const std::string id = report.substr(at, report.find(':', at) - at);
    if (classes.empty() || classes.back() != id) classes.push_back(id);
  }
  return classes;
}

}  // namespace

void list_all_keys(Client& client, Waiter& waiter, const KeyVisitor& visit,
                   const std::function<void()>& on_busy) {
  read_listing(kMetadump, client, waiter, visit, on_busy);
}

void list_ring_keys(Client& client, Waiter& waiter, const KeyVisitor& visit,
                    const std::function<void()>& on_busy) {
  read_listing(kMgdump, client, waiter, visit, on_busy);
}

void list_cold_keys(Client& client, uint64_t most, const KeyVisitor& visit) {
  for (const std::string& size_class : size_classes_of(client)) {
    client.send_line(
        fmt::format("stats cachedump {} {}", size_class, std::min<uint64_t>(most, UINT32_MAX)));
    std::string_view line = client.receive_line();
    if (line != "END" && !line.starts_with("ITEM ")) throw_refusal(client, line);
    // Keys are not escaped here, so a key from the binary protocol may span several lines.
    for (; line != "END"; line = client.receive_line()) {
      ScannedItem item{};
      const std::string_view key = read_cachedump_line(line, item);
      item.key_size = static_cast<uint8_t>(key.size());
      if (is_key(key) && key != client::kProxyStateKey) visit(item, key);
    }
  }
}

}  // namespace memcached::blocking
