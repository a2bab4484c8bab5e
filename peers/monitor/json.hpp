#pragma once

#include <string>

#include <nlohmann/json.hpp>

namespace monitor {

using Json = nlohmann::json;

// Parses a peer's JSON object, or returns null. Printing JSON recurses, so whatever is nested
// deeper than the page needs is dropped.
inline Json parse_object(const std::string& text) {
  const auto keeps = [](int depth, Json::parse_event_t, Json&) { return depth <= 8; };
  Json json = Json::parse(text, keeps, false);
  return json.is_object() ? std::move(json) : Json();
}

}  // namespace monitor
