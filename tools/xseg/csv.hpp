#pragma once

// Samples as CSV, which docs/tracing.md describes. No field ever needs quotes.

#include <string>

#include "xseg/trace/tracing.hpp"

namespace xseg_tool {

class SampleCsv {
 public:
  static constexpr int kVersion = 1;

  // Times are written as nanoseconds since `start_ns`, which a spreadsheet holds exactly.
  SampleCsv(const xseg::Tracing::Options& options, int64_t start_ns)
      : options_(options), start_ns_(start_ns) {}

  std::string heading() const;
  void append_row(std::string& text, const xseg::Sample& sample) const;

 private:
  void append_time(std::string& text, char separator, int64_t time_ns) const;

  xseg::Tracing::Options options_;
  int64_t start_ns_;
};

}  // namespace xseg_tool
