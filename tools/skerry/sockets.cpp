#include "tools/skerry/sockets.hpp"

#include <sys/stat.h>

#include <filesystem>

#include <fmt/format.h>

#include "xseg/command_line.hpp"
#include "xseg/segment.hpp"

namespace skerry {
namespace {

std::string place_of(const std::string& host, uint16_t port) {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port)
                                             : fmt::format("[{}]:{}", host, port);
}

std::string text_of(const net::Address& address) {
  return address.is_path() ? xseg::quoted(address.text()) : address.text();
}

std::string ring_place(const Settings& settings) {
  return settings.has("ring-listen") ? net::on_loopback_if_port(settings.text("ring-listen"))
                                     : net::kLoopback;
}

// An empty -l or -s, as from a variable that is not set, must not open the server to other hosts.
bool uses_loopback(const Settings& settings, bool everywhere) {
  if (settings.has("listen") || settings.has("unix-socket")) return false;
  return !everywhere || settings.was_ignored("listen") || settings.was_ignored("unix-socket");
}

std::string note_on(net::ListenerOptions options) {
  std::vector<std::string_view> words;
  if (options.is_tls()) words.emplace_back(options.tls == net::Tls::kClientCert ? "mTLS" : "TLS");
  if (options.dialect == net::Dialect::kAscii) words.emplace_back("ascii");
  if (options.dialect == net::Dialect::kBinary) words.emplace_back("binary");
  return words.empty() ? "" : fmt::format(" ({})", fmt::join(words, ", "));
}

}  // namespace

Sockets::Sockets(const Settings& settings, bool everywhere)
    : settings_(settings),
      is_default_(uses_loopback(settings, everywhere)),
      port_(settings.has("port") ? std::stoi(settings.text("port")) : net::kDefaultPort),
      backlog_(static_cast<int>(settings.number("listen-backlog", net::kDefaultBacklog))),
      mask_(static_cast<mode_t>(settings.number("unix-mask", S_IRWXU))),
      path_(settings.text("unix-socket")) {
  if (settings.has("nbd")) nbd_.emplace("--nbd", settings.text("nbd"), settings.is_on("insecure"));
  if (settings.has("ring")) ring_ = net::Address::resolve(ring_place(settings), net::kLinkPort);
  if (settings.has("dns"))
    dns_ = net::Address::resolve(net::on_loopback_if_port(settings.text("dns")), net::kDnsPort);
  if (settings.has("http"))
    http_ = net::Address::resolve(net::on_loopback_if_port(settings.text("http")), net::kHttpPort);
  const bool is_secured =
      settings.has("secret-file") || settings.has("ring-cert") || settings.is_on("insecure");
  if (!is_secured && !std::ranges::all_of(ring_, &net::Address::is_loopback)) {
    throw xseg::UsageError(
        "--ring-listen is beyond loopback, so anyone on the way could read and change the data. "
        "Give --secret-file or --ring-cert, or else --insecure.");
  }
  if (path_.empty()) {
    std::vector<std::string> places = settings.list("listen");
    if (places.empty()) places.emplace_back(is_default_ ? net::kLoopback : "*");
    places_ = net::resolve_places(places, port_, settings.is_on("enable-ssl"));
    if (places_.empty()) throw xseg::UsageError("-l names nothing");
  }
  if (settings.has("ring") && (port_ == net::kAnyPort || has_any_port()))
    throw xseg::UsageError("a node publishes its clients' port before it listens. Name that port.");
  refuse_overlaps();
}

// The kernel would object only at `open`, when a node has already joined its ring. And the second
// of two Unix sockets would take the first for abandoned.
void Sockets::refuse_overlaps() const {
  std::vector<std::pair<net::Address, std::string_view>> taken;
  const auto take = [&taken](const std::vector<net::Address>& addresses, std::string_view flag) {
    for (const net::Address& address : addresses) {
      for (const auto& [other, other_flag] : taken) {
        if (!address.overlaps(other)) continue;
        throw xseg::UsageError(fmt::format("{} ({}) overlaps {} ({}). Give each its own {}.",
                                           text_of(address), flag, text_of(other), other_flag,
                                           address.is_path() ? "path" : "port"));
      }
      taken.emplace_back(address, flag);
    }
  };
  if (!path_.empty()) take({net::Address::of_path(path_)}, "-s");
  for (const net::Place& place : places_) take(place.addresses, "-l, -p");
  if (nbd_) take(nbd_->addresses(), "--nbd");
  take(ring_, "--ring-listen");
  take(dns_, "--dns");
  take(http_, "--http");
}

bool Sockets::has_any_port() const {
  return std::ranges::any_of(
      places_, [](const net::Place& place) { return place.addresses.front().port() == 0; });
}

