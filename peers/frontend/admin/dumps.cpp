// The commands that walk over all items. Each page is one short request, so traffic goes on.

#include <fmt/core.h>

#include "peers/common/bytes/base64.hpp"
#include "peers/common/bytes/escape.hpp"
#include "peers/common/memcached/client/commands.hpp"
#include "peers/frontend/admin/commands.hpp"

namespace frontend::admin {
namespace {

using items::ScannedItem;

// A tool that waits for the end of a dump takes an error line for one more item. So the connection
// closes after an error that comes in the middle, or from a proxy's servers. After BUSY, a tool
// asks again.
ErrandStep failure_of_walk(const xseg::Result& answer, bool has_begun) {
  if (answer.status != xseg::Status::kServerError)
    return {.reply = failure(answer.status), .closes = has_begun};
  return {.reply = refusal(answer.value), .closes = has_begun || !answer.value.starts_with("BUSY")};
}

// The query for the page after an answer, which ended with `cursor`; or nothing after the last
// page. A scan of a ring goes on with the next member.
std::optional<Query> next_page(const Query& last, const xseg::Result& answer, uint64_t cursor) {
  const bool is_of_ring = last.op == xseg::Op::kScanRing;
  const uint32_t member = last.payload.member + (cursor == 0 ? 1 : 0);
  if (cursor == 0 && (!is_of_ring || member == answer.number)) return std::nullopt;
  if (!is_of_ring) return Query{.op = xseg::Op::kScan, .payload = {.cursor = cursor}};
  return Query{
      .op = last.op,
      .payload = {
          .cursor = cursor, .list_version = static_cast<uint32_t>(answer.cas), .member = member}};
}

// `Walker::kHeading` comes before the first item. `walker.visit(item, key, text)` may add to the
// page's text. `walker.is_done()` ends the walk early, and `walker.finish(text)` gives the last
// reply, or the next part of it.
template <typename Walker>
Errand walk(Walker walker, const Query& first = {xseg::Op::kScan}) {
  return [walker, query = std::optional(first), has_begun = false,
          has_walked = false](const xseg::Result* answer) mutable -> ErrandStep {
    if (has_walked) return {walker.finish({})};
    if (answer == nullptr) return {.query = query};
    if (answer->status != xseg::Status::kOk) return failure_of_walk(*answer, has_begun);
    std::string text;
    const uint64_t cursor =
        items::ScanPage::read(answer->value, [&](const ScannedItem& item, std::string_view key) {
          if (!walker.is_done()) walker.visit(item, key, text);
        });
    query = next_page(*query, *answer, cursor);
    has_walked = !query || walker.is_done();
    if ((has_walked || !text.empty()) && !std::exchange(has_begun, true))
      text.insert(0, Walker::kHeading);
    if (has_walked) return {walker.finish(text)};
    return {{text.empty() ? AdminReply::Kind::kNothing : AdminReply::Kind::kListing, text}, query};
  };
}

struct Listing {
  static AdminReply finish(const std::string& text) {
    return {AdminReply::Kind::kListing, text + "END\r\n"};
  }
};

struct MetaDump : Listing {
  static constexpr std::string_view kHeading = "OK\r\n";

  static bool is_done() { return false; }
  static void visit(const ScannedItem& item, std::string_view key, std::string& text) {
    text += fmt::format(
        "key={} exp={} la={} cas={} fetch={} cls={} size={} ", bytes::uri_encoded(key),
        item.expiry == xseg::kNever ? -1 : int64_t{item.expiry}, item.last_access, item.cas,
        (item.marks & xtypes::kFetched) != 0 ? "yes" : "no", kOnlyClass, item.size);
    if (item.has_flags != 0) text += fmt::format("flags={} ", item.flags);
    text += '\n';
  }
};

// Each line is a meta command that reads the item.
struct MgDump {
  static constexpr std::string_view kHeading = "OK\r\n";

  static bool is_done() { return false; }
  static void visit(const ScannedItem& item, std::string_view key, std::string& text) {
    if ((item.marks & xtypes::kBinaryKey) != 0 || !memcached::client::is_plain_key(key)) {
      text += fmt::format("mg {} b\r\n", bytes::to_base64(key));
    } else {
      text += fmt::format("mg {}\r\n", key);
    }
  }
  static AdminReply finish(const std::string& text) {
    return {AdminReply::Kind::kListing, text + "EN\r\n"};
  }
};

struct CacheDump : Listing {
  static constexpr std::string_view kHeading{};
  static constexpr size_t kMostBytes = size_t{2} << 20;

  bool is_done() const { return items_left == 0 || bytes >= kMostBytes; }
  void visit(const ScannedItem& item, std::string_view key, std::string& text) {
    // These keys are sent as they are, so those that could break the line are left out.
    if ((item.marks & xtypes::kBinaryKey) != 0 || bytes::as_one_word(key) != key) return;
    const std::string line =
        fmt::format("ITEM {} [{} b; {} s]\r\n", key, item.value_size, item.expiry);
    text += line;
    bytes += line.size();
    --items_left;
  }

  uint64_t items_left;
  size_t bytes = 0;
};

struct Sizes {
  static constexpr std::string_view kHeading{};

  static bool is_done() { return false; }
  void visit(const ScannedItem& item, std::string_view /*key*/, std::string& /*text*/) {
    if (item.is_backup == 0) ++counts[(item.size + 31) / 32 * 32];
  }
  AdminReply finish(const std::string& /*text*/) {
    constexpr size_t kPage = 1024;
    AdminReply reply{AdminReply::Kind::kStats};
    for (; !counts.empty() && reply.stats.size() < kPage; counts.erase(counts.begin())) {
      const auto [size, count] = *counts.begin();
      reply.stats.push_back({std::to_string(size), std::to_string(count)});
    }
    reply.is_partial = !counts.empty();
    return reply;
  }

  std::map<uint32_t, uint64_t> counts;
};

}  // namespace

Errand metadump() { return walk(MetaDump{}); }
// Any node of a ring answers its lines, so it lists the keys of all.
Errand mgdump() {
  return [dump = walk(MgDump{}, {xseg::Op::kScanRing}),
          is_first_answer = true](const xseg::Result* answer) mutable {
    const bool has_no_ring = answer != nullptr && std::exchange(is_first_answer, false) &&
                             answer->status == xseg::Status::kNoRoute;
    if (!has_no_ring) return dump(answer);
    dump = walk(MgDump{});
    return dump(nullptr);
  };
}
Errand cachedump(uint64_t most_items) {
  return [most_items, dump = Errand()](const xseg::Result* answer) mutable -> ErrandStep {
    if (dump) return dump(answer);
    if (answer == nullptr) return ErrandStep::ask(items::kStatsTopic);
    if (answer->status != xseg::Status::kOk) return {failure(answer->status)};
    const CacheDump walker{{}, most_items == 0 ? UINT64_MAX : most_items};
    dump = is_of_proxy(items::Stats(answer->value))
               ? walk(walker, {.topic = items::topic_with(items::kCacheDumpTopic, most_items)})
               : walk(walker);
    return dump(nullptr);
  };
}
Errand sizes() { return walk(Sizes{}); }

}  // namespace frontend::admin
