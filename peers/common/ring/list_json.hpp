#pragma once

// The JSON form of a ring's list, in which it is stored and sent. docs/ring.md describes the
// fields.

#include "peers/common/ring/list.hpp"

namespace ring {

constexpr unsigned kListFormat = 2;

// Throws xseg::Error if a key prefix or an address is not UTF-8.
std::string json_of(const List& list, bool is_indented);
// Parses and validates a list of this format or of format 1. Throws xseg::Error, which says what is
// wrong and names `source`.
List list_from_json(std::string_view text, const std::string& source);

}  // namespace ring
