// `slabs`, `lru` and `lru_crawler`.

#include "peers/common/bytes/decimal.hpp"
#include "peers/frontend/admin/commands.hpp"

namespace frontend::admin {
namespace {

// Whether an argument that selects slab classes includes kOnlyClass. Empty unless the argument is
// "all", "hash", or a list of valid class numbers.
std::optional<bool> covers_items(std::string_view classes) {
  if (classes == "all" || classes == "hash") return true;
  bool covers = false;
  while (!classes.empty()) {
    const std::string_view word = classes.substr(0, classes.find(','));
    classes.remove_prefix(std::min(word.size() + 1, classes.size()));
    if (word.empty()) continue;
    const uint64_t id = bytes::parse_unsigned(word).value_or(0);
    if (id == 0 || id >= kClassLimit) return std::nullopt;
    covers |= id == kOnlyClass;
  }
  return covers;
}

AdminStep reassign(const Arguments& arguments) {
  const auto from = number_from<int32_t>(arguments[1]);
  const auto to = number_from<int32_t>(arguments[2]);
  if (!from || !to) return refusal(kBadFormat);
  if (*from == *to) return refusal("SAME src and dst class are identical");
  if (*from < -1 || *to < 0 || std::max(*from, *to) >= int32_t{kClassLimit}) {
    return refusal("BADCLASS invalid src or dst class id");
  }
  return refusal("NOSPARE source class has no spare pages");
}

AdminStep automove(const Arguments& arguments) {
  if (arguments[1] == "ratio" || arguments[1] == "freeratio")
    return number_from<double>(arguments[2]) ? done() : refusal();
  if (arguments[1] == "window") {
    const auto seconds = number_from<uint32_t>(arguments[2]);
    if (!seconds) return refusal(kBadFormat);
    return *seconds >= 3 && *seconds <= 1800
               ? done()
               : refusal("CLIENT_ERROR automove window too low or too high");
  }
  const auto level = number_from<uint32_t>(arguments[1]);
  if (!level) return refusal(kBadFormat);
  return *level <= 2 ? done() : refusal();
}

AdminStep tune(const Arguments& arguments) {
  const auto hot = number_from<uint32_t>(arguments[1]);
  const auto warm = number_from<uint32_t>(arguments[2]);
  const auto hot_factor = number_from<double>(arguments[3]);
  const auto warm_factor = number_from<double>(arguments[4]);
  if (!hot || !warm || !hot_factor || !warm_factor) return refusal();
  if (*hot > 80 || *warm > 80 - *hot) return refusal("ERROR hot and warm pcts must not exceed 80");
  if (*hot_factor <= 0 || *warm_factor <= 0)
    return refusal("ERROR hot/warm age factors must be greater than 0");
  return done();
}

AdminStep crawler_setting(SharedState& shared, const Arguments& arguments) {
  const std::string_view name = arguments[0];
  if (arguments.count() == 1 && (name == "enable" || name == "disable")) {
    const bool was_enabled = shared.is_crawler_enabled;
    shared.runtime_settings.set(RuntimeSettings::kCrawler, name == "enable" ? 1 : 0);
    return was_enabled && name == "enable" ? refusal("ERROR failed to start lru crawler thread")
                                           : done();
  }
  if (arguments.count() != 2 || (name != "sleep" && name != "tocrawl")) return refusal();
  const auto number = number_from<uint32_t>(arguments[1]);
  if (!number) return refusal(kBadFormat);
  return name == "sleep" && *number > 1'000'000
             ? refusal("CLIENT_ERROR sleep must be one second or less")
             : done();
}

}  // namespace

AdminStep slabs(const Arguments& arguments) {
  if (arguments.count() == 3 && arguments[0] == "reassign") return reassign(arguments);
  if (arguments.count() < 2 || arguments[0] != "automove") return refusal();
  return automove(arguments);
}

AdminStep lru(const Arguments& arguments) {
  if (arguments[0] == "tune") return tune(arguments);
  const bool is_mode =
      arguments[0] == "mode" && (arguments[1] == "flat" || arguments[1] == "segmented");
  return is_mode || (arguments[0] == "temp_ttl" && number_from<int32_t>(arguments[1])) ? done()
                                                                                       : refusal();
}

AdminStep lru_crawler(Context context, const Arguments& arguments) {
  const std::string_view name = arguments[0];
  if (arguments.count() != 2 || (name != "crawl" && name != "metadump" && name != "mgdump"))
    return crawler_setting(context.shared, arguments);
  if (!context.shared.is_crawler_enabled) return refusal("CLIENT_ERROR lru crawler disabled");
  const bool is_meta = name == "metadump";
  if (name != "crawl" && !context.shared.settings.allows_dumps)
    return refusal(is_meta ? "ERROR metadump not allowed" : "ERROR key dump not allowed");
  const std::optional<bool> covers = covers_items(arguments[1]);
  if (!covers) return refusal("BADCLASS invalid class id");
  if (name == "crawl") return done();  // cached removes expired items by itself.
  if (!*covers) return {{AdminReply::Kind::kListing, is_meta ? "OK\r\nEND\r\n" : "OK\r\nEN\r\n"}};
  return is_meta ? metadump() : mgdump();
}

}  // namespace frontend::admin
