#pragma once

#include "peers/common/net/listener_set.hpp"
#include "peers/frontend/adjustments.hpp"
#include "peers/frontend/credentials.hpp"
#include "peers/frontend/lobby.hpp"
#include "peers/frontend/prefix_stats.hpp"
#include "xseg/log.hpp"

namespace frontend {

// What the frontend's threads have in common.
struct Shared {
  Shared(const Settings& given, Credentials& loaded, net::ListenerSet& sockets, unsigned threads)
      : settings(given),
        credentials(loaded),
        listeners(sockets),
        lobby(threads, given.max_connections),
        prefixes(given.prefix_delimiter, given.counts_prefixes),
        tracks_sizes(given.tracks_sizes) {}

  const Settings& settings;
  Credentials& credentials;
  net::ListenerSet& listeners;
  Lobby lobby;
  std::atomic<bool> has_warned_of_refusal{false};  // Of a hand-over.
  PrefixStats prefixes;
  std::atomic<bool> tracks_sizes;
  std::atomic<bool> crawls{true};  // Whether `lru_crawler` may crawl and dump.
  // Commands change the switches above through this.
  Adjustments adjustments{[this](std::string_view name, uint64_t value) {
    if (name == Adjustments::kVerbosity) xseg::set_verbosity(static_cast<unsigned>(value));
    if (name == Adjustments::kDetail) prefixes.turn(value != 0);
    if (name == Adjustments::kSizes) tracks_sizes = value != 0;
    if (name == Adjustments::kCrawler) crawls = value != 0;
  }};
};

}  // namespace frontend
