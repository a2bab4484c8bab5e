#include "tools/skerry/plan.hpp"

#include <fcntl.h>

#include <fmt/core.h>

#include "peers/common/items/settings.hpp"
#include "peers/common/storage/settings.hpp"
#include "tools/skerry/ring/local_secret.hpp"
#include "tools/skerry/ring/survey.hpp"
#include "xseg/binding.hpp"

namespace skerry {
namespace {

// For a peer that waits for a disk as it stops.
constexpr std::chrono::minutes kTimeForDisk{30};

std::vector<std::string> arguments_of(const std::string& kind, Setting::Use use,
                                      const Settings& settings) {
  std::vector<std::string> arguments = settings.flags_for(use);
  arguments.push_back("--segment=" + settings.text("name"));
  arguments.push_back("--port=" + kind);
  arguments.emplace_back("--supervised");
  return arguments;
}

PeerPlan plan_peer(const std::string& kind, Setting::Use use, const Settings& settings) {
  return {kind, Executable::beside_skerry("skerry-" + kind), arguments_of(kind, use, settings)};
}

void append(std::vector<std::string>& arguments, const std::vector<std::string>& more) {
  arguments.insert(arguments.end(), more.begin(), more.end());
}

Warmth warmth_of(const Settings& settings) {
  if (settings.text("warm") == "try") return Warmth::kTry;
  if (settings.text("warm") == "false" && settings.has("memory-file")) {
    throw xseg::UsageError("-e asks for a warm start, and --warm=false for none. Leave out one.");
  }
  return settings.is_on("warm") || settings.has("memory-file") ? Warmth::kWarm : Warmth::kCold;
}

std::string sasl_file(const Settings& settings) {
  if (!settings.is_on("enable-sasl")) return {};
  const char* const path = std::getenv("MEMCACHED_SASL_PWDB");
  if (path != nullptr && *path != '\0') return path;
  throw xseg::UsageError(
      "-S needs MEMCACHED_SASL_PWDB to name a file of user:password lines. Set that variable.");
}

// `opened` are the flags that name the files which were opened for the replicator.
PeerPlan plan_list_reader(const PeerPlan& replicator, const std::vector<std::string>& opened) {
  PeerPlan reader{"", Executable::beside_skerry("skerry-ring"), {"list"}, replicator.inherited};
  std::ranges::copy_if(replicator.arguments, std::back_inserter(reader.arguments),
                       [](const std::string& flag) {
                         return flag.starts_with("--ring=") || flag.starts_with("--etcd-");
                       });
  append(reader.arguments, opened);
  return reader;
}

}  // namespace

bool has_cached(const Settings& settings) {
  return settings.has("backends") ? settings.has("near-cache") : !settings.is_on("no-cache");
}

bool needs_login(const Settings& settings, const Sockets& sockets) {
  return settings.has("auth-file") || settings.is_on("enable-sasl") ||
         sockets.requires_certificates();
}

Plan::Plan(const Settings& settings, const Sockets& sockets,
           const std::function<Settings()>& reread)
    : segment(settings.text("name")) {
  const auto threads = static_cast<unsigned>(settings.number("threads", 1));
  const size_t for_clients = xseg::transport_bytes_for(
      threads, settings.number("max-item-size", items::kDefaultLargestValue), threads);
  transport_bytes = for_clients;
  if (settings.has("backing")) {
    add_store(settings);
    transport_bytes += 2 * xseg::transport_bytes_for(threads, storage::kBytesInFlight, threads);
  }
  if (settings.has("backends")) add_proxy(settings, reread);
  if (has_cached(settings)) add_cached(settings);
  if (settings.has("ring")) add_ring(settings, sockets);
  const std::string next = "--next=" + (ring ? ring->port : peers.back().port);
  const bool has_scripts = settings.is_on("lua") || settings.has("lua-dir");
  if (has_scripts) {
    peers.push_back(plan_peer("scriptd", Setting::Use::kScriptd, settings));
    peers.back().arguments.push_back(next);
    transport_bytes += for_clients;
  }
  add_frontend(settings, sockets, has_scripts ? "--next=scriptd" : next);
  if (settings.has("nbd")) {
    peers.push_back(plan_peer("nbd", Setting::Use::kNbd, settings));
    peers.back().arguments.push_back(next);
  }
  if (settings.has("http")) {
    peers.push_back(plan_peer("monitor", Setting::Use::kMonitor, settings));
    peers.back().arguments.emplace_back("--next=frontend");
  }
}

void Plan::add_store(const Settings& settings) {
  peers.push_back(plan_peer("filed", Setting::Use::kFiled, settings));
  peers.back().time_to_stop = kTimeForDisk;
  flusher = {.port = "flush",
             .program = Executable::beside_skerry("skerry-cached"),
             .arguments = {"--segment=" + segment, "--port=flush", "--next=filed",
                           "--memory-limit=2", "--max-item-size=1024"},
             .time_to_stop = kTimeForDisk};
}

void Plan::add_proxy(const Settings& settings, const std::function<Settings()>& reread) {
  PeerPlan proxy = plan_peer("proxy", Setting::Use::kProxy, settings);
  const std::vector<std::string> opened =
      open_secrets(proxy, {settings.text("backend-ca-cert"), settings.text("backend-cert"),
                           settings.text("backend-key")});
  append(proxy.arguments, opened);
  proxy.reread = [renewed = settings, reread, opened]() mutable {
    renewed.renew(Setting::Use::kProxy, reread());
    std::vector<std::string> arguments = arguments_of("proxy", Setting::Use::kProxy, renewed);
    append(arguments, opened);
    return arguments;
  };
  lasting_files.push_back(items::record_file_of(proxy.port));
  peers.push_back(std::move(proxy));
}

void Plan::add_cached(const Settings& settings) {
  PeerPlan cached = plan_peer("cached", Setting::Use::kCached, settings);
  cached.flag_to_start_empty = "--start-empty";
  items = {items::file_of(cached.port),
           settings.number("memory-limit", items::kDefaultMemoryMib) << 20, warmth_of(settings),
           settings.text("memory-file")};
  if (items.warmth != Warmth::kCold) cached.arguments.emplace_back("--persistent");
  if (items.warmth != Warmth::kCold || flusher) cached.time_to_stop = kTimeForDisk;
  if (!peers.empty()) {
    append(cached.arguments, settings.flags_for(Setting::Use::kTier));
    cached.arguments.push_back("--next=" + peers.back().port);
  }
  peers.push_back(std::move(cached));
}

// They stop in the opposite order, so the bridge can drain its links through the replicator.
void Plan::add_ring(const Settings& settings, const Sockets& sockets) {
  if (settings.number("max-item-size", 0) > ring::Rules::kLargestValue)
    throw xseg::UsageError("a ring takes -I up to " + xseg::size_text(ring::Rules::kLargestValue));
  peers.back().must_keep_state = true;
  PeerPlan replicator = plan_peer("replicator", Setting::Use::kReplicator, settings);
  append(
      replicator.arguments,
      {"--next=" + peers.back().port, "--advertise=" + sockets.ring_address(),
       "--client-address=" + sockets.client_address(), fmt::format("--supervisor={}", ::getpid())});
  const std::vector<std::string> opened = open_secrets(
      replicator,
      {settings.text("etcd-password-file"), settings.text("etcd-cert"), settings.text("etcd-key")});
  append(replicator.arguments, opened);
  if (settings.has("provisioner")) {
    for (const std::string& flag : settings.flags_except(
             {"port", "listen", "name", "ring-listen", "advertise", "client-address", "dns",
              "dns-name", "dns-ns", "dns-ttl", "spare", "instance", "http", "http-keys", "daemon",
              "pidfile", "logfile", "threads", "cpus"})) {
      replicator.arguments.push_back("--node-flag=" + flag);
    }
    // A new node gets no -l, so "mtls:" there would not make it ask for certificates.
    if (sockets.requires_certificates() && settings.number("ssl_verify_mode", 0) < 2)
      replicator.arguments.emplace_back("--node-flag=--extended=ssl_verify_mode=2");
  }
  const std::string next = "--next=" + replicator.port;

  PeerPlan bridge = plan_peer("synapsed", Setting::Use::kBridge, settings);
  bridge.can_take_over = false;
  const LinkSecurity security{settings.text("secret-file"), settings.text("ring-cert"),
                              settings.text("ring-key"), settings.text("ring-ca-cert"),
                              settings.is_on("insecure")};
  std::vector<std::string> secured = security.flags();
  append(secured, open_secrets(bridge, {security.secret_file, security.cert, security.key,
                                        security.ca_cert}));
  ring = {replicator.port,
          sockets.ring_address(),
          settings.text("ring"),
          plan_list_reader(replicator, opened),
          {bridge.port, bridge.program, secured, bridge.inherited},
          security.flags().empty() && needs_login(settings, sockets)};
  append(bridge.arguments, secured);
  // A parcel is a little larger than the largest value in it.
  const size_t largest = std::max(settings.number("max-item-size", 0), size_t{4} << 20);
  append(bridge.arguments,
         {next, "--name=" + ring->address,
          fmt::format("--max-item-size={}", std::min(2 * largest, xseg::limits::kValueBytes))});
  transport_bytes += 2 * xseg::transport_bytes_for(1, largest, 2);

  peers.push_back(std::move(replicator));
  peers.push_back(std::move(bridge));
  if (!settings.has("dns")) return;
  peers.push_back(plan_peer("dns", Setting::Use::kDns, settings));
  peers.back().arguments.push_back(next);
}

void Plan::add_frontend(const Settings& settings, const Sockets& sockets, const std::string& next) {
  PeerPlan frontend = plan_peer("frontend", Setting::Use::kFrontend, settings);
  frontend.arguments.push_back(next);
  frontend.arguments.push_back(fmt::format("--supervisor={}", ::getpid()));
  for (const auto& [name, value] : sockets.shown())
    frontend.arguments.push_back(fmt::format("--shown={}={}", name, value));
  const std::string sasl = sasl_file(settings);
  if (!sasl.empty()) frontend.arguments.push_back("--sasl-file=" + sasl);
  append(frontend.arguments,
         open_secrets(frontend, {sasl, settings.text("auth-file"), settings.text("ssl_chain_cert"),
                                 settings.text("ssl_key"), settings.text("ssl_ca_cert")}));
  peers.push_back(std::move(frontend));
}

std::vector<std::string> Plan::open_secrets(PeerPlan& peer, const std::vector<std::string>& paths) {
  std::vector<std::string> flags;
  for (const std::string& path : paths) {
    xseg::Fd fd(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY));
    if (!fd) continue;  // If it is needed, the peer says why it cannot be read.
    flags.push_back(fmt::format("--opened={}={}", fd.get(), path));
    peer.inherited.push_back(fd.get());
    secret_files.push_back(std::move(fd));
  }
  return flags;
}

