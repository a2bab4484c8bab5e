#pragma once

// The starts of error lines that one program sends and another has to recognise.

#include <string_view>

namespace items {

// scriptd refused to store an item, because its key has the form of a Lua call.
constexpr std::string_view kKeyNamesACall = "SERVER_ERROR this key names a Lua call";

}  // namespace items
