#include "tools/skerry/config/catalog.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "peers/common/items/settings.hpp"
#include "peers/common/net/listen_entries.hpp"
#include "tools/skerry/config/peer_manifests.hpp"
#include "xseg/settings/flags.hpp"
#include "xseg/settings/peer_flags.hpp"

namespace skerry {
namespace {

constexpr const char* kLackingGroup = "Features that Skerry lacks";

// clang-format off
// The settings that the supervisor acts on itself.
xseg::Manifest own_manifest() {
  using namespace xseg::types;
  const xseg::SettingDetails local{.is_local = true};
  const xseg::SettingDetails warm{.conflicts = {
    {"nbd", "a volume needs --backing, whose store may change while its cache is down"},
    {"ring", "a node that comes back is refilled, since its items have changed meanwhile"},
    {"backends", items::kServersDecide},
    {"backing", "the store keeps the items, and may change while its cache is down"}}};
  return {
    .groups = {
      {"Listening", {}, {
        {"-s --unix-socket", text("PATH"), "", "Listens on this Unix socket, and not on TCP.",
         {.conflicts = {{"ring", "a node has to have an address for its clients"}}}},
        {"-a --unix-mask", {Kind::kOctal, "MODE"}, "700",
         "The permissions of that socket, and of one for --nbd, in octal."},
        {"-b --listen-backlog", number(0, INT32_MAX), std::to_string(net::kDefaultBacklog),
         "The connections that may wait to be accepted."}}},
      {"Memory and threads", {}, {
        {"--warm", {Kind::kSwitchOrChoice, "", 0, 0, {"true", "try", "false"}}, "", "The items "
         "outlive the server, in /dev/shm. With --warm=try, items that cannot be used are dropped "
         "rather than refused.", warm},
        {"-e --memory-file", kFile, "", "The items outlive the server, in this file.", warm}}},
      {"The process", {}, {
        xseg::user_setting(),
        {"-d --daemon", kSwitch, "", "Returns once the server is ready, or with the reason that it "
         "is not. The log is dropped, unless there is -v or --logfile.", local},
        {"-P --pidfile", kFile, "", "Holds the process id.", local},
        {"--logfile", kFile, "(standard error)", "The log is appended there.", local},
        {"-r --enable-coredumps", kSwitch, "", "Raises the limit on core files."},
        {"--name", text("NAME"), "(from the address, port and network namespace)",
         "The segment's name.", local},
        {"-o --extended", text("NAME[=VALUE],..."), "", "Further settings, by their long names."}}},
      {"TLS and logins", {}, {
        {"-S --enable-sasl", kSwitch, "",
         "Requires a SASL PLAIN login, by the file that MEMCACHED_SASL_PWDB names, or else by "
         "a Cyrus sasldb."}}},
      {kLackingGroup, {}, {
        {"-U --udp-port", number(0, UINT16_MAX), "", "There is no UDP, so only 0 is accepted, "
         "unless there is -s, which turns UDP off in memcached too."},
        {"-o proxy_config", {Kind::kAnything}, "", "Refused: there is no Lua proxy. See --backends."},
        {"-o sock_cookie_id", {Kind::kAnything}, "", "Refused unless it is 0: sockets get no marks."},
        {"-o drop_privileges", {Kind::kAnything}, "", "Ignored: Skerry installs no seccomp filter."}}}},
    .flags = {
      {"--config", kFile, "", "Reads settings from TOML or a memcached.conf. A flag wins over the "
       "file, and replaces a list there whole.", local},
      {"--check-config", kSwitch, "", "Checks flags, file, certificates, passwords and scripts, and "
       "exits without touching a port or a segment.", local},
      {"-i --license", kSwitch, "", "Names the libraries in use, with their licenses."}}};
}

xseg::Group ignored_settings() {
  using namespace xseg::types;
  xseg::Group group{std::string(kIgnoredGroup), {}, {
    {"-f --slab-growth-factor", text("N"), "", "Skerry's slabs have no size classes."},
    {"-n --slab-min-size", text("N"), "", "Skerry's slabs have no size classes."},
    {"-L --enable-largepages", kSwitch, "", "Huge pages are always tried."},
    {"-N --napi_ids", text("N"), "", "Connections go to the threads in turn."}}};
  for (const char* const name : {
      // These tune parts of memcached that Skerry does not have.
      "modern", "maxconns_fast", "hashpower", "hashexpand", "hash_algorithm", "tail_repair_time",
      "lru_crawler", "lru_crawler_sleep", "lru_crawler_tocrawl", "lru_maintainer", "hot_lru_pct",
      "warm_lru_pct", "hot_max_factor", "warm_max_factor", "temporary_ttl", "slab_reassign",
      "slab_automove", "slab_automove_ratio", "slab_automove_window", "slab_automove_freeratio",
      "slab_chunk_max", "slab_sizes", "chunked_items", "inline_ascii_resp", "read_buf_mem_limit",
      "resp_obj_mem_limit", "watcher_logbuf_size", "worker_logbuf_size", "ssl_wbuf_size",
      "ssl_kernel_tls", "relaxed_privileges",
      // These tune extstore, where the flash tier decides by itself.
      "ext_page_size", "ext_wbuf_size", "ext_threads", "ext_io_depth", "ext_item_age",
      "ext_low_ttl", "ext_recache_rate", "ext_compact_under", "ext_drop_under", "ext_max_sleep",
      "ext_max_frag", "ext_drop_unread",
      // These do nothing in memcached either, without proxy_config.
      "proxy_arg", "proxy_uring", "proxy_memprofile"}) {
    group.settings.emplace_back(std::string("-o ") + name, xseg::ValueType{Kind::kAnything}, "", "");
  }
  for (xseg::Setting& setting : group.settings) {
    setting.is_local = true;
    setting.reload = xseg::Reload::kNothing;
  }
  return group;
}
// clang-format on

// A peer that is started by hand always runs. Under `skerry` it runs only if a setting turns it
// on, so none of its settings is required, and its socket has no address until one is given.
void offer(xseg::Manifest& all, const xseg::Manifest& part) {
  for (xseg::Group group : part.groups) {
    for (xseg::Setting& setting : group.settings) {
      setting = setting.as_in_skerry();
      setting.enabled_by = group.enabled_by;
      const bool is_optional_socket = setting.is_socket() && !group.enabled_by.empty();
      if (is_optional_socket) setting.type.kind = xseg::ValueType::Kind::kText;
      if (is_optional_socket || setting.default_value == xseg::types::kRequired)
        setting.default_value.clear();
    }
    all.add(group);
  }
}

xseg::Manifest merged_manifest() {
  xseg::Manifest own = own_manifest();
  // `skerry` cannot replace itself.
  for (xseg::Group& group : own.groups) {
    for (xseg::Setting& setting : group.settings) {
      const bool has_effect = group.title != kLackingGroup && setting.name != "extended";
      setting.reload = has_effect ? xseg::Reload::kRestart : xseg::Reload::kNothing;
    }
  }
  xseg::Manifest all{.flags = own.flags};
  std::ranges::copy(xseg::help_and_version_flags(), std::back_inserter(all.flags));
  for (xseg::Setting& flag : all.flags) flag.reload = xseg::Reload::kNothing;
  // The order of the help. A group that is not named here comes after these.
  for (const char* const title :
       {"Listening", "Memory and threads", "The process", "Commands", "TLS and logins",
        "Monitoring", "The flash tier", "Storage", "The block cache", "Volumes", "The proxy",
        "The near cache", "A ring", "Links between nodes", "Growing and shrinking",
        "Proxies and rings"}) {
    all.add({title});
  }
  for (const auto& [kind, manifest] : peer_manifests()) offer(all, manifest);
  offer(all, xseg::with_peer_flags({}));
  offer(all, own);
  all.add(ignored_settings());
  return all;
}

}  // namespace

const std::shared_ptr<const xseg::Manifest>& catalog() {
  static const auto manifest = std::make_shared<const xseg::Manifest>(merged_manifest());
  return manifest;
}

const xseg::Setting& find_setting(std::string_view name) {
  if (const xseg::Setting* const setting = catalog()->find(name)) return *setting;
  const xseg::Setting* const nearest = catalog()->nearest(name);
  throw xseg::UsageError("there is no setting {}. {}.", xseg::quoted(name),
                         nearest != nullptr ? "The nearest is " + nearest->name : "See --help");
}

}  // namespace skerry
