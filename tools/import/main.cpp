// skerry-import: copies the items of a live server to another, as `skerry import`.

#include "tools/import/copier.hpp"
#include "tools/transfer/eviction_watch.hpp"
#include "tools/transfer/flags.hpp"
#include "tools/transfer/signal_waiter.hpp"
#include "xseg/log.hpp"

namespace skerry::transfer {
namespace {

// clang-format off
xseg::Manifest manifest() {
  return {
    .summary = "Copies the items of a live memcached or Skerry to another, with their flags and "
               "expiry.\nAn item that the target has is never overwritten.",
    .flags = all_flags(source_flags(), target_flags()),
    .footer = "Exit status: 0 if it finished, 2 if it did but some items failed, 1 if it did not.\n"
              "If it is killed while it copies, flush the target before you run it again."};
}
// clang-format on

// Addresses and pids cannot decide this: a server may have several addresses, and servers in
// containers may share a pid. So check whether one server lists our connection to the other.
bool are_same_server(Client& source, Client& target) {
  if (source.remote_address().text() == target.remote_address().text()) return true;
  if (source.statistic("pid") != target.statistic("pid")) return false;
  const auto serves = [](Client& client, const Client& other) {
    const net::Address local = other.local_address();
    return !local.is_path() &&
           client.report("stats conns").find(":" + local.text() + "\r\n") != std::string::npos;
  };
  return serves(source, target) || serves(target, source);
}

// Checks both servers, and lists the source's keys.
KeyFile check_and_list(const ConnectOptions& from, const ConnectOptions& to, Progress& progress,
                       SignalWaiter& waiter) {
  Client source(from, waiter);
  if (Client target(to, waiter); are_same_server(source, target)) {
    throw xseg::UsageError("--from and --to are the same server");
  }
  if (is_ring_node(source)) {
    xseg::log(xseg::Level::kWarning,
              "the source is one node of a ring, and lists only the keys that it holds. Import "
              "from each of the ring's nodes.");
  }
  return list_keys(source, Scope::kServer, progress, waiter);
}

// Copies the keys, and returns a warning if the target evicted items meanwhile. It makes new
// connections, because a server may close one that was idle while the keys were listed.
std::string copy_all(KeyFile keys, const ConnectOptions& from, const ConnectOptions& to,
                     Progress& progress, SignalWaiter& waiter) {
  progress.enter(Progress::Phase::kCopying);
  Client source(from, waiter);
  Client target(to, waiter);
  const EvictionWatch evictions(target);
  for (Copier copier(source, target, progress); copier.copy_batch(keys);) waiter.check_interrupt();
  return evictions.warning();
}

void import_items(const xseg::Config& config) {
  check_tls_files(config, {"from-tls", "to-tls"});
  const ConnectOptions from = source_of(config);
  const ConnectOptions to = target_of(config);
  Progress progress({"skerry import", "copying", "copied"});
  SignalWaiter waiter(progress, config.duration("timeout"));
  const auto print_summary = [&](std::string more) {
    if (progress[Outcome::kUnconfirmed] != 0) {
      more +=
          "the unconfirmed copies may be outdated, and another import would keep them. "
          "Flush the target before you run it again\n";
    }
    progress.print_summary(stdout, more);
  };
  try {
    print_summary(copy_all(check_and_list(from, to, progress, waiter), from, to, progress, waiter));
  } catch (const xseg::Error&) {
    if (progress.has_begun_copying()) {
      print_summary(progress[Outcome::kUnconfirmed] == 0
                        ? "the import did not finish. It is safe to run it again\n"
                        : "the import did not finish\n");
    }
    throw;
  }
  if (progress[Outcome::kFailed] + progress[Outcome::kUnconfirmed] != 0)
    throw xseg::ExitStatus(kSomeFailed);
}

}  // namespace
}  // namespace skerry::transfer

int main(int argc, char** argv) {
  using namespace skerry::transfer;
  return xseg::run_tool({"skerry import", manifest(), import_items}, argc, argv);
}
