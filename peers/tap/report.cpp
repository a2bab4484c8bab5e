#include "peers/tap/report.hpp"

#include <cmath>
#include <unordered_map>

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "peers/common/bytes/escape.hpp"

namespace tap {
namespace {

using Json = nlohmann::ordered_json;

// `reserved` lists the printable bytes that are also percent-encoded.
std::string printable(std::string_view name, std::string_view reserved) {
  return bytes::percent_encoded(name, [reserved](unsigned char c) {
    return c > ' ' && c < 0x7f && reserved.find(static_cast<char>(c)) == std::string_view::npos;
  });
}
std::string text_of_key(std::string_view key) { return printable(key, "%"); }
std::string text_of_prefix(std::string_view prefix) { return printable(prefix, "%()"); }

// Merges one sketch of each thread, and returns the `top` names.
std::vector<Row> top_rows(std::span<const Traffic> threads, Sketch Traffic::*sketch, size_t top,
                          std::string (*text_of)(std::string_view name)) {
  std::unordered_map<uint64_t, Row> by_hash;
  for (const Traffic& thread : threads) {
    (thread.*sketch).for_each([&](uint64_t hash, std::string_view name, const Counts& counts) {
      Row& row = by_hash[hash];
      row.name = name;
      row.counts += counts;
    });
  }
  std::vector<std::pair<uint64_t, Row>> ranked(std::min(top, by_hash.size()));
  const auto is_hotter = [](const auto& a, const auto& b) {
    return std::tie(b.second.counts.count, a.second.name) <
           std::tie(a.second.counts.count, b.second.name);
  };
  std::partial_sort_copy(by_hash.begin(), by_hash.end(), ranked.begin(), ranked.end(), is_hotter);

  std::vector<Row> rows;
  for (const auto& [hash, row] : ranked) {
    uint64_t bound = 0;
    for (const Traffic& thread : threads) bound += (thread.*sketch).upper_bound(hash);
    rows.push_back({text_of(row.name), row.counts, bound - row.counts.count});
  }
  return rows;
}

void add_fields(Json& object, const Counts& counts) {
  for (const auto& [name, member, unit, help] : kCountFields)
    object[std::string(name)] = counts.*member;
}

Json json_of(const std::vector<Row>& rows, const char* heading) {
  Json array = Json::array();
  for (const Row& row : rows) {
    Json object{{heading, row.name}};
    add_fields(object, row.counts);
    object["error"] = row.error;
    array.push_back(std::move(object));
  }
  return array;
}

// The name comes last, so that a long one pushes nothing aside.
std::string table_of(const std::vector<Row>& rows, std::string_view heading) {
  const auto width_of = [](std::string_view name) { return std::max<size_t>(name.size(), 9) + 2; };
  std::string text = "\n\n";
  for (const auto& [name, member, unit, help] : kCountFields)
    text += fmt::format("{:>{}}", name, width_of(name));
  text += fmt::format(" {:>9}  {}", "error", heading);
  for (const Row& row : rows) {
    text += '\n';
    for (const auto& [name, member, unit, help] : kCountFields)
      text += fmt::format(" {:>{}}", row.counts.*member, width_of(name) - 1);
    text += fmt::format(" {:>9}  {}", row.error, row.name);
  }
  return text;
}

}  // namespace

Report Report::of(std::span<const Traffic> threads, size_t top, double seconds) {
  const size_t sources = std::min(top, kMostSources);
  Report report{
      .seconds = seconds,
      .hot_keys = top_rows(threads, &Traffic::keys, top, text_of_key),
      .prefixes = top_rows(threads, &Traffic::prefixes, top, text_of_prefix),
      .clients = top_rows(threads, &Traffic::clients, sources, Source::text_of_client),
      .connections = top_rows(threads, &Traffic::connections, sources, Source::text_of_connection)};
  Counts unprefixed;
  for (const Traffic& thread : threads) {
    report.total += thread.total;
    unprefixed += thread.unprefixed;
  }
  if (unprefixed.count != 0) report.prefixes.push_back({"(none)", unprefixed});
  Counts other = report.total;
  for (const Row& row : report.prefixes)
    for (const CountField& field : kCountFields) other.*field.member -= row.counts.*field.member;
  if (other.count != 0) report.prefixes.push_back({"(other)", other});
  return report;
}

std::string Report::json() const {
  Json object{{"version", kVersion}, {"seconds", std::round(seconds * 1000) / 1000}};
  add_fields(object, total);
  object["hot_keys"] = json_of(hot_keys, "key");
  object["prefixes"] = json_of(prefixes, "prefix");
  object["clients"] = json_of(clients, "client");
  object["connections"] = json_of(connections, "connection");
  return object.dump();
}

std::string Report::text() const {
  std::string text = fmt::format(
      "{} requests in {:.1f} s: {} hits, {} misses, {} sets, {} bytes read, {} bytes written",
      total.count, seconds, total.hits, total.misses, total.sets, total.bytes_read,
      total.bytes_written);
  if (total.count == 0) return text;
  return text + table_of(hot_keys, "key") + table_of(prefixes, "prefix") +
         table_of(clients, "client") + table_of(connections, "connection");
}

}  // namespace tap
