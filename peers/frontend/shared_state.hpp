#pragma once

#include "peers/common/clients/address_table.hpp"
#include "peers/common/latency/histograms.hpp"
#include "peers/frontend/connection_registry.hpp"
#include "peers/frontend/credentials.hpp"
#include "peers/frontend/memory/budget.hpp"
#include "peers/frontend/memory/sizes.hpp"
#include "peers/frontend/prefix_stats.hpp"
#include "peers/frontend/runtime_settings.hpp"
#include "peers/frontend/watch/hub.hpp"
#include "xseg/log.hpp"

namespace frontend {

// The state that all of the frontend's threads share. Each member is safe for any thread to use.
struct SharedState {
  // `given` and `sockets` must outlive it. Throws xseg::Error if the credentials cannot be loaded.
  SharedState(const Settings& given, net::ListenerSet& sockets, unsigned threads)
      : settings(given),
        listeners(sockets),
        registry(threads),
        memory_sizes(given.memory_limit, given.codec.largest_value, threads),
        budget(memory_sizes.budget, threads, [this](unsigned thread) { registry.wake(thread); }) {}

  watch::Hub watchers{[this](unsigned thread) { registry.wake(thread); }};
  // These two files are opened before any thread runs. Each is missing if /dev/shm was full.
  std::optional<latency::File> histograms;
  std::optional<clients::TableWriter> addresses;
  const Settings& settings;
  net::ListenerSet& listeners;
  ConnectionRegistry registry;
  const MemorySizes memory_sizes;
  MemoryBudget budget;
  Credentials credentials{settings};
  std::atomic<bool> has_warned_of_refusal{false};  // That a successor is refusing connections.
  PrefixStats prefixes{settings.prefix_delimiter, settings.counts_prefixes};
  std::atomic<bool> tracks_sizes{settings.tracks_sizes};
  std::atomic<bool> is_crawler_enabled{true};  // Whether `lru_crawler` may crawl and dump.
  // Commands change the switches above only through this, so that a successor inherits them.
  RuntimeSettings runtime_settings{[this](std::string_view name, uint64_t value) {
    if (name == RuntimeSettings::kVerbosity) xseg::set_verbosity(static_cast<unsigned>(value));
    if (name == RuntimeSettings::kDetail) prefixes.set_on(value != 0);
    if (name == RuntimeSettings::kSizes) tracks_sizes = value != 0;
    if (name == RuntimeSettings::kCrawler) is_crawler_enabled = value != 0;
  }};
};

}  // namespace frontend
