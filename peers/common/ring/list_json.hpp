#pragma once

// A list as it is stored. docs/ring.md has the format.

#include "peers/common/ring/list.hpp"

namespace ring {

constexpr unsigned kListFormat = 1;

// Throws xseg::Error if a prefix or an address is not UTF-8.
std::string json_of(const List& list, bool is_indented);
// Throws xseg::Error, which says what is wrong with the list in `place`.
List list_from_json(std::string_view text, const std::string& place);

}  // namespace ring
