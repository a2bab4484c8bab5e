#include "peers/common/storage/nbd_place.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "peers/common/net/places.hpp"
#include "xseg/command_line.hpp"

namespace storage {

NbdPlace::NbdPlace(std::string flag, const std::string& text, bool is_insecure)
    : flag_(std::move(flag)) {
  constexpr uint16_t kDefaultPort = 10809;
  constexpr std::string_view kUnix = "unix:";
  if (text.starts_with(kUnix) || text.find('/') != std::string::npos) {
    const std::string path = text.substr(text.starts_with(kUnix) ? kUnix.size() : 0);
    if (path.empty()) throw xseg::UsageError(flag_ + " needs a path after unix:");
    addresses_.push_back(net::Address::of_path(path));
    return;
  }
  addresses_ = net::Address::resolve(net::on_loopback_if_port(text), kDefaultPort);
  if (is_insecure || std::ranges::all_of(addresses_, &net::Address::is_loopback)) return;
  throw xseg::UsageError(
      fmt::format("NBD has no authentication, so whoever can reach {} could read and change the "
                  "volumes. Give {} a loopback address or a Unix socket, or add --insecure.",
                  xseg::quoted(text), flag_));
}

std::vector<net::Listener> NbdPlace::bind(mode_t permissions) const {
  if (!is_path()) return net::Listener::bind(addresses_, {}, flag_);
  std::vector<net::Listener> one;
  one.push_back(net::Listener::bind_path(addresses_.front().text(), permissions, flag_));
  return one;
}

}  // namespace storage
