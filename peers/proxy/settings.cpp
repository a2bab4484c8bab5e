#include "peers/proxy/settings.hpp"

#include <set>

#include <fmt/format.h>

#include "peers/proxy/record/record.hpp"
#include "xseg/command_line.hpp"
#include "xseg/log.hpp"

namespace proxy {

using xseg::quoted;
using xseg::UsageError;

void Settings::load(bool needs_all_hosts) {
  read_entries(needs_all_hosts);
  group_entries();
  if (!list.tag.empty() && list.tag.size() != 2) {
    throw UsageError("--hash-tag takes two characters, such as {}, not " + quoted(list.tag));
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
  secrets.close_all();
}

void Settings::sync_addresses(RecordHeader& header, uint64_t segment) {
  for (const BackendEntry& entry : entries) {
    if (!entry.addresses.empty())
      Record::register_address(header, entry.location, backends[entry.member.backend].id);
  }
  for (BackendEntry& entry : entries) {
    if (!entry.addresses.empty()) continue;
    const std::string last = Record::last_address_of(header, segment, entry.member.name);
    if (last.empty() || last == Record::key_of(entry.location)) continue;
    entry.addresses = addresses_of(last);
  }
  group_entries();
}

void Settings::read_entries(bool needs_all_hosts) {
  const std::vector<std::string> texts = config_.list("backends");
  if (texts.size() > kMaxBackends) {
    throw UsageError(
        fmt::format("--backends names {} servers, and the most is {}", texts.size(), kMaxBackends));
  }
  std::set<std::string> names;
  size_t name_bytes = 0;
  for (const std::string& text : texts) {
    BackendEntry& entry = entries.emplace_back(BackendEntry::parse(text));
    if (!names.insert(entry.member.name).second) {
      throw UsageError("--backends has two servers named " + quoted(entry.member.name));
    }
    name_bytes += entry.member.name.size();
    if (name_bytes >= kNameBytes) {
      throw UsageError(fmt::format(
          "the names in --backends must be under {} KiB in all. Shorten them.", kNameBytes >> 10));
    }
    try {
      entry.addresses = addresses_of(entry.location);
    } catch (const xseg::Error& error) {
      if (needs_all_hosts || entry.location.starts_with('/')) throw;
      xseg::log(xseg::Level::kWarning, error.what());
    }
  }
}

void Settings::group_entries() {
  backends = backends_of(entries);
  list.members.clear();
  for (const BackendEntry& entry : entries) list.members.push_back(entry.member);
  if (list.replicas <= backends.size()) return;
  throw UsageError(fmt::format(
      "--replicas {} needs as many servers, and --backends names {}{}", list.replicas,
      backends.size(),
      backends.size() < entries.size() ? ". Names that share an address are one server." : ""));
}

}  // namespace proxy