void Plan::pass_on(const Sockets& sockets) {
  const auto pass = [](PeerPlan& to, std::string_view flag, const net::Listener& listener,
                       const std::string& prefixes = {}) {
    to.arguments.push_back(fmt::format("{}={}{}", flag, prefixes, listener.fd()));
    to.inherited.push_back(listener.fd());
  };
  for (const auto& [listener, options] : sockets.bound()) {
    pass(peer("frontend"), options.is_tls() ? "--tls-listen-fd" : "--listen-fd", listener,
         options.prefixes());
  }
  for (const net::Listener& listener : sockets.bound_for_nbd()) {
    pass(peer("nbd"), "--listen-fd", listener);
  }
  for (const net::Listener& listener : sockets.bound_for_ring())
    pass(peer("synapsed"), "--listen-fd", listener);
  for (const net::Listener& listener : sockets.bound_for_http())
    pass(peer("monitor"), "--listen-fd", listener);
  for (const bool is_udp : {true, false}) {
    for (const net::Listener& listener : sockets.bound_for_dns(is_udp)) {
      pass(peer("dns"), is_udp ? "--udp-fd" : "--listen-fd", listener);
    }
  }
}

void Plan::secure_ring() {
  if (!ring || !ring->uses_local_secret) return;
  local_secret_path_ = ring_tool::local_secret_path(ring->store);
  secret_files.push_back(ring_tool::open_or_make_local_secret(ring->store));
  ring_tool::give_secret(ring->bridge, secret_files.back());
  ring_tool::give_secret(peer(ring->bridge.port), secret_files.back());
}

void Plan::restore_local_secret() const {
  if (!local_secret_path_.empty())
    ring_tool::restore_local_secret(local_secret_path_, secret_files.back());
}

PeerPlan& Plan::peer(std::string_view port) {
  return *std::ranges::find(peers, port, &PeerPlan::port);
}

}  // namespace skerry
