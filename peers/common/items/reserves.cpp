#include "peers/common/items/reserves.hpp"

#include <algorithm>

#include "xseg/limits.hpp"
#include "xtypes/xcache/geometry.hpp"

namespace items {
namespace {

// Any less is more likely a number of MiB that lacks its unit.
constexpr uint64_t kLeastReserve = 1024;

// A prefix may hold an equals sign, and a size cannot.
xtypes::PrefixReserve read_reserve(std::string_view text) {
  const size_t equals = text.rfind('=');
  if (equals == std::string_view::npos || equals == 0) {
    throw xseg::UsageError("--reserve takes PREFIX=SIZE, such as session:=64m, not {}",
                           xseg::quoted(text));
  }
  const std::string_view prefix = text.substr(0, equals);
  const auto breaks_a_line = [](unsigned char byte) { return byte <= ' ' || byte == 0x7f; };
  if (prefix.size() > xseg::limits::kKeyBytes || std::ranges::any_of(prefix, breaks_a_line)) {
    throw xseg::UsageError(
        "--reserve takes a prefix of up to {} bytes, with no space or control character, not {}",
        xseg::limits::kKeyBytes, xseg::quoted(prefix));
  }
  if (prefix.ends_with('*'))
    throw xseg::UsageError("--reserve takes no wildcard. Leave the * out of {}.",
                           xseg::quoted(text));
  if (const size_t first = prefix.find('='); prefix.find(',', first) != std::string_view::npos) {
    throw xseg::UsageError("--reserve takes one prefix, not the list {}. Repeat the flag for each.",
                           xseg::quoted(text));
  }
  return {std::string(prefix),
          xseg::read_number("--reserve for " + xseg::quoted(prefix), text.substr(equals + 1),
                            kLeastReserve, xtypes::Geometry::kMaxBytes, true)};
}

}  // namespace

xtypes::ReserveTable read_reserves(const xseg::Config& config) {
  const std::vector<std::string> texts = config.list("reserve");
  if (texts.size() > xtypes::ReserveTable::kMaxReserves) {
    throw xseg::UsageError("--reserve is given {} times, and the most is {}", texts.size(),
                           xtypes::ReserveTable::kMaxReserves);
  }
  std::vector<xtypes::PrefixReserve> reserves;
  for (const std::string& text : texts) {
    xtypes::PrefixReserve reserve = read_reserve(text);
    if (std::ranges::count(reserves, reserve.prefix, &xtypes::PrefixReserve::prefix) != 0) {
      throw xseg::UsageError("--reserve names the prefix {} twice. Keep one.",
                             xseg::quoted(reserve.prefix));
    }
    reserves.push_back(std::move(reserve));
  }
  return xtypes::ReserveTable(std::move(reserves));
}

}  // namespace items
