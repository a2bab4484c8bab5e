#include "tools/skerry/config/catalog.hpp"

#include <algorithm>
#include <array>
#include <numeric>
#include <utility>
#include <vector>

#include <fmt/format.h>

#include "peers/common/items/settings.hpp"
#include "peers/common/ring/list.hpp"
#include "peers/common/storage/settings.hpp"
#include "xseg/command_line.hpp"
#include "xseg/limits.hpp"
#include "xtypes/xcache/geometry.hpp"

namespace skerry {
namespace {

using enum Setting::Kind;
using enum Setting::Use;
using xtypes::Geometry;

constexpr uint64_t seconds_in(std::chrono::milliseconds time) {
  return static_cast<uint64_t>(time.count() / 1000);
}
constexpr uint64_t kMonth = seconds_in(xseg::limits::kLongestSpan);

// clang-format off
constexpr auto kCatalog = std::to_array<Setting>({
  {"port", 'p', kPort, kSkerry, "The TCP port (default 11211)", 0, UINT16_MAX},
  {"listen", 'l', kList, kSkerry, "Where to listen: [PREFIX:]HOST[:PORT],... (default 127.0.0.1)"},
  {"unix-socket", 's', kText, kSkerry, "Listen on this Unix socket, and not on TCP"},
  {"unix-mask", 'a', kOctal, kSkerry, "The Unix socket's permissions (default 700)"},
  {"listen-backlog", 'b', kNumber, kSkerry, "Connections waiting to be accepted (default 1024)",
   0, INT32_MAX},
  {"protocol", 'B', kChoice, kFrontend, "auto, ascii or binary (default auto)", 0, 0,
   "auto ascii binary auto-negotiate=auto"},
  {"conn-limit", 'c', kNumber, kFrontend, "The most connections (default 1024)", 1,
   items::kMostConnections},
  {"max-reqs-per-event", 'R', kNumber, kFrontend,
   "Requests that one connection has under way (default and most 256)", 1, INT32_MAX},
  {"memory-limit", 'm', kMebibytes, kCached, "MiB for items and index, reserved (default 64)",
   Geometry::kMinBytes >> 20, INT32_MAX},
  {"max-item-size", 'I', kSize, kItemPeers, "The largest value, such as 512k (default 1m)",
   1024, xseg::limits::kValueBytes},
  {"threads", 't', kNumber, kThreadedPeers, "Threads of each peer (default: half the cores, 1 to 8)",
   1, INT32_MAX},
  {"cpus", 0, kText, kEveryPeer, "CPUs that each peer's threads take in turn, such as 0-3,8"},
  {"numa", 0, kChoice, kEveryPeer, "auto, interleave or off (default auto)", 0, 0,
   "auto interleave off"},
  {"disable-evictions", 'M', kSwitch, kItemHolders, "When memory is full, refuse stores"},
  {"disable-cas", 'C', kSwitch, kItemHolders, "Show every CAS as zero"},
  {"lock-memory", 'k', kSwitch, kEveryPeer, "Keep all memory from being swapped out"},
  {"warm", 0, kSwitchOrChoice, kSkerry,
   "Keep the items across restarts; =try starts cold if they cannot be used", 0, 0, "true try false"},
  {"memory-file", 'e', kText, kSkerry, "The same, with the items in this file"},
  {"request-timeout", 0, kDuration, kFrontend,
   "How long a request may wait for a stalled peer (default 10; 0 is for ever)"},
  {"retire-timeout", 0, kDuration, kFrontend,
   "How long a frontend that was replaced waits for its clients (default 20)"},

  {"backing", 0, kText, kFiled, "Keep items and volumes as files in this folder"},
  {"backing-size", 0, kSize, kFiled, "The most that the folder takes on its disk, such as 20g",
   1 << 20, storage::kLargestStoreBytes},
  {"backing-sync", 0, kChoice, kFiled,
   "What is synced before its reply: items, all or none (default items)", 0, 0, "items all none"},
  {"direct-io", 0, kSwitch, kFiled, "Keep objects out of the kernel's page cache"},
  {"io-engine", 0, kChoice, kFiled, "auto, which is io_uring where allowed, or threads", 0, 0,
   "auto threads"},
  {"no-cache", 0, kSwitch, kSkerry, "Start without cached; one can be plugged in later"},
  {"write-policy", 0, kChoice, kTier,
   "For objects: writethrough, writeback or writearound (default writethrough)", 0, 0,
   "writethrough writeback writearound"},
  {"object-memory", 0, kMebibytes, kTier, "MiB for the buckets of objects, reserved (default 64)",
   0, storage::kLargestPoolMib},
  {"object-size", 0, kSize, kObjectPeers, "The size of an object (default 4m)",
   storage::kSmallestObjectBytes, storage::kLargestObjectBytes},
  {"bucket-size", 0, kSize, kTier, "The unit in which objects are cached (default 4k)",
   storage::kSmallestBucketBytes, storage::kLargestBucketBytes},
  {"max-objects", 0, kNumber, kTier, "Objects cached at one time (default: a 16th of the buckets)",
   1, storage::kMostBuckets},
  {"dirty-age", 0, kDuration, kTier, "The age at which dirty data is flushed (default 5)", 0, kMonth},
  {"dirty-share", 0, kNumber, kTier,
   "Percent of the buckets above which dirty data is flushed (default 50)", 0, 100},
  {"nbd", 0, kText, kSkerry, "Serve the volumes by NBD at HOST[:PORT], or on a Unix socket's path"},
  {"volume", 0, kList, kNbd, "A volume, as NAME:SIZE; repeat for more. The first is the default"},
  {"insecure", 0, kSwitch, kSkerry, "Let --nbd go beyond loopback, or a ring's links have no secret"},

  {"backends", 0, kList, kProxy, "Proxy to these memcached servers: {HOST:PORT|/PATH}[:WEIGHT][ NAME],..."},
  {"replicas", 0, kNumber, kProxy, "How many of them keep each key (default 1)", 1,
   items::kMostReplicas},
  {"hash", 0, kChoice, kProxy, "rendezvous, ketama or ketama-md5 (default rendezvous)", 0, 0,
   "rendezvous ketama ketama-md5"},
  {"hash-tag", 0, kText, kProxy, "Two characters, such as {}, around the part of a key to hash"},
  {"backend-timeout", 0, kDuration, kProxy,
   "The silence after which a server is ejected (default 1)"},
  {"when-down", 0, kChoice, kProxy,
   "What a key gives while all its servers are down: error or miss (default error)", 0, 0,
   "error miss"},
  {"refill-time", 0, kDuration, kProxy,
   "How long a server that returns is refilled as keys are read (default 600)", 0, kMonth},
  {"record-size", 0, kSize, kProxy, "Room for the keys that servers have missed (default 16m)",
   64 << 10, uint64_t{16} << 30},
  {"keep-record", 0, kSwitch, kProxy, "Keep it after a stop, to guard a restart with other servers"},
  {"backend-tls", 0, kSwitch, kProxy, "Speak TLS to the servers"},
  {"backend-ca-cert", 0, kText, kProxy, "The authorities that they are judged by"},
  {"backend-cert", 0, kText, kProxy, "A certificate chain to show to them"},
  {"backend-key", 0, kText, kProxy, "Its key, if that is in another file"},
  {"near-cache", 0, kDuration, kCached, "Keep copies of the servers' items for at most this long",
   0, kMonth},

  {"ring", 0, kText, kReplicator, "Be a node of this ring: file:PATH or etcd://HOST:PORT[,...]/NAME"},
  {"ring-listen", 0, kText, kSkerry, "Where other nodes connect (default 127.0.0.1:7400)"},
  {"advertise", 0, kText, kSkerry, "The HOST[:PORT] that they are told, if that is another"},
  {"client-address", 0, kText, kSkerry, "The HOST:PORT that clients are told (default: from -l and -p)"},
  {"spare", 0, kSwitch, kReplicator, "Join only when a split needs a node"},
  {"join-only", 0, kSwitch, kReplicator, "Refuse to found a ring"},
  {"secret-file", 0, kText, kSkerry, "A secret that all nodes have, to secure their links"},
  {"ring-cert", 0, kText, kSkerry, "Or this node's certificate chain"},
  {"ring-key", 0, kText, kSkerry, "Its key, if that is in another file"},
  {"ring-ca-cert", 0, kText, kSkerry, "The authorities that other nodes are judged by"},
  {"etcd-ca-cert", 0, kText, kReplicator, "Speak TLS to etcd, and judge it by these authorities"},
  {"etcd-cert", 0, kText, kReplicator, "A certificate to show to etcd"},
  {"etcd-key", 0, kText, kReplicator, "Its key, if that is in another file"},
  {"etcd-user", 0, kText, kReplicator, "Log in to etcd as this user"},
  {"etcd-password-file", 0, kText, kReplicator, "With the password in this file"},
  {"lease", 0, kDuration, kReplicator, "The silence after which a node's backup takes over (default 1.2)",
   0, seconds_in(ring::Rules::kLongestLease)},
  {"consistency", 0, kChoice, kReplicator, "Of the ring: strong or eventual (default strong)", 0, 0,
   "strong eventual"},
  {"strong-prefix", 0, kRepeated, kReplicator, "Keys that are strong, whatever the ring is"},
  {"eventual-prefix", 0, kRepeated, kReplicator, "Keys that are eventual; the longest prefix decides"},
  {"max-nodes", 0, kNumber, kReplicator, "Let the ring grow by itself up to this size, and shrink",
   1, ring::List::kMostMembers},
  {"min-nodes", 0, kNumber, kReplicator, "The size that it shrinks to (default 2)", 1,
   ring::List::kMostMembers},
  {"busy-rate", 0, kNumber, kReplicator,
   "Requests a second that make a node too busy (default 200000)", 1, UINT32_MAX},
  {"split-after", 0, kDuration, kReplicator,
   "How long a node is too busy, or evicts what is read, before it splits (default 30)", 0, kMonth},
  {"leave-after", 0, kDuration, kReplicator, "How long it is idle before it leaves (default 600)",
   0, kMonth},
  {"provisioner", 0, kText, kReplicator, "A command that creates and releases nodes"},
  {"provision-timeout", 0, kDuration, kReplicator,
   "How long that, and a new node, may take (default 300)", 0, kMonth},
  {"instance", 0, kText, kReplicator, "For a provisioner: the name that it created this node under"},
  {"dns", 0, kText, kSkerry, "Answer DNS queries for the ring's nodes at HOST[:PORT]"},
  {"dns-name", 0, kText, kDns, "The ring's domain name"},
  {"dns-ns", 0, kText, kDns, "The name servers that it is delegated to (default ns.NAME)"},
  {"dns-ttl", 0, kNumber, kDns, "Seconds for which an answer may be kept (default 2)", 0, 86400},

  {"lua", 0, kSwitch, kSkerry, "Run Lua objects, such as `get quota:addandcheck:NAME`"},
  {"lua-dir", 0, kText, kScriptd, "The same, with a further type or hooks for each .lua file there"},
  {"lua-instructions", 0, kNumber, kScriptd, "The most that one call runs (default 10000000)",
   items::kLeastLuaInstructions, items::kMostLuaInstructions},
  {"lua-memory", 0, kSize, kScriptd, "The most that one call takes (default 32m)",
   items::kLeastLuaMemory, items::kMostLuaMemory},

  {"http", 0, kText, kSkerry, "Serve metrics, health checks and a status page at HOST[:PORT]"},
  {"http-keys", 0, kSwitch, kMonitor, "Show hot keys there to clients beyond loopback too"},

  {"user", 'u', kText, kSkerry, "The user to become, when started as root"},
  {"enable-ssl", 'Z', kSwitch, kFrontend, "Speak TLS; needs -o ssl_chain_cert=FILE"},
  {"auth-file", 'Y', kText, kFrontend, "Require a text login from this file of user:password"},
  {"enable-sasl", 'S', kSwitch, kSkerry, "Require a SASL PLAIN login from $MEMCACHED_SASL_PWDB"},
  {"enable-shutdown", 'A', kSwitch, kFrontend, "Allow the shutdown command"},
  {"disable-flush-all", 'F', kSwitch, kFrontend, "Refuse flush_all"},
  {"disable-dumping", 'X', kSwitch, kFrontend, "Refuse stats cachedump and lru_crawler metadump"},
  {"disable-watch", 'W', kSwitch, kFrontend, "Refuse watch as not allowed"},
  {"prefix-delimiter", 'D', kCharacter, kFrontend, "Count keys by prefix, for stats detail"},

  {"daemon", 'd', kSwitch, kSkerry, "Go to the background once serving"},
  {"pidfile", 'P', kText, kSkerry, "Write the process id to this file"},
  {"logfile", 0, kText, kSkerry, "Append the log to this file, not to standard error"},
  {"verbose", 'v', kCount, kEveryPeer, "Log more; -vv logs each connection", 0, 100},
  {"enable-coredumps", 'r', kSwitch, kSkerry, "Raise the limit on core files"},
  {"name", 0, kText, kSkerry, "The segment's name (default: from the address and port)"},
  {"extended", 'o', kExtended, kSkerry, "Further settings, as NAME[=VALUE],..."},

  {"udp-port", 'U', kNumber, kSkerry, "Only 0: there is no UDP", 0, UINT16_MAX},
  {"slab-growth-factor", 'f', kText, kIgnored, "Accepted, with no effect"},
  {"slab-min-size", 'n', kText, kIgnored, "Accepted, with no effect"},
  {"enable-largepages", 'L', kSwitch, kIgnored, "Accepted: huge pages are always tried"},
  {"napi_ids", 'N', kText, kIgnored, "Accepted, with no effect"},

  {"idle_timeout", 0, kNumber, kFrontend, {}, 0, INT32_MAX},
  {"track_sizes", 0, kSwitch, kFrontend},
  {"ssl_chain_cert", 0, kText, kFrontend},
  {"ssl_key", 0, kText, kFrontend},
  {"ssl_keyformat", 0, kChoice, kFrontend, {}, 0, 0, "PEM DER 1=PEM 2=DER"},
  {"ssl_ca_cert", 0, kText, kFrontend},
  {"ssl_ciphers", 0, kText, kFrontend},
  {"ssl_verify_mode", 0, kNumber, kFrontend, {}, 0, 3},
  {"ssl_min_version", 0, kChoice, kFrontend, {}, 0, 0,
   "0 1 2 3 tlsv1.0=0 tlsv1.1=1 tlsv1.2=2 tlsv1.3=3"},
  {"ssl_session_cache", 0, kSwitch, kFrontend},

  // These tune parts of memcached that Skerry does not have.
  {"modern"}, {"maxconns_fast"}, {"hashpower"}, {"hashexpand"}, {"hash_algorithm"},
  {"tail_repair_time"}, {"lru_crawler"}, {"lru_crawler_sleep"}, {"lru_crawler_tocrawl"},
  {"lru_maintainer"}, {"hot_lru_pct"}, {"warm_lru_pct"}, {"hot_max_factor"}, {"warm_max_factor"},
  {"temporary_ttl"}, {"slab_reassign"}, {"slab_automove"}, {"slab_automove_ratio"},
  {"slab_automove_window"}, {"slab_automove_freeratio"}, {"slab_chunk_max"}, {"slab_sizes"},
  {"chunked_items"}, {"inline_ascii_resp"}, {"read_buf_mem_limit"}, {"resp_obj_mem_limit"},
  {"watcher_logbuf_size"}, {"worker_logbuf_size"}, {"ssl_wbuf_size"}, {"ssl_kernel_tls"},
  {"relaxed_privileges"},
  // These do nothing in memcached either, without ext_path or proxy_config.
  {"ext_page_size"}, {"ext_wbuf_size"}, {"ext_threads"}, {"ext_io_depth"}, {"ext_item_size"},
  {"ext_item_age"}, {"ext_low_ttl"}, {"ext_recache_rate"}, {"ext_compact_under"},
  {"ext_drop_under"}, {"ext_max_sleep"}, {"ext_max_frag"}, {"ext_drop_unread"},
  {"proxy_arg"}, {"proxy_uring"}, {"proxy_memprofile"},

  // modes.cpp refuses or warns of these.
  {"ext_path", 0, kAnything, kSkerry},
  {"proxy_config", 0, kAnything, kSkerry},
  {"sock_cookie_id", 0, kAnything, kSkerry},
  {"drop_privileges", 0, kAnything, kSkerry},
});
// clang-format on

std::string with_dashes(std::string_view name) {
  std::string text(name);
  std::replace(text.begin(), text.end(), '_', '-');
  return text;
}

size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : from) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i < row.size(); ++i) {
      const size_t best =
          std::min({row[i] + 1, row[i - 1] + 1, diagonal + (letter == to[i - 1] ? 0 : 1)});
      diagonal = std::exchange(row[i], best);
    }
  }
  return row.back();
}

}  // namespace

std::span<const Setting> catalog() { return kCatalog; }

const Setting& find_setting(std::string_view name) {
  const std::string wanted = with_dashes(name);
  for (const Setting& setting : kCatalog) {
    if (setting.name.size() == wanted.size() && flag_of(setting) == wanted) return setting;
  }
  throw xseg::UsageError(fmt::format("there is no setting {}. The nearest is {}.",
                                     xseg::quoted(name), nearest_setting(name).name));
}

const Setting& nearest_setting(std::string_view name) {
  const std::string wanted = with_dashes(name.substr(0, 64));
  return *std::ranges::min_element(kCatalog, {}, [&](const Setting& setting) {
    return edit_distance(wanted, flag_of(setting));
  });
}

std::string flag_of(const Setting& setting) { return with_dashes(setting.name); }

}  // namespace skerry
