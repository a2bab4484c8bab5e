#pragma once

#include <string>
#include <string_view>

#include <nlohmann/json.hpp>

namespace xseg_tool {

using Json = nlohmann::ordered_json;

enum class Layout : uint8_t { kIndented, kOneLine };

// Prints an object in ASCII, with the version of the tool's format as its first member.
void print_json(const Json& object, Layout layout = Layout::kIndented);

// What a peer answered: its JSON, or else its text as a string.
Json read_answer(std::string_view answer);

// Any JSON, for people: a member a line, and an array of flat objects as a table.
std::string text_of(const Json& json, size_t indent);

}  // namespace xseg_tool
