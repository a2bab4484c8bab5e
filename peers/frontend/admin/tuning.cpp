// `slabs`, `lru` and `lru_crawler`.

#include <charconv>

#include "peers/common/bytes/decimal.hpp"
#include "peers/frontend/admin/commands.hpp"

namespace frontend::admin {
namespace {

using bytes::parse_signed;
using bytes::parse_unsigned;

std::optional<double> parse_real(std::string_view word) {
  double value = 0;
  const auto [end, error] = std::from_chars(word.begin(), word.end(), value);
  return error == std::errc() && end == word.end() ? std::optional(value) : std::nullopt;
}

// Whether "all", "hash" or a list of classes covers the items. Nothing if it is none of those.
std::optional<bool> covers_items(std::string_view classes) {
  if (classes == "all" || classes == "hash") return true;
  bool covers = false;
  while (!classes.empty()) {
    const std::string_view word = classes.substr(0, classes.find(','));
    classes.remove_prefix(std::min(word.size() + 1, classes.size()));
    if (word.empty()) continue;
    const uint64_t id = parse_unsigned(word).value_or(0);
    if (id == 0 || id >= kClassLimit) return std::nullopt;
    covers |= id == kOnlyClass;
  }
  return covers;
}

AdminReply reassign(const Arguments& arguments) {
  const auto from = parse_signed(arguments[1]);
  const auto to = parse_signed(arguments[2]);
  if (!from || !to) return refusal(kBadFormat);
  if (*from == *to) return refusal("SAME src and dst class are identical");
  if (*from < -1 || *to < 0 || std::max(*from, *to) >= int64_t{kClassLimit}) {
    return refusal("BADCLASS invalid src or dst class id");
  }
  return refusal("NOSPARE source class has no spare pages");
}

AdminReply automove(const Arguments& arguments) {
  if (arguments[1] == "ratio") return parse_real(arguments[2]) ? done() : refusal();
  const auto level = parse_unsigned(arguments[1]);
  if (!level) return refusal(kBadFormat);
  return *level <= 2 ? done() : refusal();
}

AdminReply tune(const Arguments& arguments) {
  const auto hot = parse_unsigned(arguments[1]);
  const auto warm = parse_unsigned(arguments[2]);
  const auto hot_factor = parse_real(arguments[3]);
  const auto warm_factor = parse_real(arguments[4]);
  if (!hot || !warm || !hot_factor || !warm_factor) return refusal();
  if (*hot > 80 || *warm > 80 - *hot) return refusal("ERROR hot and warm pcts must not exceed 80");
  if (*hot_factor <= 0 || *warm_factor <= 0)
    return refusal("ERROR hot/warm age factors must be greater than 0");
  return done();
}

AdminReply crawler_setting(Shared& shared, const Arguments& arguments) {
  const std::string_view name = arguments[0];
  if (arguments.count() == 1 && (name == "enable" || name == "disable")) {
    const bool was_enabled = shared.crawls;
    shared.adjustments.set(Adjustments::kCrawler, name == "enable" ? 1 : 0);
    return was_enabled && name == "enable" ? refusal("ERROR failed to start lru crawler thread")
                                           : done();
  }
  if (arguments.count() != 2 || (name != "sleep" && name != "tocrawl")) return refusal();
  const auto number = parse_unsigned(arguments[1]);
  if (!number) return refusal(kBadFormat);
  return name == "sleep" && *number > 1'000'000
             ? refusal("CLIENT_ERROR sleep must be one second or less")
             : done();
}

}  // namespace

AdminReply slabs(const Arguments& arguments) {
  if (arguments.count() == 3 && arguments[0] == "reassign") return reassign(arguments);
  if (arguments.count() < 2 || arguments[0] != "automove") return refusal();
  return arguments.noreply() ? AdminReply{} : automove(arguments);
}

AdminReply lru(const Arguments& arguments) {
  if (arguments[0] == "tune") return tune(arguments);
  const bool is_mode =
      arguments[0] == "mode" && (arguments[1] == "flat" || arguments[1] == "segmented");
  return is_mode || (arguments[0] == "temp_ttl" && parse_signed(arguments[1])) ? done() : refusal();
}

Errand lru_crawler(Context context, const Arguments& arguments) {
  const bool dumps = arguments[0] == "metadump";
  if (arguments.count() != 2 || (!dumps && arguments[0] != "crawl"))
    return just(crawler_setting(context.shared, arguments));
  if (!context.shared.crawls) return just(refusal("CLIENT_ERROR lru crawler disabled"));
  if (dumps && !context.shared.settings.allows_dumps)
    return just(refusal("ERROR metadump not allowed"));
  const std::optional<bool> covers = covers_items(arguments[1]);
  if (!covers) return just(refusal("BADCLASS invalid class id"));
  if (!dumps) return just(done());  // cached sweeps by itself.
  return *covers ? metadump() : just(done("END"));
}

}  // namespace frontend::admin
