#pragma once

#include <string>

namespace skerry {

// Becomes the user for good, with no capabilities and no other groups. Throws xseg::Error.
void become_user(const std::string& name);

}  // namespace skerry
