// `watch`, up to its `OK`. From then on, the connection is served as a watch::Watcher.

#include "peers/frontend/admin/commands.hpp"

namespace frontend::admin {
namespace {

// Returns the watch::Kind that a word names, or nothing.
std::optional<uint32_t> kind_named(std::string_view word) {
  static const std::map<std::string_view, uint32_t> kKinds{
      {"fetchers", watch::kFetchers},
      {"mutations", watch::kMutations},
      {"deletions", watch::kDeletions},
      {"evictions", watch::kEvictions},
      {"connevents", watch::kConnections},
      {"malformed", watch::kMalformed},
      // memcached's kinds for the events that never happen in Skerry.
      {"rawcmds", 0},
      {"sysevents", 0},
      {"proxyreqs", 0},
      {"proxyevents", 0},
      {"proxyuser", 0}};
  const auto found = kKinds.find(word);
  return found == kKinds.end() ? std::nullopt : std::optional(found->second);
}

// The session runs no further command.
AdminStep become_watcher(const watch::State& state) {
  AdminStep step = done();
  step.closes = true;
  step.watches = state;
  return step;
}

}  // namespace

AdminStep start_watching(const Settings& settings, std::string_view words) {
  if (!settings.allows_watch) return refusal("CLIENT_ERROR watch commands not allowed");
  if (words.empty()) words = "fetchers";
  uint32_t kinds = watch::kNotices;
  while (!words.empty()) {
    const std::optional<uint32_t> kind = kind_named(memcached::take_word(words));
    if (!kind) return refusal();
    kinds |= *kind;
  }
  if ((kinds & watch::kEvictions) == 0) return become_watcher({kinds});
  // The first query makes cached record its evictions, so none after the `OK` is missed.
  return {.query = Query{.topic = items::topic_with(items::kEvictionsTopic, 0)},
          .next = [kinds](const xseg::Result& page) {
            const auto ignore = [](const items::ScannedItem&, std::string_view) {};
            const bool is_ok = page.status == xseg::Status::kOk;
            return become_watcher(
                {.kinds = kinds,
                 .eviction_cursor = is_ok ? items::ScanPage::read(page.value, ignore) : 0});
          }};
}

}  // namespace frontend::admin
