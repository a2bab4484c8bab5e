#include "peers/frontend/admin/reports.hpp"

#include <sys/resource.h>

#include <bit>

#include <fmt/core.h>

#include "peers/common/bytes/escape.hpp"
#include "peers/common/net/address.hpp"
#include "peers/frontend/admin/tally.hpp"
#include "xseg/log.hpp"

namespace frontend::admin {
namespace {

constexpr uint64_t kPageBytes = uint64_t{1} << 20;

// Counts of things that happen in memcached and never in Skerry. Dashboards expect them.
constexpr std::string_view kAlwaysZero =
    "get_flushed listen_disabled_num time_in_listen_disabled_us hash_is_expanding malloc_fails "
    "response_obj_oom read_buf_oom slab_reassign_rescues slab_reassign_chunk_rescues "
    "slab_reassign_evictions_nomem slab_reassign_inline_reclaim slab_reassign_busy_items "
    "slab_reassign_busy_deletes slab_reassign_busy_nomem slab_reassign_running slabs_moved "
    "slab_global_page_pool "
    "lru_crawler_running lru_crawler_starts lru_maintainer_juggles log_worker_dropped "
    "log_worker_written log_watcher_skipped log_watcher_sent log_watchers unexpected_napi_ids "
    "round_robin_fallback lru_bumps_dropped";
// The same, where `stats` has the sum of `stats items`.
constexpr std::string_view kAlwaysZeroOfItems =
    "evicted_active crawler_reclaimed crawler_items_checked lrutail_reflocked moves_to_cold "
    "moves_to_warm moves_within_lru direct_reclaims";

class Report {
 public:
  explicit Report(std::string prefix = {}) : prefix_(std::move(prefix)) {}

  void set_prefix(std::string prefix) { prefix_ = std::move(prefix); }
  void add(std::string_view name, uint64_t number) { add(name, std::to_string(number)); }
  void add(std::string_view name, std::string_view text) {
    const auto fits_a_line = [](unsigned char c) { return c >= ' '; };
    stats_.push_back({prefix_ + std::string(name),
                      text.empty() ? "NULL" : bytes::percent_encoded(text, fits_a_line)});
  }
  void add_switch(std::string_view name, bool is_on) { add(name, is_on ? "yes" : "no"); }
  void add_zeroes(std::string_view names) {
    while (!names.empty()) add(memcached::take_word(names), uint64_t{0});
  }
  void add_counts(const Counts& counts, std::string_view names) {
    while (!names.empty()) {
      const std::string_view name = memcached::take_word(names);
      add(name, counts.at(name));
    }
  }

  AdminReply reply() { return {.kind = AdminReply::Kind::kStats, .stats = std::move(stats_)}; }

