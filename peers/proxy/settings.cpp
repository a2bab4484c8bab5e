#include "peers/proxy/settings.hpp"

#include <fmt/format.h>

#include "xseg/command_line.hpp"
#include "xseg/log.hpp"

namespace proxy {

using xseg::quoted;
using xseg::UsageError;

void Settings::load(bool needs_all_hosts) {
  read_entries(needs_all_hosts);
  if (!rules.tag.empty() && rules.tag.size() != 2) {
    throw UsageError("--hash-tag takes two characters, such as {}, not " + quoted(rules.tag));
  }
  security::TlsSettings files;
  files.ca_cert = config_.text("backend-ca-cert");
  files.chain_cert = config_.text("backend-cert");
  files.key = config_.text("backend-key");
  security::SecretFiles secrets(config_);
  if (config_.has("backend-tls")) {
    tls = security::TlsContext::for_client(files, secrets);
  } else if (!(files.ca_cert + files.chain_cert).empty()) {
    throw UsageError("--backend-ca-cert and --backend-cert need --backend-tls");
  }
  if (config_.has("backend-login")) login = secrets.read_login(config_.text("backend-login"));
  secrets.close_all();
}

void Settings::read_entries(bool needs_all_hosts) {
  for (const std::string& text : config_.list("backends")) {
    const BackendEntry entry = BackendEntry::parse(text);
    (entry.kind == BackendEntry::Kind::kServer ? entries : discovered).push_back(entry);
  }
  static_cast<void>(BackendConfig(entries, rules));  // Refuses a long list before any look-up.
  for (BackendEntry& entry : entries) {
    try {
      entry.addresses = addresses_of(entry.location);
    } catch (const xseg::Error& error) {
      if (needs_all_hosts || entry.location.starts_with('/')) throw;
      xseg::log(xseg::Level::kWarning, error.what());
    }
  }
  const size_t servers = BackendConfig(entries, rules).backends.size();
  if (rules.replicas <= servers || has_discovery()) return;
  throw UsageError(fmt::format(
      "--replicas {} needs as many servers, and --backends names {}{}", rules.replicas, servers,
      servers < entries.size() ? ". Names that share an address are one server." : ""));
}

}  // namespace proxy
