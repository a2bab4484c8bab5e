#pragma once

#include "peers/frontend/admin/tally.hpp"
#include "peers/frontend/credentials.hpp"
#include "peers/frontend/lobby.hpp"
#include "peers/frontend/prefix_stats.hpp"

namespace frontend {

// What the frontend's threads have in common.
struct Shared {
  Shared(const Settings& given, Credentials& loaded, unsigned threads, xseg::Seconds now)
      : settings(given),
        credentials(loaded),
        started(now),
        lobby(threads, given.max_connections),
        prefixes(given.prefix_delimiter.empty() ? ':' : given.prefix_delimiter.front(),
                 !given.prefix_delimiter.empty()),
        tracks_sizes(given.tracks_sizes) {}

  const Settings& settings;
  Credentials& credentials;
  const xseg::Seconds started;
  Lobby lobby;
  PrefixStats prefixes;
  admin::Tally tally;
  std::atomic<bool> tracks_sizes;
  std::atomic<bool> crawls{true};  // Whether `lru_crawler` may crawl and dump.
};

}  // namespace frontend
