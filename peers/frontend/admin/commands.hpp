#pragma once

// The commands that are about the server, not about an item.

#include <charconv>

#include "peers/common/items/topics.hpp"
#include "peers/common/memcached/words.hpp"
#include "peers/frontend/errand.hpp"
#include "peers/frontend/shared.hpp"

namespace frontend::admin {

struct Context {
  Shared& shared;
  const xseg::Loop& loop;
};

// The errand keeps nothing that points into `command`.
Errand errand_for(Context context, std::string_view command);

// For the files of this folder.

using memcached::AdminReply;
using memcached::Arguments;

constexpr std::string_view kBadFormat = "CLIENT_ERROR bad command line format";

// Nothing unless the whole word is a number of this type.
template <typename Number>
std::optional<Number> number_from(std::string_view word) {
  Number number{};
  const auto [end, error] = std::from_chars(word.begin(), word.end(), number);
  return error == std::errc() && end == word.end() ? std::optional(number) : std::nullopt;
}

inline bool is_of_proxy(const items::Stats& store) {
  return store["scope"] == static_cast<uint64_t>(items::Scope::kProxy);
}

// Errands that only reply.
Errand just(AdminReply reply);
inline AdminReply done(std::string_view line = "OK") {
  return {AdminReply::Kind::kDone, std::string(line)};
}
inline AdminReply refusal(std::string_view line = "ERROR") {
  return {AdminReply::Kind::kRefusal, std::string(line)};
}
inline AdminReply failure(xseg::Status status) {
  return {.kind = AdminReply::Kind::kFailure, .status = status};
}

Errand stats(Context context, const Arguments& arguments);

// `config get cluster`, as the clients of ElastiCache send it.
Errand config(const Arguments& arguments);

// These tune parts of memcached that Skerry does not have. They check their arguments as memcached
// does, and change nothing.
AdminReply slabs(const Arguments& arguments);
AdminReply lru(const Arguments& arguments);
Errand lru_crawler(Context context, const Arguments& arguments);

// These walk over all items, a page at a time.
Errand metadump();
Errand mgdump();
Errand cachedump(uint64_t most_items);
Errand sizes();

// There are no size classes. Tools that expect some see every item in this one.
constexpr uint64_t kOnlyClass = 1;
constexpr uint64_t kClassLimit = 64;

}  // namespace frontend::admin
