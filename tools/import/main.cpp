// skerry-import: copies the items of a live server to another, as `skerry import`.

#include <csignal>

#include <fmt/format.h>

#include "peers/common/memcached/blocking/listing.hpp"
#include "peers/common/memcached/client/replies.hpp"
#include "peers/common/net/listen_entries.hpp"
#include "tools/import/copier.hpp"
#include "tools/import/signal_waiter.hpp"
#include "xseg/log.hpp"
#include "xseg/settings/flags.hpp"

namespace skerry::importer {
namespace {

using memcached::blocking::ConnectOptions;

constexpr int kSomeFailed = 2;

// clang-format off
xseg::Manifest manifest() {
  using namespace xseg::types;
  return {
    .summary = "Copies the items of a live memcached or Skerry to another, with their flags and "
               "expiry.\nAn item that the target has is never overwritten.",
    .flags = {
      {"--from", text("HOST:PORT"), kRequired, "The source, or the path of its socket."},
      {"--from-tls", kSwitch, "", "Reaches the source over TLS."},
      {"--from-login", kFile, "", "Holds user:password, for the source's -Y."},
      {"--to", text("HOST:PORT"), kRequired, "The target, or the path of its socket."},
      {"--to-tls", kSwitch, "", "Reaches the target over TLS."},
      {"--to-login", kFile, "", "Holds user:password, for the target's -Y."},
      {"--tls-ca", kFile, "(the system's)", "The authorities to trust."},
      {"--tls-cert", kFile, "", "A certificate to present."},
      {"--tls-key", kFile, "", "Its key, if that is in another file.", {.needs = {"tls-cert"}}},
      {"--timeout", duration(1ms, 24h), "30", "How long a server may be silent, or its crawler busy."}},
    .footer = "Exit status: 0 if it finished, 2 if it did but some items failed, 1 if it did not.\n"
              "If it is killed while it copies, flush the target before you run it again."};
}
// clang-format on

// Reads the flags of one server. `side` is "from" or "to".
ConnectOptions options_of(const xseg::Config& config, const std::string& side,
                          std::string_view role) {
  const std::string address = config.text(side);
  ConnectOptions options;
  options.name = fmt::format("the {} {}", role, xseg::quoted(address));
  if (address.find('/') != std::string::npos) {
    options.addresses = {net::Address::of_path(address)};
    options.host = "localhost";
  } else {
    options.host = net::Address::split(address, net::kDefaultPort).first;
    if (options.host.empty()) throw xseg::UsageError(options.name + " names no host");
    options.addresses = net::Address::resolve(address, net::kDefaultPort);
  }
  security::TlsSettings tls;
  tls.ca_cert = config.text("tls-ca");
  tls.chain_cert = config.text("tls-cert");
  tls.key = config.text("tls-key");
  if (config.has(side + "-tls")) options.tls = security::TlsContext::for_client(tls, {});
  if (config.has(side + "-login"))
    options.login = security::SecretFiles().read_login(config.text(side + "-login"));
  return options;
}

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

// Checks both servers, and reads the source's whole list of keys at full speed.
KeyFile list_keys(const ConnectOptions& from, const ConnectOptions& to, Progress& progress,
                  SignalWaiter& waiter) {
  Client source(from, waiter);
  if (Client target(to, waiter); are_same_server(source, target)) {
    throw xseg::UsageError("--from and --to are the same server");
  }
  if (memcached::client::stat_in(source.report("stats"), "skerry_scope") == "ring_node") {
    xseg::log(xseg::Level::kWarning,
              "the source is one node of a ring, and lists only the keys that it holds. Import "
              "from each of the ring's nodes.");
  }
  KeyFile keys;
  const auto keep = [&](const items::ScannedItem& item, std::string_view key) {
    progress.enter(Progress::Phase::kListing);
    keys.add(key, item.size);
    progress.count_listed();
  };
  const auto on_suspend = std::signal(SIGTSTP, SIG_IGN);  // Ctrl-Z would hang the source.
  list_all_keys(source, waiter, keep, [&] { progress.enter(Progress::Phase::kCrawlerBusy); });
  std::signal(SIGTSTP, on_suspend);
  keys.rewind();
  return keys;
}

// Copies the keys, and returns how many items the target evicted meanwhile. It makes new
// connections, because a server may close one that was idle while the keys were listed.
uint64_t copy_all(KeyFile keys, const ConnectOptions& from, const ConnectOptions& to,
                  Progress& progress, SignalWaiter& waiter) {
  progress.enter(Progress::Phase::kCopying);
  Client source(from, waiter);
  Client target(to, waiter);
  const auto evictions = [&] {
    return target.statistic("evictions") + target.statistic("backend_evictions");
  };
  const uint64_t before = evictions();
  for (Copier copier(source, target, progress); copier.copy_batch(keys);) waiter.check_interrupt();
  return std::max(evictions(), before) - before;
}

void import_items(const xseg::Config& config) {
  const bool has_tls_files = config.has("tls-ca") || config.has("tls-cert");
  if (has_tls_files && !config.has("from-tls") && !config.has("to-tls"))
    throw xseg::UsageError("--tls-ca and --tls-cert need --from-tls or --to-tls");
  const ConnectOptions from = options_of(config, "from", "source");
  const ConnectOptions to = options_of(config, "to", "target");
  Progress progress;
  SignalWaiter waiter(progress, config.duration("timeout"));
  const auto print_summary = [&](std::string more) {
    if (progress[Outcome::kUnconfirmed] != 0) {
      more +=
          "the unconfirmed copies may be outdated, and another import would keep them. "
          "Flush the target before you run it again\n";
    }
    progress.erase();
    std::fputs((progress.summary() + more).c_str(), stdout);
    std::fflush(stdout);
  };
  try {
    const uint64_t evictions =
        copy_all(list_keys(from, to, progress, waiter), from, to, progress, waiter);
    print_summary(evictions == 0
                      ? ""
                      : fmt::format("the target evicted {} items meanwhile, so it may lack some\n",
                                    evictions));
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
}  // namespace skerry::importer

int main(int argc, char** argv) {
  using namespace skerry::importer;
  return xseg::run_tool({"skerry import", manifest(), import_items}, argc, argv);
}
