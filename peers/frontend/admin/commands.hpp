#pragma once

// The admin commands: those that concern the server as a whole, such as `stats`, and not one item.
// Each function that returns an AdminStep starts a command, or a part of one.

#include <charconv>

#include "peers/common/items/topics.hpp"
#include "peers/common/memcached/words.hpp"
#include "peers/frontend/admin/step.hpp"
#include "peers/frontend/shared_state.hpp"

namespace frontend::admin {

// What an admin command may use. Both outlive every command.
struct Context {
  SharedState& shared;
  const xseg::Loop& loop;
};

// Starts the command on this line of text. The step keeps no pointer into `command`.
AdminStep run(Context context, std::string_view command);

// The rest of this header is for the files of this folder.

using memcached::Arguments;

constexpr std::string_view kBadFormat = "CLIENT_ERROR bad command line format";

// Skerry has no slab classes. For tools that expect them, every item is in this class.
constexpr uint64_t kOnlyClass = 1;
constexpr uint64_t kClassLimit = 64;  // memcached's class numbers are lower than this.

// Parses a number. Empty unless the whole word is a number that fits this type.
template <typename Number>
std::optional<Number> number_from(std::string_view word) {
  Number number{};
  const auto [end, error] = std::from_chars(word.begin(), word.end(), number);
  return error == std::errc() && end == word.end() ? std::optional(number) : std::nullopt;
}

inline bool is_of_proxy(const items::Stats& cache) {
  return cache["scope"] == static_cast<uint64_t>(items::Scope::kProxy);
}

// These three end a command with one line: a success, an error, or the error for a failed query.
inline AdminStep done(std::string_view line = "OK") {
  return {{AdminReply::Kind::kDone, std::string(line)}};
}
inline AdminStep refusal(std::string_view line = "ERROR") {
  return {{AdminReply::Kind::kRefusal, std::string(line)}};
}
inline AdminStep failure(xseg::Status status) {
  return {{.kind = AdminReply::Kind::kFailure, .status = status}};
}

// Asks the pipeline for a stats topic, and continues with `then`. A failure ends the command.
AdminStep with_stats(std::function<AdminStep(const items::Stats&)> then,
                     std::string_view topic = items::kStatsTopic);

// In stats.cpp.
AdminStep stats(Context context, const Arguments& arguments);

// In watch.cpp. `words` are the kinds of lines to watch.
AdminStep start_watching(const Settings& settings, std::string_view words);

// In tuning.cpp. These commands tune parts of memcached that Skerry does not have. They check their
// arguments as memcached does, and change nothing, except that `lru_crawler` also starts the dumps.
AdminStep slabs(const Arguments& arguments);
AdminStep lru(const Arguments& arguments);
AdminStep lru_crawler(Context context, const Arguments& arguments);

// In extstore.cpp. `extstore` only checks its arguments, as the commands above do.
AdminStep extstore(const Arguments& arguments);

// In dumps.cpp. These scan all items, a page at a time. For `cachedump`, zero means no limit.
AdminStep metadump();
AdminStep mgdump();
AdminStep cachedump(uint64_t most_items);
AdminStep sizes();

}  // namespace frontend::admin
