#include "tools/skerry/recipes/recipes.hpp"

#include <filesystem>

#include <fmt/format.h>

#include "peers/common/flash/files.hpp"
#include "peers/common/items/reserves.hpp"
#include "peers/common/items/settings.hpp"
#include "peers/common/storage/settings.hpp"
#include "tools/skerry/warn.hpp"
#include "xseg/binding.hpp"

namespace skerry {
namespace {

// The stop timeout of a peer that writes to a disk as it stops.
constexpr std::chrono::minutes kDiskStopTimeout{30};

// The transport space that a peer needs if each of its threads originates values of this size.
size_t transport_bytes(const Settings& settings, size_t largest_value) {
  const auto threads = settings.number<unsigned>("threads");
  return xseg::transport_bytes_for(threads, largest_value, threads);
}

// A bucket file that an earlier segment left may have another geometry, or belong to a port that
// this segment lacks. A cached flushes as it stops, so one is started and stopped on each file.
void flush_leftover_files(const PeerPlan& cached, const xseg::Segment& segment,
                          const PeerPlan::RunOnce& run_once) {
  for (const std::string& file : segment.directory().dirty_files()) {
    warn("writing out the dirty data that was left in {}", file);
    PeerPlan flusher = cached;
    flusher.program = cached.program.now_on_disk();
    flusher.port = "flush";
    flusher.stop_timeout = kDiskStopTimeout;
    flusher.config.set("segment", segment.directory().name());
    flusher.config.set("next", "filed");
    flusher.config.set("memory-limit", "2");
    flusher.config.set("max-item-size", "1k");
    flusher.config.set("flush-file", file);
    if (run_once(std::move(flusher))) continue;
    throw xseg::Error(
        "the dirty data could not be written out, and is kept. Put the store right and start "
        "again, or give the data up with `xseg destroy --force {}`.",
        segment.directory().name());
  }
}

// Each add_ function returns the port of the peer that it adds.

std::string add_store(Plan& plan) {
  PeerPlan& filed = plan.add("filed", "");
  filed.stop_timeout = kDiskStopTimeout;
  plan.transport_bytes += 2 * transport_bytes(plan.settings, storage::kBytesInFlight);
  plan.spare_bytes = size_t{1} << 20;  // nbd starts with a client of its own.
  plan.summary = "store " + xseg::quoted(plan.settings.text("backing"));
  plan.has_store = filed.takes_dirty_data = true;
  PeerPlan cached("cached");  // Its folder is opened now, before root is given up.
  cached.program.file.reset();
  filed.after_start = std::bind_front(flush_leftover_files, cached);
  return filed.port;
}

std::string add_flash_files(Plan& plan) {
  const Settings& settings = plan.settings;
  uint64_t bytes = 0;
  for (const flash::File& file : flash::files_of(settings)) {
    std::error_code ignored;
    if (file.path == settings.text("memory-file") ||
        std::filesystem::equivalent(file.path, settings.text("memory-file"), ignored))
      throw xseg::UsageError("-e and -o ext_path name the same file. Give each its own.");
    bytes += file.bytes;
  }
  plan.transport_bytes += transport_bytes(
      settings, std::max(storage::kBytesInFlight, settings.number("max-item-size") / 8 * 9));
  plan.summary = fmt::format("{} MiB of flash behind ", bytes >> 20);
  return plan.add("filed", "").port;
}

std::string add_proxy(Plan& plan) {
  const PeerPlan& proxy = plan.add("proxy", "");
  plan.lasting_files.push_back(items::record_file_of(proxy.port));
  const std::vector<std::string> entries = plan.settings.list("backends");
  const auto is_in_dns = [](const std::string& entry) {
    return entry.starts_with("dns+") || entry.starts_with("dnssrv+");
  };
  const std::string servers =
      std::ranges::any_of(entries, is_in_dns)
          ? "the servers in the DNS"
          : fmt::format("{} server{}", entries.size(), entries.size() == 1 ? "" : "s");
  plan.summary =
      fmt::format("proxy to {} with --replicas {}", servers, plan.settings.text("replicas"));
  return proxy.port;
}

WarmStart warm_start_of(const Settings& settings) {
  if (settings.text("warm") == "try") return WarmStart::kTry;
  if (settings.text("warm") == "false" && settings.has("memory-file"))
    throw xseg::UsageError("-e asks for a warm start, and --warm=false for none. Leave out one.");
  return settings.has("warm") || settings.has("memory-file") ? WarmStart::kRequired
                                                             : WarmStart::kOff;
}

std::string add_cache(Plan& plan, const std::string& next) {
  const Settings& settings = plan.settings;
  PeerPlan& cached = plan.add("cached", next);
  const uint64_t mib = settings.number("memory-limit");
  plan.items = {items::file_of(cached.port), mib << 20, warm_start_of(settings),
                settings.text("memory-file"), items::read_reserves(settings)};
  if (plan.items.warm_start != WarmStart::kOff) cached.config.set("persistent");
  if (plan.items.warm_start != WarmStart::kOff || plan.has_store)
    cached.stop_timeout = kDiskStopTimeout;
  if (plan.has_store) {
    plan.summary = fmt::format("{} MiB for items and {} for objects, {}", mib,
                               settings.text("object-memory"), plan.summary);
  } else {
    plan.summary +=
        fmt::format("{}{} MiB", settings.has("backends") ? " and a near cache of " : "", mib);
  }
  return cached.port;
}

void check_cacheless_mode(Plan& plan) {
  const Settings& settings = plan.settings;
  if (settings.has("object-size") && !settings.has("nbd"))
    throw xseg::UsageError(
        "with --no-cache, --object-size needs --nbd. Add that, or leave it out.");
  if (plan.has_store) plan.summary += " with no cache";
  if (!settings.has("memory-limit")) return;
  warn("-m reserves nothing with {}. A cached that is plugged in later takes its own.",
       plan.has_store ? "--no-cache" : "--backends and no --near-cache");
}

std::string add_scripts(Plan& plan, const std::string& next) {
  plan.transport_bytes += transport_bytes(plan.settings, plan.settings.number("max-item-size"));
  return plan.add("scriptd", next).port;
}

std::string add_frontend(Plan& plan, const std::string& next, const ClientAddresses& clients) {
  const Settings& settings = plan.settings;
  plan.transport_bytes += transport_bytes(settings, settings.number("max-item-size"));
  PeerPlan& frontend = plan.add("frontend", next, clients.listen_entries);
  frontend.config.erase("listen");  // `clients` has taken these two into account.
  frontend.config.erase("tcp-port");
  const bool shows_address = clients.is_default || settings.has("listen");
  const std::vector<std::string> addresses = settings.list("listen");
  for (const std::string& line :
       {"tcpport=" + (settings.has("unix-socket") ? "0" : settings.text("port")),
        "inter=" + (shows_address ? fmt::format("{}", fmt::join(addresses, ",")) : ""),
        "domain_socket=" + settings.text("unix-socket"),
        fmt::format("umask={:o}", settings.number("unix-mask")),
        "tcp_backlog=" + settings.text("listen-backlog")}) {
    frontend.config.set("shown", line);
  }
  if (settings.has("enable-sasl")) {
    const char* const path = std::getenv("MEMCACHED_SASL_PWDB");
    if (path == nullptr || *path == '\0') {
      frontend.config.set("sasldb");
    } else {
      frontend.config.set("sasl-file", path);
    }
  }
  return frontend.port;
}

}  // namespace

bool has_cached(const Settings& settings) {
  return settings.has("backends") ? settings.has("near-cache") : !settings.has("no-cache");
}

void follow_recipes(Plan& plan, const ClientAddresses& clients) {
  const Settings& settings = plan.settings;
  std::string next;  // The most upstream port so far. The next peer to be added sends to it.
  if (settings.has("backing")) next = add_store(plan);
  if (settings.has("ext_path")) next = add_flash_files(plan);
  if (settings.has("backends")) next = add_proxy(plan);
  if (has_cached(settings)) {
    next = add_cache(plan, next);
  } else {
    check_cacheless_mode(plan);
  }
  if (settings.has("ring")) next = add_ring(plan, clients);
  const std::string behind_scripts = next;
  if (settings.has("lua") || settings.has("lua-dir")) next = add_scripts(plan, next);
  next = add_frontend(plan, next, clients);
  if (settings.has("nbd")) plan.add("nbd", behind_scripts);
  if (settings.has("http")) plan.add("monitor", next);
  if (settings.has("http-keys") && clients.needs_login)
    warn("--http-keys has no effect: clients need a login, so --http shows no keys");
  plan.sockets.refuse_overlaps();
  plan.open_secret_files();
}

}  // namespace skerry
