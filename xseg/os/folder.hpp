#pragma once

#include <string>
#include <vector>

namespace xseg {

// The names in a folder, which `path` finds from the descriptor `parent`. None if it cannot be
// read.
std::vector<std::string> entries_of(int parent, const char* path = ".");

}  // namespace xseg