bool Sockets::requires_certificates() const {
  const auto mode = static_cast<unsigned>(settings_.number("ssl_verify_mode", 0));
  return std::ranges::any_of(places_, [mode](const net::Place& place) {
    return place.options.requires_certificate(mode);
  });
}

void Sockets::bind_ports() {
  bound_ = net::bind_places(places_);
  if (nbd_ && !nbd_->is_path()) bound_for_nbd_ = nbd_->bind(mask_);
  bound_for_ring_ = net::Listener::bind(ring_, {}, "--ring-listen");
  dns_udp_ = net::Listener::bind_datagrams(dns_, "--dns");
  dns_tcp_ = net::Listener::bind(dns_, {}, "--dns");
  bound_for_http_ = net::Listener::bind(http_, {}, "--http");
}

void Sockets::bind_paths() {
  if (nbd_ && nbd_->is_path()) bound_for_nbd_ = nbd_->bind(mask_);
  if (!path_.empty()) bound_.push_back({net::Listener::bind_path(path_, mask_), {}});
}

void Sockets::open() const {
  for (const Bound& socket : bound_) socket.listener.open(backlog_);
  for (const net::Listener& listener : bound_for_nbd_) listener.open(backlog_);
  for (const net::Listener& listener : dns_tcp_) listener.open(backlog_);
  for (const net::Listener& listener : bound_for_http_) listener.open(backlog_);
}

std::string Sockets::ring_address() const {
  const bool is_told = settings_.has("advertise");
  if (!is_told && ring_.front().is_wildcard()) {
    throw xseg::UsageError(
        "--ring-listen names every interface, which other nodes cannot dial. Add --advertise "
        "HOST.");
  }
  const auto [host, port] = net::Address::split(
      is_told ? settings_.text("advertise") : ring_place(settings_), ring_.front().port());
  return place_of(host, port);
}

// Clients on other hosts come first, and are told the host that other nodes are.
std::string Sockets::client_address() const {
  if (settings_.has("client-address")) {
    const auto [host, port] =
        net::Address::split(settings_.text("client-address"), static_cast<uint16_t>(port_));
    return place_of(host, port);
  }
  for (const net::Place& place : places_) {
    const net::Address& address = place.addresses.front();
    if (address.is_loopback()) continue;
    if (!address.is_wildcard() && !settings_.has("advertise")) return address.text();
    return place_of(net::Address::split(ring_address(), 0).first, address.port());
  }
  return places_.front().addresses.front().text();
}

std::string Sockets::segment_name() const {
  struct stat space {};
  ::stat(path_.empty() ? "/proc/self/ns/net" : "/proc/self/ns/mnt", &space);
  if (!path_.empty()) {
    return fmt::format("unix-{:x}",
                       xseg::hash_key(std::filesystem::absolute(path_).native(), space.st_ino));
  }
  std::string name = places_.front().addresses.front().text();
  name[name.rfind(':')] = '-';
  std::erase_if(name, [](char c) { return c == '[' || c == ']'; });
  std::replace_if(
      name.begin(), name.end(), [](char c) { return c == ':' || c == '%'; }, '_');
  if (places_.front().addresses.front().port() == 0) name += fmt::format("-pid{}", ::getpid());
  return fmt::format("{}-net{}", name, space.st_ino);
}

std::string Sockets::description() const {
  std::vector<std::string> parts;
  const auto add = [&parts](const net::Address& address, std::string_view note) {
    parts.push_back(fmt::format("{}{}", text_of(address), note));
  };
  for (const Bound& socket : bound_) add(socket.listener.address(), note_on(socket.options));
  if (is_default_) parts.emplace_back("(loopback only; add -l 0.0.0.0 to serve other hosts)");
  for (const net::Listener& listener : bound_for_nbd_) add(listener.address(), " (NBD)");
  for (const net::Listener& listener : bound_for_ring_) add(listener.address(), " (ring)");
  for (const net::Listener& listener : dns_udp_) add(listener.address(), " (DNS)");
  for (const net::Listener& listener : bound_for_http_) add(listener.address(), " (HTTP)");
  return fmt::format("{}", fmt::join(parts, " "));
}

std::string Sockets::port_list() const {
  std::string text;
  for (const Bound& socket : bound_) {
    const net::Address& address = socket.listener.address();
    if (address.is_path()) continue;
    text += fmt::format("TCP {}: {}\n", address.storage.ss_family == AF_INET6 ? "INET6" : "INET",
                        address.port());
  }
  return text;
}

std::map<std::string, std::string> Sockets::shown() const {
  return {{"tcpport", std::to_string(path_.empty() ? port_ : 0)},
          {"inter",
           is_default_ ? "127.0.0.1" : fmt::format("{}", fmt::join(settings_.list("listen"), ","))},
          {"domain_socket", path_},
          {"umask", fmt::format("{:o}", mask_)},
          {"tcp_backlog", std::to_string(backlog_)}};
}

}  // namespace skerry
