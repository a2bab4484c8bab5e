#pragma once

#include "xseg/settings/manifest.hpp"

namespace tap {

// clang-format off
inline xseg::Manifest manifest() {
  using namespace xseg::types;
  // The limit keeps a report within any client's 1 MiB, even with the longest keys fully encoded.
  constexpr size_t kLongestTop = 500;
  return {.summary = "Passes requests on, and reports the hottest keys, prefixes and clients.", .flags = {
    {"--top", number(1, kLongestTop), "10", "The keys, prefixes and clients to show."},
    {"--delimiter", kCharacter, ":", "The byte that ends a key's prefix."},
    {"--interval", duration(0s, 24h), "", "Prints the report this often, and not only at the end."},
    {"--json", kSwitch, "", "Prints each report as one line of JSON."}}};
}
// clang-format on

}  // namespace tap
