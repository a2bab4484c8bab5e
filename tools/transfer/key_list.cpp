#include "tools/transfer/key_list.hpp"

#include <csignal>

#include "peers/common/memcached/blocking/listing.hpp"

namespace skerry::transfer {

bool is_ring_node(Client& server) {
  return memcached::client::stat_in(server.report("stats"), "skerry_scope") == "ring_node";
}

KeyFile list_keys(Client& source, Scope scope, Progress& progress, Waiter& waiter) {
  KeyFile keys;
  const auto keep = [&](const items::ScannedItem& item, std::string_view key) {
    progress.enter(Progress::Phase::kListing);
    keys.add(key, item.size);
    progress.count_listed();
  };
  const auto on_suspend = std::signal(SIGTSTP, SIG_IGN);  // Ctrl-Z would hang the source.
  const auto list = scope == Scope::kWholeRing ? memcached::blocking::list_ring_keys
                                               : memcached::blocking::list_all_keys;
  list(source, waiter, keep, [&] { progress.enter(Progress::Phase::kCrawlerBusy); });
  std::signal(SIGTSTP, on_suspend);
  keys.rewind();
  return keys;
}

}  // namespace skerry::transfer
