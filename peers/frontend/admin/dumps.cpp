// The commands that scan all items. Each page is one short request, so other traffic continues.

#include <fmt/core.h>

#include "peers/common/bytes/base64.hpp"
#include "peers/common/bytes/escape.hpp"
#include "peers/common/memcached/client/commands.hpp"
#include "peers/frontend/admin/commands.hpp"

namespace frontend::admin {
namespace {

using items::ScannedItem;
using SizeCounts = std::map<uint32_t, uint64_t>;

constexpr size_t kMaxCacheDumpBytes = size_t{2} << 20;

// A scan in progress, and what its command does with the items.
struct Scan {
  // Called for each item. It may append to the page's text, and returns false to end the scan.
  std::function<bool(const ScannedItem& item, std::string_view key, std::string& text)> visit{};
  std::string_view heading{};  // Sent before the first item.
  std::string_view ending{};   // Sent after the last item.
  AdminStep::Next finish{};    // If set, the command continues with this after the scan.
  Query query{xseg::Op::kScan};
  bool has_begun = false;  // Whether any of the listing has been sent.
};

// A tool that waits for the end of a dump would take an error line for one more item. So the
// connection closes after an error that comes in the middle of a dump, or from a proxy's backends.
// BUSY is the exception, because tools retry after it.
AdminStep failure_of_scan(const xseg::Result& answer, bool has_begun) {
  const bool is_from_backend = answer.status == xseg::Status::kServerError;
  AdminStep step = is_from_backend ? refusal(answer.value) : failure(answer.status);
  step.closes = has_begun || (is_from_backend && !answer.value.starts_with("BUSY"));
  return step;
}

AdminStep on_page(Scan scan, const xseg::Result& answer);

// Sends `reply` to the client, and asks for the scan's next page.
AdminStep fetch_page(const Scan& scan, AdminReply reply = {}) {
  return {std::move(reply), scan.query, std::bind_front(on_page, scan)};
}

AdminStep on_page(Scan scan, const xseg::Result& answer) {
  if (scan.query.op == xseg::Op::kScanRing && scan.query.payload.cursor == 0 &&
      answer.status == xseg::Status::kNoRoute) {
    scan.query.op = xseg::Op::kScan;  // This server is not in a ring.
    return fetch_page(scan);
  }
  if (answer.status != xseg::Status::kOk) return failure_of_scan(answer, scan.has_begun);
  std::string text;
  bool wants_more = true;
  const uint64_t cursor =
      items::ScanPage::read(answer.value, [&](const ScannedItem& item, std::string_view key) {
        wants_more = wants_more && scan.visit(item, key, text);
      });
  // A scan that began with a topic continues as any other.
  if (scan.query.op == xseg::Op::kControl) scan.query = {xseg::Op::kScan};
  scan.query.payload.cursor = cursor;
  const bool is_last_page = !wants_more || cursor == 0;
  if (is_last_page) text += scan.ending;
  if (!text.empty() && !std::exchange(scan.has_begun, true)) text.insert(0, scan.heading);
  const AdminReply reply{text.empty() ? AdminReply::Kind::kNothing : AdminReply::Kind::kListing,
                         text};
  return is_last_page ? AdminStep{.reply = reply, .next = scan.finish} : fetch_page(scan, reply);
}

bool write_metadump_line(const ScannedItem& item, std::string_view key, std::string& text) {
  text += fmt::format(
      "key={} exp={} la={} cas={} fetch={} cls={} size={} ", bytes::uri_encoded(key),
      item.expiry == xseg::kNever ? -1 : int64_t{item.expiry}, item.last_access, item.cas,
      (item.marks & xtypes::kFetched) != 0 ? "yes" : "no", kOnlyClass, item.size);
  text += item.has_flags != 0 ? fmt::format("flags={} \n", item.flags) : "\n";
  return true;
}

// Each line is a meta command that reads the item.
bool write_mgdump_line(const ScannedItem& item, std::string_view key, std::string& text) {
  const bool is_plain =
      (item.marks & xtypes::kBinaryKey) == 0 && memcached::client::is_plain_key(key);
  text += fmt::format("mg {}\r\n", is_plain ? std::string(key) : bytes::to_base64(key) + " b");
  return true;
}

// Sends the histogram of `stats sizes` a page at a time, and removes the rows that it has sent.
AdminStep size_rows(const std::shared_ptr<SizeCounts>& counts) {
  constexpr size_t kPage = 1024;
  AdminStep step{{AdminReply::Kind::kStats}};
  for (; !counts->empty() && step.reply.stats.size() < kPage; counts->erase(counts->begin())) {
    const auto [size, count] = *counts->begin();
    step.reply.stats.emplace_back(std::to_string(size), std::to_string(count));
  }
  step.reply.is_partial = !counts->empty();
  if (step.reply.is_partial)
    step.next = [counts](const xseg::Result&) { return size_rows(counts); };
  return step;
}

}  // namespace

AdminStep metadump() { return fetch_page({write_metadump_line, "OK\r\n", "END\r\n"}); }

// Any node of a ring can answer the `mg` lines, so this lists the keys of the whole ring.
AdminStep mgdump() {
  return fetch_page({write_mgdump_line, "OK\r\n", "EN\r\n", {}, {xseg::Op::kScanRing}});
}

AdminStep cachedump(uint64_t most_items) {
  Scan scan{.ending = "END\r\n"};
  scan.visit = [most_items, count = uint64_t{0}, size = size_t{0}](
                   const ScannedItem& item, std::string_view key, std::string& text) mutable {
    // This command sends keys unescaped, so those that could break the line are left out.
    if ((item.marks & xtypes::kBinaryKey) != 0 || bytes::as_one_word(key) != key) return true;
    const auto line = fmt::format("ITEM {} [{} b; {} s]\r\n", key, item.value_size, item.expiry);
    text += line;
    size += line.size();
    return ++count != most_items && size < kMaxCacheDumpBytes;
  };
  return with_stats([scan, most_items](const items::Stats& cache) mutable {
    if (is_of_proxy(cache))
      scan.query = {.topic = items::topic_with(items::kCacheDumpTopic, most_items)};
    return fetch_page(scan);
  });
}

AdminStep sizes() {
  const auto counts = std::make_shared<SizeCounts>();
  const auto count = [counts](const ScannedItem& item, std::string_view, std::string&) {
    if (item.is_backup == 0) ++(*counts)[(item.size + 31) / 32 * 32];
    return true;
  };
  return fetch_page(
      {.visit = count, .finish = [counts](const auto&) { return size_rows(counts); }});
}

}  // namespace frontend::admin
