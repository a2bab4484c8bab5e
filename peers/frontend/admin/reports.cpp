#include "peers/frontend/admin/reports.hpp"

#include <sys/resource.h>

#include <bit>

#include <fmt/core.h>

#include "peers/common/bytes/escape.hpp"
#include "peers/common/memcached/version.hpp"
#include "peers/common/net/address.hpp"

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
// Further such counts, which both `stats` and `stats items` show.
constexpr std::string_view kAlwaysZeroOfItems =
    "evicted_active crawler_reclaimed crawler_items_checked lrutail_reflocked moves_to_cold "
    "moves_to_warm moves_within_lru direct_reclaims";

// Builds a list of stats. An argument called `names` is several names, separated by spaces.
class Report {
 public:
  explicit Report(std::string prefix = {}) : prefix_(std::move(prefix)) {}

  void set_prefix(std::string prefix) { prefix_ = std::move(prefix); }
  void add(std::string_view name, uint64_t number) { add(name, std::to_string(number)); }
  void add(std::string_view name, std::string_view text) {
    const auto fits_a_line = [](unsigned char c) { return c >= ' '; };
    stats_.emplace_back(prefix_ + std::string(name),
                        text.empty() ? "NULL" : bytes::percent_encoded(text, fits_a_line));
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

  AdminStep reply() { return {{.kind = AdminReply::Kind::kStats, .stats = std::move(stats_)}}; }

 private:
  std::string prefix_;
  decltype(AdminReply::stats) stats_;
};

// Uptime counts from when the port was made, so that restarting the frontend does not reset it.
xseg::Seconds uptime(const xseg::Loop& loop) {
  return loop.now() - std::min(loop.now(), loop.binding().port().since);
}

std::string cpu_seconds(timeval own, uint64_t cache_us) {
  const uint64_t total = static_cast<uint64_t>(own.tv_sec * 1'000'000 + own.tv_usec) + cache_us;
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

void add_scope(Report& report, const items::Stats& cache) {
  constexpr auto kScopes = std::to_array<std::string_view>({"server", "ring_node", "proxy"});
  report.add("skerry_scope", cache["scope"] < kScopes.size() ? kScopes.at(cache["scope"]) : "");
  for (const auto& [name, number] : cache.all()) {
    if (name.starts_with(items::kOfBackup) || name.starts_with(items::kOfBackends) ||
        name.starts_with(items::kOfStore)) {
      report.add(name, number);
    }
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

AdminStep general_report(Context context, const items::Stats& cache) {
  const SharedState& shared = context.shared;
  rusage usage{};
  ::getrusage(RUSAGE_SELF, &usage);
  Report report;
  report.add("pid", std::to_string(shared.settings.server_pid()));
  report.add("uptime", uptime(context.loop));
  report.add("time", context.loop.now());
  report.add("version", memcached::kVersion);
  report.add("skerry_version", xseg::version());
  report.add("libevent", "none");
  report.add("pointer_size", 8 * sizeof(void*));
  report.add("rusage_user", cpu_seconds(usage.ru_utime, cache["user_us"]));
  report.add("rusage_system", cpu_seconds(usage.ru_stime, cache["system_us"]));
  report.add("threads", context.loop.binding().record().profile.threads);
  report.add("max_connections", shared.settings.max_connections);
  report.add("curr_connections", shared.registry.count());
  report.add("connection_structures", shared.registry.count() + shared.listeners.fds().size());
  report.add("accepting_conns", 1U);
  report.add("limit_maxbytes", cache["limit_bytes"]);
  report.add("bytes", cache["item_bytes"]);
  report.add("curr_items", cache["items"]);
  report.add("pending_prefixes", cache["pending_prefixes"]);
  report.add("hash_bytes", cache["index_bytes"]);
  report.add("hash_power_level", std::bit_width(cache["index_bytes"] / 2 / xseg::kLineBytes));
  if (shared.settings.uses_tls) {
    report.add("time_since_server_cert_refresh", shared.credentials.seconds_since_tls_was_loaded());
  }
  for (const auto& [name, count] : counts_of(context, cache)) report.add(name, count);
  add_scope(report, cache);
  for (const auto& [name, number] : cache.all()) {
    if (name.find("extstore") != std::string::npos) report.add(name, number);
  }
  report.add("slab_reassign_last_busy_status", "none");
  report.add_zeroes(kAlwaysZero);
  report.add_zeroes(kAlwaysZeroOfItems);
  return report.reply();
}

AdminStep settings_report(Context context, const items::Stats& cache) {
  const Settings& settings = context.shared.settings;
  Report report;
  report.add("maxbytes", cache["limit_bytes"]);
  report.add("maxconns", settings.max_connections);
  for (const auto& [name, value] : settings.shown) report.add(name, value);
  report.add("verbosity", xseg::verbosity());
  report.add("evictions", cache["evicts"] != 0 ? "on" : "off");
  report.add_switch("shutdown_command", settings.allows_shutdown);
  report.add("num_threads", context.loop.binding().record().profile.threads);
  report.add("stat_key_prefix", std::string(1, context.shared.prefixes.delimiter()));
  report.add_switch("detail_enabled", context.shared.prefixes.is_on());
  report.add("reqs_per_event", settings.window);
  report.add_switch("cas_enabled", cache["shows_cas"] != 0);
  const net::Dialect dialect = settings.codec.dialect;
  const char* const fixed = dialect == net::Dialect::kAscii ? "ascii" : "binary";
  report.add("binding_protocol", dialect == net::Dialect::kNegotiating ? "auto-negotiate" : fixed);
  report.add_switch("auth_enabled_sasl", !settings.sasl_file.empty());
  report.add_switch("auth_enabled_ascii", !settings.auth_file.empty());
  report.add("item_size_max", settings.codec.largest_value);
  report.add_switch("flush_enabled", settings.codec.allows_flush);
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
  report.add_switch("lru_crawler", context.shared.is_crawler_enabled);
  report.add_zeroes(
      "udpport slab_automove lru_crawler_sleep lru_crawler_tocrawl hot_lru_pct warm_lru_pct "
      "hot_max_factor warm_max_factor");
  add_tls_settings(report, settings);
  return report.reply();
}

AdminStep items_report(Context context, const items::Stats& cache) {
  Report report(fmt::format("items:{}:", kOnlyClass));
  if (cache["items"] == 0) return report.reply();
  const Counts counts = counts_of(context, cache);
  report.add("number", cache["items"]);
  // Every item counts as cold, as in a memcached whose LRU is not segmented.
  report.add("number_cold", cache["items"]);
  report.add("hits_to_cold", counts.at("get_hits"));
  report.add_zeroes(
      "number_hot number_warm age_hot age_warm hits_to_hot hits_to_warm hits_to_temp");
  report.add("age", cache["oldest_age"]);
  report.add("mem_requested", cache["item_bytes"]);
  report.add("evicted", counts.at("evictions"));
  report.add("evicted_time", cache["last_evicted_age"]);
  report.add("outofmemory", counts.at("store_no_memory"));
  report.add_counts(counts, "evicted_nonzero reclaimed expired_unfetched evicted_unfetched");
  report.add_zeroes("tailrepairs");
  report.add_zeroes(kAlwaysZeroOfItems);
  return report.reply();
}

// A chunk is an item of the average size, and a page is a MiB.
AdminStep slabs_report(Context context, const items::Stats& cache) {
  Report report(fmt::format("{}:", kOnlyClass));
  const uint64_t count = cache["items"];
  if (count != 0) {
    const uint64_t chunk = std::max<uint64_t>(cache["item_bytes"] / count, 1);
    const uint64_t used = std::min(
        cache["item_bytes"] + cache["backup_bytes"] + cache["index_bytes"], cache["limit_bytes"]);
    const uint64_t free_chunks = (cache["limit_bytes"] - used) / chunk;
    report.add("chunk_size", chunk);
    report.add("chunks_per_page", std::max<uint64_t>(kPageBytes / chunk, 1));
    report.add("total_pages", cache["limit_bytes"] / kPageBytes);
    report.add("total_chunks", count + free_chunks);
    report.add("used_chunks", count);
    report.add("free_chunks", free_chunks);
    report.add_zeroes("free_chunks_end");
    report.add_counts(
        counts_of(context, cache),
        "get_hits cmd_set delete_hits incr_hits decr_hits cas_hits cas_badval touch_hits");
  }
  report.set_prefix("");
  report.add("active_slabs", count != 0 ? 1U : 0U);
  report.add("total_malloced", cache["memory_bytes"]);
  return report.reply();
}

AdminStep connections_report(Context context, int first_fd) {
  constexpr size_t kPage = 64;
  const xseg::Seconds now = context.loop.now();
  Report report;
  if (first_fd == 0) add_listeners(report, context);
  size_t count = 0;
  context.shared.registry.for_each(first_fd, kPage, [&](const ConnectionInfo& info) {
    const net::Address local = net::Address::local_of(info.fd);
    report.set_prefix(fmt::format("{}:", info.fd));
    report.add("addr", describe(local.is_path() ? local : net::Address::remote_of(info.fd)));
    report.add("listen_addr", describe(local));
    report.add("state", info.state.load());
    report.add("secs_since_last_cmd", now - std::min(now, info.last_active.load()));
    first_fd = info.fd + 1;
    ++count;
  });
  AdminStep step = report.reply();
  step.reply.is_partial = count == kPage;
  if (step.reply.is_partial)
    step.next = [=](const xseg::Result&) { return connections_report(context, first_fd); };
  return step;
}

}  // namespace frontend::admin
