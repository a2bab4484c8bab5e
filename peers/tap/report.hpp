#pragma once

#include <span>
#include <string>
#include <vector>

#include "peers/tap/traffic.hpp"

namespace tap {

// One key, prefix, client or connection in a report.
struct Row {
  std::string name;  // Printable ASCII: any other byte, a space or a "%" is percent-encoded.
  Counts counts;
  uint64_t error = 0;  // The true count is between `counts.count` and that plus `error`.
};

// What the tap prints and answers `xseg report` with. docs/tap.md describes both formats.
struct Report {
  static constexpr int kVersion = 1;
  static constexpr size_t kMostSources = 100;  // The rows of `clients`, and of `connections`.

  // Merges the threads' traffic, and keeps the `top` rows of each table, most requests first.
  // `seconds` is how long the tap has been counting.
  static Report of(std::span<const Traffic> threads, size_t top, double seconds);

  // Neither form ends in a newline, and the JSON is one line.
  std::string json() const;
  std::string text() const;

  double seconds = 0;
  Counts total{};
  std::vector<Row> hot_keys;
  // These rows add up to the total. Where needed they end with "(none)", for the keys that have no
  // delimiter, and "(other)", for the requests that no row has counted.
  std::vector<Row> prefixes;
  std::vector<Row> clients;  // By IP address.
  std::vector<Row> connections;
};

}  // namespace tap
