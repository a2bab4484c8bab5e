#pragma once

// Every setting that `skerry` knows: its own, and those that the peers' manifests offer. Its flags,
// `-o` lists, configuration files and help all go by this.

#include <memory>
#include <string_view>

#include "xseg/settings/manifest.hpp"

namespace skerry {

// The group of memcached's settings that Skerry accepts and does not act on.
constexpr std::string_view kIgnoredGroup = "Accepted with no effect";

// Its `flags` are those that only the command line can have.
const std::shared_ptr<const xseg::Manifest>& catalog();

// Looks up a name that a user wrote. Throws xseg::UsageError, with the nearest name.
const xseg::Setting& find_setting(std::string_view name);

// Whether memcached has the setting too, as a flag or for -o.
inline bool exists_in_memcached(const xseg::Setting& setting) {
  return setting.letter != 0 || setting.form == xseg::Setting::Form::kOption;
}

}  // namespace skerry
