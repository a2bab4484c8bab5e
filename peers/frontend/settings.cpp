#include "peers/frontend/settings.hpp"

#include <algorithm>

#include "xseg/os/error.hpp"

namespace frontend {

using memcached::Protocol;

Settings::Settings(xseg::Config given) : config(std::move(given)) {
  if (config.has("listen") || config.has("tcp-port") || !config.has("listen-fd"))
    places = net::resolve_listen_entries(config.list("listen"), config.number<int>("tcp-port"),
                                         uses_tls);
  if (rules.needs_login) {
    const Protocol needed = auth_file.empty() ? Protocol::kBinary : Protocol::kText;
    if (protocol != Protocol::kEither && protocol != needed) {
      throw xseg::Error("-Y needs the text protocol, and -S the binary one. Leave out -B.");
    }
    protocol = needed;
  }
  rules.protocol = protocol;
}

// A connection whose listener leaves the protocol open goes by `rules`.
void Settings::set_listeners(const net::ListenerSet& listeners) {
  listener_options = listeners.options();
  for (const net::ListenerOptions options : listener_options) {
    if (rules_for(options).protocol == Protocol::kEither) rules.protocol = Protocol::kEither;
    if (options.is_tls() && !uses_tls) throw xseg::Error("a socket for TLS needs --enable-ssl.");
    if (!auth_file.empty() && options.dialect == net::Dialect::kBinary)
      throw xseg::Error("-Y needs the text protocol. Leave proto[binary] out of -l.");
  }
}

ListenerRules Settings::rules_for(net::ListenerOptions options) const {
  switch (options.dialect) {
    case net::Dialect::kAscii:
      return {options.tls, Protocol::kText};
    case net::Dialect::kBinary:
      return {options.tls, Protocol::kBinary};
    case net::Dialect::kNegotiating:
      return {options.tls, auth_file.empty() ? Protocol::kEither : Protocol::kText};
    case net::Dialect::kDefault:
      break;
  }
  return {options.tls, protocol};
}

bool Settings::authenticates_clients() const {
  return rules.needs_login ||
         std::ranges::any_of(listener_options, [this](net::ListenerOptions options) {
           return options.requires_certificate(tls.verify_mode);
         });
}

}  // namespace frontend
