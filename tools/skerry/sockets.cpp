#include "tools/skerry/sockets.hpp"

#include <vector>

#include <fmt/format.h>

namespace skerry {
namespace {

using Listener = net::ListenerSet::Listener;

std::string text_of(const net::Address& address) {
  return address.is_path() ? xseg::quoted(address.text()) : address.text();
}

// The address and its options, such as "127.0.0.1:11211 (TLS, ascii)".
std::string text_of(const Listener& listener, std::string_view label) {
  const net::ListenerOptions options = listener.options;
  std::vector<std::string_view> words;
  if (!label.empty()) words.push_back(label);
  if (options.is_tls()) words.emplace_back(options.tls == net::Tls::kClientCert ? "mTLS" : "TLS");
  if (options.dialect == net::Dialect::kAscii) words.emplace_back("ascii");
  if (options.dialect == net::Dialect::kBinary) words.emplace_back("binary");
  return text_of(listener.address) +
         (words.empty() ? "" : fmt::format(" ({})", fmt::join(words, ", ")));
}

}  // namespace

void Sockets::refuse_overlaps() const {
  std::vector<std::pair<net::Address, std::string>> taken;
  const auto take = [&taken](const net::Address& address, std::string flag) {
    if (flag.empty()) flag = address.is_path() ? "-s" : "-l, -p";
    for (const auto& [other, other_flag] : taken) {
      if (!address.overlaps(other)) continue;
      throw xseg::UsageError(fmt::format("{} ({}) overlaps {} ({}). Give each its own {}.",
                                         text_of(address), flag, text_of(other), other_flag,
                                         address.is_path() ? "path" : "port"));
    }
    taken.emplace_back(address, flag);
  };
  for (const net::ListenerSet& set : sets) {
    for (const net::ListenEntry& place : set.entries()) {
      for (const net::Address& address : place.addresses) take(address, set.flag());
    }
  }
}

void Sockets::listen(int backlog) const {
  for (const net::ListenerSet& set : sets) {
    if (!set.declaration().peer_listens) set.listen(backlog);
  }
}

std::string Sockets::description(std::string_view client_note) const {
  std::string text;
  for (const net::ListenerSet& set : sets) {
    set.for_each([&](const Listener& listener) {
      if (listener.type == SOCK_STREAM) text += ' ' + text_of(listener, set.declaration().label);
    });
    if (&set == &sets.front()) text += client_note;
  }
  return text.substr(1);
}

std::string Sockets::port_list() const {
  std::string text;
  sets.front().for_each([&](const Listener& listener) {
    const net::Address& address = listener.address;
    if (address.is_path()) return;
    text += fmt::format("TCP {}: {}\n", address.storage.ss_family == AF_INET6 ? "INET6" : "INET",
                        address.port());
  });
  return text;
}

}  // namespace skerry
