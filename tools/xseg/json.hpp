#pragma once

// The tool's output: JSON for --json, and the same JSON laid out as text for people.

#include <string>
#include <string_view>

#include <nlohmann/json.hpp>

#include "xseg/settings/config.hpp"

namespace xseg_tool {

using Json = nlohmann::ordered_json;

// Prints an object in ASCII, with the format's version as its first member. An `indent` of -1 puts
// it on one line. Throws xseg::Error if standard output cannot be written.
void print_json(const Json& object, int indent = 2);
// Prints `object` if the command line has --json, and otherwise `text`.
void print_result(const xseg::Config& config, const Json& object, std::string_view text);

// Parses a peer's answer. One that is not a JSON object or array becomes a JSON string.
Json read_answer(std::string_view answer);

// Lays out any JSON as text: one line for each member, and a table for an array of flat objects.
std::string text_of(const Json& json, size_t indent);

}  // namespace xseg_tool
