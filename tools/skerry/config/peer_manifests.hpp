#pragma once

#include <map>
#include <string>

#include "xseg/settings/manifest.hpp"

namespace skerry {

// The manifest of each folder of peers/, by the folder's name. CMake generates the definition, in a
// library of its own, so no source of a tool includes a peer's header.
std::map<std::string, xseg::Manifest> peer_manifests();

}  // namespace skerry
