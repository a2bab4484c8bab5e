#include "peers/common/net/places.hpp"

#include <set>

namespace net {

std::vector<Place> resolve_places(const std::vector<std::string>& names, uint16_t default_port,
                                  bool uses_tls) {
  std::vector<Place> places;
  std::set<std::string> seen;
  for (std::string name : names) {
    const std::string_view exemption = "notls:";
    const bool is_exempt = name.starts_with(exemption);
    if (is_exempt) name.erase(0, exemption.size());
    std::vector<Address> addresses = Address::resolve(name, default_port);
    std::erase_if(addresses,
                  [&](const Address& address) { return !seen.insert(address.text()).second; });
    places.push_back({addresses, uses_tls && !is_exempt});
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