 private:
  std::string prefix_;
  std::vector<memcached::Stat> stats_;
};

// Since the port was made, so that a restart does not show.
xseg::Seconds uptime(const xseg::Loop& loop) {
  return loop.now() - std::min(loop.now(), loop.binding().port().since);
}

std::string cpu_seconds(timeval own, uint64_t store_us) {
  const uint64_t total = static_cast<uint64_t>(own.tv_sec * 1'000'000 + own.tv_usec) + store_us;
  return fmt::format("{}.{:06}", total / 1'000'000, total % 1'000'000);
}

std::string describe(const net::Address& address) {
  const bool is_six = address.storage.ss_family == AF_INET6;
  return (address.is_path() ? "unix:" : is_six ? "tcp6:" : "tcp:") + address.text();
}

void add_listeners(Report& report, Context context) {
  context.shared.listeners.for_each([&](const net::ListenerSet::Listener& listener) {
    report.set_prefix(fmt::format("{}:", listener.fd.get()));
    report.add("addr", describe(listener.address));
    report.add("state", "conn_listening");
    report.add("secs_since_last_cmd", uptime(context.loop));
  });
}

struct Sighting {
  int fd;
  net::Address local;
  net::Address remote;
  const char* state;
  xseg::Seconds last_active;
};

// The addresses are taken under the lobby's lock, which keeps the sockets open.
std::vector<Sighting> sight_connections(const Lobby& lobby, int first_fd, size_t most) {
  std::vector<Sighting> seen;
  seen.reserve(most);
  lobby.visit_present(first_fd, most, [&](const Presence& presence) {
    seen.push_back({presence.fd, net::Address::local_of(presence.fd),
                    net::Address::remote_of(presence.fd),
                    presence.state.load(std::memory_order_relaxed),
                    presence.last_active.load(std::memory_order_relaxed)});
  });
  return seen;
}

void add_scope(Report& report, const items::Stats& store) {
  constexpr auto kScopes = std::to_array<std::string_view>({"server", "ring_node", "proxy"});
  report.add("skerry_scope", store["scope"] < kScopes.size() ? kScopes.at(store["scope"]) : "");
  for (const auto& [name, number] : store.all()) {
    if (name.starts_with(items::kOfBackup) || name.starts_with(items::kOfBackends))
      report.add(name, number);
  }
}

void add_tls_settings(Report& report, const Settings& settings) {
  constexpr std::array<uint64_t, 4> kOpenSslModes{0, 1, 3, 7};
  report.add_switch("ssl_enabled", settings.uses_tls);
  report.add("ssl_chain_cert", settings.tls.chain_cert);
  report.add("ssl_key", settings.tls.key);
  report.add("ssl_verify_mode", kOpenSslModes.at(settings.tls.verify_mode));
  report.add("ssl_keyformat", settings.tls.key_is_der ? 2U : 1U);
  report.add("ssl_ciphers", settings.tls.ciphers);
  report.add("ssl_ca_cert", settings.tls.ca_cert);
  report.add_switch("ssl_session_cache", settings.tls.session_cache);
  report.add("ssl_min_version", fmt::format("tlsv1.{}", settings.tls.min_version));
}

}  // namespace

AdminReply general_report(Context context, const items::Stats& store) {
  const Shared& shared = context.shared;
  rusage usage{};
  ::getrusage(RUSAGE_SELF, &usage);
  Report report;
  report.add("pid",
             std::to_string(shared.settings.supervisor_pid != 0 ? shared.settings.supervisor_pid
                                                                : ::getpid()));
  report.add("uptime", uptime(context.loop));
  report.add("time", context.loop.now());
  report.add("version", memcached::kVersion);
  report.add("skerry_version", xseg::version());
  report.add("libevent", "none");
  report.add("pointer_size", 8 * sizeof(void*));
  report.add("rusage_user", cpu_seconds(usage.ru_utime, store["user_us"]));
  report.add("rusage_system", cpu_seconds(usage.ru_stime, store["system_us"]));
  report.add("threads", context.loop.binding().record().profile.threads);
  report.add("max_connections", shared.lobby.limit());
  report.add("curr_connections", shared.lobby.connections());
  report.add("connection_structures", shared.lobby.connections() + shared.listeners.fds().size());
  report.add("accepting_conns", 1U);
  report.add("limit_maxbytes", store["limit_bytes"]);
  report.add("bytes", store["item_bytes"]);
  report.add("curr_items", store["items"]);
  report.add("hash_bytes", store["index_bytes"]);
  report.add("hash_power_level", std::bit_width(store["index_bytes"] / 2 / xseg::kLineBytes));
  if (shared.settings.uses_tls) {
    report.add("time_since_server_cert_refresh", shared.credentials.seconds_since_tls_was_loaded());
  }
  for (const auto& [name, count] : counts_of(context, store)) report.add(name, count);
  add_scope(report, store);
  report.add("slab_reassign_last_busy_status", "none");
  report.add_zeroes(kAlwaysZero);
  report.add_zeroes(kAlwaysZeroOfItems);
  return report.reply();
}

AdminReply settings_report(Context context, const items::Stats& store) {
  constexpr std::array kProtocols{"auto-negotiate", "ascii", "binary"};
  const Settings& settings = context.shared.settings;
  Report report;
  report.add("maxbytes", store["limit_bytes"]);
  report.add("maxconns", settings.max_connections);
  for (const auto& [name, value] : settings.shown) report.add(name, value);
  report.add("verbosity", xseg::verbosity());
  report.add("evictions", store["evicts"] != 0 ? "on" : "off");
  report.add_switch("shutdown_command", settings.allows_shutdown);
  report.add("num_threads", context.loop.binding().record().profile.threads);
  report.add("stat_key_prefix", std::string(1, context.shared.prefixes.delimiter()));
  report.add_switch("detail_enabled", context.shared.prefixes.is_on());
  report.add("reqs_per_event", settings.window);
  report.add_switch("cas_enabled", store["shows_cas"] != 0);
  report.add("binding_protocol", kProtocols.at(static_cast<size_t>(settings.rules.protocol)));
  report.add_switch("auth_enabled_sasl", !settings.sasl_file.empty());
  report.add_switch("auth_enabled_ascii", !settings.auth_file.empty());
  report.add("item_size_max", settings.rules.largest_value);
  report.add_switch("flush_enabled", settings.rules.allows_flush);
  report.add_switch("dump_enabled", settings.allows_dumps);
  report.add("client_flags_size", sizeof(xseg::Command::flags));
  report.add("hash_algorithm", "xxh3");
  report.add("idle_timeout", settings.idle_timeout);
  report.add_switch("track_sizes", context.shared.tracks_sizes);
  report.add_switch("maxconns_fast", true);
  for (const char* absent :
       {"slab_reassign", "lru_maintainer_thread", "lru_segmented", "temp_lru"}) {
    report.add_switch(absent, false);
  }
  report.add_switch("lru_crawler", context.shared.crawls);
  report.add_zeroes(
      "udpport slab_automove lru_crawler_sleep lru_crawler_tocrawl hot_lru_pct warm_lru_pct "
      "hot_max_factor warm_max_factor");
  add_tls_settings(report, settings);
  return report.reply();
}

AdminReply items_report(Context context, const items::Stats& store) {
  Report report(fmt::format("items:{}:", kOnlyClass));
  if (store["items"] == 0) return report.reply();
  const Counts counts = counts_of(context, store);
  report.add("number", store["items"]);
  // As in a memcached whose LRU has no segments, every item is cold.
  report.add("number_cold", store["items"]);
  report.add("hits_to_cold", counts.at("get_hits"));
  report.add_zeroes(
      "number_hot number_warm age_hot age_warm hits_to_hot hits_to_warm hits_to_temp");
  report.add("age", store["oldest_age"]);
  report.add("mem_requested", store["item_bytes"]);
  report.add("evicted", counts.at("evictions"));
  report.add("evicted_time", store["last_evicted_age"]);
  report.add("outofmemory", counts.at("store_no_memory"));
  report.add_counts(counts, "evicted_nonzero reclaimed expired_unfetched evicted_unfetched");
  report.add_zeroes("tailrepairs");
  report.add_zeroes(kAlwaysZeroOfItems);
  return report.reply();
}

// A chunk is an item of the average size, and a page is a MiB.
AdminReply slabs_report(Context context, const items::Stats& store) {
  Report report(fmt::format("{}:", kOnlyClass));
  const uint64_t count = store["items"];
  if (count != 0) {
    const uint64_t chunk = std::max<uint64_t>(store["item_bytes"] / count, 1);
    const uint64_t used = std::min(
        store["item_bytes"] + store["backup_bytes"] + store["index_bytes"], store["limit_bytes"]);
    const uint64_t free_chunks = (store["limit_bytes"] - used) / chunk;
    report.add("chunk_size", chunk);
    report.add("chunks_per_page", std::max<uint64_t>(kPageBytes / chunk, 1));
    report.add("total_pages", store["limit_bytes"] / kPageBytes);
    report.add("total_chunks", count + free_chunks);
    report.add("used_chunks", count);
    report.add("free_chunks", free_chunks);
    report.add_zeroes("free_chunks_end");
    report.add_counts(
        counts_of(context, store),
        "get_hits cmd_set delete_hits incr_hits decr_hits cas_hits cas_badval touch_hits");
  }
  report.set_prefix("");
  report.add("active_slabs", count != 0 ? 1U : 0U);
  report.add("total_malloced", store["memory_bytes"]);
  return report.reply();
}

Errand connections_report(Context context) {
  return [context, first_fd = 0](const xseg::Result*) mutable {
    constexpr size_t kPage = 64;
    const xseg::Seconds now = context.loop.now();
    Report report;
    if (first_fd == 0) add_listeners(report, context);
    const std::vector<Sighting> page = sight_connections(context.shared.lobby, first_fd, kPage);
    for (const Sighting& seen : page) {
      report.set_prefix(fmt::format("{}:", seen.fd));
      report.add("addr", describe(seen.local.is_path() ? seen.local : seen.remote));
      report.add("listen_addr", describe(seen.local));
      report.add("state", seen.state);
      report.add("secs_since_last_cmd", now - std::min(now, seen.last_active));
      first_fd = seen.fd + 1;
    }
    ErrandStep step{report.reply()};
    step.reply.is_partial = page.size() == kPage;
    return step;
  };
}

}  // namespace frontend::admin
