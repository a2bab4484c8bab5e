#include "peers/frontend/settings.hpp"

#include <algorithm>

#include "xseg/os/error.hpp"

namespace frontend {

using net::Dialect;

Settings::Settings(xseg::Config given) : config(std::move(given)) {
  if (config.has("listen") || config.has("tcp-port") || !config.has("listen-fd"))
    listen_entries = net::resolve_listen_entries(config.list("listen"),
                                                 config.number<int>("tcp-port"), uses_tls);
  if (config.text("protocol") == "ascii") dialect = Dialect::kAscii;
  if (config.text("protocol") == "binary") dialect = Dialect::kBinary;
  if (config.has("rights") && !codec.needs_login)
    throw xseg::Error("--rights limits logins, but clients need none. Add -Y or -S.");
  if (config.has("rights") && accounts.rights_file.empty())
    throw xseg::Error("--rights names no file. Name one, or leave the flag out.");
  if (codec.needs_login) {
    const Dialect needed = accounts.is_sasl() ? Dialect::kBinary : Dialect::kAscii;
    if (dialect != Dialect::kNegotiating && dialect != needed)
      throw xseg::Error("-Y needs the text protocol, and -S the binary one. Leave out -B.");
    dialect = needed;
  }
  codec.dialect = dialect;
}

void Settings::set_listeners(const net::ListenerSet& listeners) {
  listener_options = listeners.options();
  for (const net::ListenerOptions options : listener_options) {
    // The connections of a negotiating listener start with no dialect, and so follow `codec`.
    if (resolve(options).dialect == Dialect::kNegotiating) codec.dialect = Dialect::kNegotiating;
    if (options.is_tls() && !uses_tls) throw xseg::Error("a socket for TLS needs --enable-ssl.");
    if (!accounts.auth_file.empty() && options.dialect == Dialect::kBinary)
      throw xseg::Error("-Y needs the text protocol. Leave proto[binary] out of -l.");
  }
}

net::ListenerOptions Settings::resolve(net::ListenerOptions options) const {
  if (options.dialect == Dialect::kDefault || !accounts.auth_file.empty())
    options.dialect = dialect;
  return options;
}

bool Settings::authenticates_clients() const {
  return codec.needs_login ||
         std::ranges::any_of(listener_options, [this](net::ListenerOptions options) {
           return options.requires_certificate(tls.verify_mode);
         });
}

}  // namespace frontend
