#include "peers/common/net/places.hpp"

#include <map>

#include <fmt/format.h>

#include "xseg/command_line.hpp"

namespace net {

std::vector<Place> resolve_places(const std::vector<std::string>& names, uint16_t default_port,
                                  bool uses_tls) {
  std::vector<Place> places;
  std::map<std::string, bool> has_tls;
  for (std::string name : names) {
    const std::string_view exemption = "notls:";
    const bool is_exempt = name.starts_with(exemption);
    if (is_exempt) name.erase(0, exemption.size());
    Place place{{}, uses_tls && !is_exempt};
    for (const Address& address : Address::resolve(name, default_port)) {
      const auto [known, is_new] = has_tls.emplace(address.text(), place.is_tls);
      if (is_new) place.addresses.push_back(address);
      if (known->second == place.is_tls) continue;
      throw xseg::UsageError(fmt::format(
          "-l has {} both with TLS and without. Give each its own port.", address.text()));
    }
    if (!place.addresses.empty()) places.push_back(std::move(place));
  }
  return places;
}

std::vector<Bound> bind_places(const std::vector<Place>& places, std::span<xseg::Fd> lent) {
  std::vector<Bound> bound;
  for (const Place& place : places) {
    for (Listener& listener : Listener::bind(place.addresses, lent))
      bound.push_back({std::move(listener), place.is_tls});
  }
  return bound;
}

std::string on_loopback_if_port(const std::string& place) {
  const bool is_port = place.find_first_not_of("0123456789") == std::string::npos;
  return is_port ? kLoopback + (":" + place) : place;
}

}  // namespace net
