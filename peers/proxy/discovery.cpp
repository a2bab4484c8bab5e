#include "peers/proxy/discovery.hpp"

#include "peers/common/net/resolver.hpp"
#include "xseg/log.hpp"

namespace proxy {
namespace {

constexpr std::chrono::seconds kDiscoveryPeriod(2);

}  // namespace

xtypes::Xjob<> Discovery::run() {
  co_await loop_.sleep_for({});  // The owner may not be complete yet.
  for (bool has_changed = true;; co_await loop_.sleep_for(kDiscoveryPeriod)) {
    for (size_t i = 0; i < found_.size(); ++i) {
      xtypes::Xjob<Found> lookup = look_up(settings_.discovered[i]);
      const Found found = co_await lookup;
      if (std::exchange(found_[i].error, found.error) != found.error && !found.error.empty())
        xseg::log(xseg::Level::kWarning, found.error);
      if (found.error.empty())
        has_changed |= std::exchange(found_[i].locations, found.locations) != found.locations;
    }
    has_looked_ = true;
    if (std::exchange(has_changed, false)) report();
  }
}

// A host with both kinds of address would count twice, so IPv6 is used only where there is no IPv4.
xtypes::Xjob<Discovery::Found> Discovery::look_up(const BackendEntry& entry) {
  Found found;
  if (entry.kind == BackendEntry::Kind::kServiceRecords) {
    xtypes::Xjob<net::ServiceResolution> lookup = net::resolve_service_async(loop_, entry.host);
    const net::ServiceResolution service = co_await lookup;
    found.locations.insert(service.targets.begin(), service.targets.end());
    found.error = service.error;
    co_return found;
  }
  const uint16_t port = net::Address::split(entry.location, 0).second;
  xtypes::Xjob<net::Resolution> lookup = net::resolve_async(loop_, entry.host, port);
  const net::Resolution host = co_await lookup;
  const auto is_four = [](const net::Address& each) { return each.storage.ss_family == AF_INET; };
  const bool has_four = std::ranges::any_of(host.addresses, is_four);
  for (const net::Address& address : host.addresses) {
    if (is_four(address) == has_four) found.locations.insert(address.text());
  }
  found.error = host.error;
  co_return found;
}

void Discovery::report() {
  std::vector<BackendEntry> entries = settings_.entries;
  std::set<std::string> names;
  for (const BackendEntry& entry : entries) names.insert(entry.member.name);
  try {
    for (size_t i = 0; i < found_.size(); ++i) {
      const BackendEntry& source = settings_.discovered[i];
      for (const std::string& location : found_[i].locations) {
        BackendEntry entry = BackendEntry::parse(location);
        // A certificate is for the name, and not for each address that it has.
        if (source.kind == BackendEntry::Kind::kAddressRecords) entry.host = source.host;
        entry.member.weight = source.member.weight;
        entry.member.zone = source.member.zone;
        if (names.insert(entry.member.name).second) entries.push_back(std::move(entry));
      }
    }
    if (!entries.empty()) on_found_(BackendConfig(entries, settings_.rules));
  } catch (const xseg::Error& error) {
    xseg::log(xseg::Level::kWarning, std::string("the list stays as it is: ") + error.what());
  }
}

}  // namespace proxy
