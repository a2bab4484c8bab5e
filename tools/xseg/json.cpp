#include "tools/xseg/json.hpp"

#include <sstream>

#include <fmt/format.h>

#include "peers/common/terminal/text.hpp"

namespace xseg_tool {
namespace {

// Rises when a field changes its meaning or goes away. New fields do not change it.
constexpr int kVersion = 1;
// Printing is recursive, so parts of an answer that are nested deeper than this are dropped.
constexpr int kMaxDepth = 32;

bool is_flat(const Json& json) {
  return std::all_of(json.begin(), json.end(), std::mem_fn(&Json::is_primitive));
}

bool fits_in_a_cell(const Json& json) {
  return json.is_primitive() || json.empty() || (json.is_array() && is_flat(json));
}

std::string cell_of(const Json& json) {
  if (json.empty()) return "-";
  if (json.is_string()) return terminal::printable(json.get_ref<const std::string&>());
  if (json.is_number_float()) return fmt::format("{:.6g}", json.get<double>());
  if (json.is_primitive()) return json.dump();
  terminal::Row parts;
  std::transform(json.begin(), json.end(), std::back_inserter(parts), cell_of);
  return fmt::format("{}", fmt::join(parts, ", "));
}

// One row for each object, and one column for each member name that any of them has.
std::string table_of(const Json& objects, size_t indent) {
  terminal::Row names;
  std::vector<terminal::Row> rows(1);
  for (const Json& object : objects) {
    terminal::Row& row = rows.emplace_back();
    for (const auto& [name, value] : object.items()) {
      const auto column = static_cast<size_t>(std::ranges::find(names, name) - names.begin());
      if (column == names.size()) names.push_back(name);
      row.resize(names.size());
      row[column] = cell_of(value);
    }
  }
  std::transform(names.begin(), names.end(), std::back_inserter(rows.front()), terminal::printable);
  return terminal::table_text(rows, indent);
}

std::string indented_lines(const std::string& text, size_t indent) {
  std::string lines;
  std::istringstream stream(text);
  for (std::string line; std::getline(stream, line);) {
    if (line.ends_with('\r')) line.pop_back();
    lines += terminal::table_text({{terminal::printable(line)}}, indent);
  }
  return lines;
}

}  // namespace

void print_json(const Json& object, int indent) {
  Json whole = {{"version", kVersion}};
  whole.update(object);
  terminal::print(whole.dump(indent, ' ', true, Json::error_handler_t::replace) + '\n');
}

void print_result(const xseg::Config& config, const Json& object, std::string_view text) {
  config.has("json") ? print_json(object) : terminal::print(text);
}

Json read_answer(std::string_view answer) {
  const auto keeps = [](int depth, Json::parse_event_t, Json&) { return depth <= kMaxDepth; };
  Json json = Json::parse(answer, keeps, false);
  return json.is_structured() ? std::move(json) : Json(answer);
}

std::string text_of(const Json& json, size_t indent) {
  if (json.is_string()) return indented_lines(json.get_ref<const std::string&>(), indent);
  if (fits_in_a_cell(json)) return terminal::table_text({{cell_of(json)}}, indent);
  const auto is_row = [](const Json& part) { return part.is_object() && is_flat(part); };
  if (json.is_array() && std::all_of(json.begin(), json.end(), is_row))
    return table_of(json, indent);

  std::vector<terminal::Row> members;
  std::string nested;
  for (const auto& [name, value] : json.items()) {
    if (fits_in_a_cell(value)) {
      members.push_back({terminal::printable(name), cell_of(value)});
    } else {
      nested += terminal::table_text({{terminal::printable(name) + ':'}}, indent) +
                text_of(value, indent + 2);
    }
  }
  return terminal::table_text(members, indent) + nested;
}

}  // namespace xseg_tool
