#include "tools/transfer/key_list.hpp"

#include <csignal>

namespace skerry::transfer {

bool is_ring_node(Client& server) {
  return memcached::client::stat_in(server.report("stats"), "skerry_scope") == "ring_node";
}

void visit_keys(Client& source, Scope scope, Waiter& waiter,
                const memcached::blocking::KeyVisitor& visit,
                const std::function<void()>& on_busy) {
  // Ctrl-Z would hang the source.
  struct NoSuspend {
    ~NoSuspend() { std::signal(SIGTSTP, before); }

    sighandler_t before = std::signal(SIGTSTP, SIG_IGN);
  } const no_suspend;
  const auto list = scope == Scope::kWholeRing ? memcached::blocking::list_ring_keys
                                               : memcached::blocking::list_all_keys;
  list(source, waiter, visit, on_busy);
}

KeyFile list_keys(Client& source, Scope scope, Progress& progress, Waiter& waiter) {
  KeyFile keys;
  const auto keep = [&](const items::ScannedItem& item, std::string_view key) {
    progress.enter(Progress::Phase::kListing);
    keys.add(key, item.size);
    progress.count_listed();
  };
  visit_keys(source, scope, waiter, keep, [&] { progress.enter(Progress::Phase::kCrawlerBusy); });
  keys.rewind();
  return keys;
}

}  // namespace skerry::transfer
