#include "peers/tap/report.hpp"

#include <cmath>
#include <unordered_map>

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "peers/common/bytes/escape.hpp"

namespace tap {
namespace {

using Json = nlohmann::ordered_json;
using SketchOf = const Sketch& (Traffic::*)() const;

// `reserved` are printable bytes to encode as well.
std::vector<Row> top_rows(std::span<const Traffic> threads, SketchOf sketch_of, size_t top,
                          std::string_view reserved) {
  struct Candidate {
    uint64_t hash;
    std::string_view name;
    Tally tally;
  };
  std::vector<Candidate> candidates;
  std::unordered_map<uint64_t, size_t> places;
  for (const Traffic& thread : threads) {
    (thread.*sketch_of)().for_each([&](uint64_t hash, std::string_view name, const Tally& tally) {
      const auto [place, is_new] = places.try_emplace(hash, candidates.size());
      if (is_new) candidates.push_back({hash, name, {}});
      candidates[place->second].tally += tally;
    });
  }
  const std::span shown = std::span(candidates).first(std::min(top, candidates.size()));
  std::partial_sort(candidates.begin(), candidates.begin() + std::ssize(shown), candidates.end(),
                    [](const Candidate& a, const Candidate& b) {
                      return std::tie(b.tally.count, a.name) < std::tie(a.tally.count, b.name);
                    });

  const auto keep = [reserved](unsigned char c) {
    return c > ' ' && c < 0x7f && reserved.find(static_cast<char>(c)) == std::string_view::npos;
  };
  std::vector<Row> rows;
  for (const auto& [hash, name, tally] : shown) {
    uint64_t ceiling = 0;
    for (const Traffic& thread : threads) ceiling += (thread.*sketch_of)().ceiling(hash);
    rows.push_back({bytes::percent_encoded(name, keep), tally, ceiling - tally.count});
  }
  return rows;
}

void add_fields(Json& object, const Tally& tally) {
  for (const auto& [name, member, unit, help] : kTallyFields)
    object[std::string(name)] = tally.*member;
}

Json json_of(const std::vector<Row>& rows, const char* heading) {
  Json array = Json::array();
  for (const Row& row : rows) {
    Json object{{heading, row.name}};
    add_fields(object, row.tally);
    object["error"] = row.error;
    array.push_back(std::move(object));
  }
  return array;
}

// The name comes last, so that a long one pushes nothing aside.
std::string table_of(const std::vector<Row>& rows, std::string_view heading) {
  const auto width_of = [](std::string_view name) { return std::max<size_t>(name.size(), 9) + 2; };
  std::string text = "\n\n";
  for (const auto& [name, member, unit, help] : kTallyFields)
    text += fmt::format("{:>{}}", name, width_of(name));
  text += fmt::format(" {:>9}  {}", "error", heading);
  for (const Row& row : rows) {
    text += '\n';
    for (const auto& [name, member, unit, help] : kTallyFields) {
      text += fmt::format(" {:>{}}", row.tally.*member, width_of(name) - 1);
    }
    text += fmt::format(" {:>9}  {}", row.error, row.name);
  }
  return text;
}

}  // namespace

Report Report::of(std::span<const Traffic> threads, size_t top, double seconds) {
  Report report{.seconds = seconds,
                .total = {},
                .hot_keys = top_rows(threads, &Traffic::keys, top, "%"),
                .prefixes = top_rows(threads, &Traffic::prefixes, top, "%()")};
  Tally unprefixed;
  for (const Traffic& thread : threads) {
    report.total += thread.total();
    unprefixed += thread.unprefixed();
  }
  if (unprefixed.count != 0) report.prefixes.push_back({"(none)", unprefixed});
  Tally other = report.total;
  for (const Row& row : report.prefixes) other -= row.tally;
  if (other.count != 0) report.prefixes.push_back({"(other)", other});
  return report;
}

std::string Report::json() const {
  Json object{{"version", kVersion}, {"seconds", std::round(seconds * 1000) / 1000}};
  add_fields(object, total);
  object["hot_keys"] = json_of(hot_keys, "key");
  object["prefixes"] = json_of(prefixes, "prefix");
  return object.dump();
}

std::string Report::text() const {
  std::string text = fmt::format(
      "{} requests in {:.1f} s: {} hits, {} misses, {} sets, {} bytes read, {} bytes written",
      total.count, seconds, total.hits, total.misses, total.sets, total.bytes_read,
      total.bytes_written);
  if (total.count != 0) text += table_of(hot_keys, "key") + table_of(prefixes, "prefix");
  return text;
}

}  // namespace tap
