#pragma once

// Formats trace samples as the CSV that docs/tracing.md describes. No field ever needs quotes.

#include <string>

#include "xseg/trace/tracing.hpp"

namespace xseg_tool {

struct SampleCsv {
  static constexpr int kVersion = 1;

  // The header row.
  std::string heading() const;
  void append_row(std::string& text, const xseg::Sample& sample) const;

  xseg::Tracing::Options options;
  // Times are written as nanoseconds since this one, so that a spreadsheet holds them exactly.
  int64_t start_ns;
};

}  // namespace xseg_tool
