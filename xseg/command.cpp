#include "xseg/command.hpp"

#include <array>

namespace xseg {

std::string_view name_of(Status status) {
  constexpr auto kNames = std::to_array<std::string_view>(
      {"pending", "ok", "not found", "not stored", "exists", "not numeric", "too large",
       "no memory", "needs room", "denied", "no route", "malformed", "outcome unknown", "timed out",
       "no space", "store error", "unavailable", "server error", "unsupported"});
  static_assert(kNames.size() == static_cast<size_t>(Status::kUnsupported) + 1);
  const auto index = static_cast<size_t>(status);
  return index < kNames.size() ? kNames[index] : "an unknown status";
}

}  // namespace xseg
