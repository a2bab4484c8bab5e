#pragma once

// The subcommands that do more than call the library. Each takes its parsed command line, which
// main.cpp declares, prints its result to standard output, and throws xseg::Error on failure.

#include "xseg/segment.hpp"
#include "xseg/settings/config.hpp"

namespace xseg_tool {

using xseg::Config;

void list(const Config& config);     // segments.cpp
void create(const Config& config);   // segments.cpp
void report(const Config& config);   // report.cpp
void ask(const Config& config);      // ask.cpp
void top(const Config& config);      // top.cpp
void trace(const Config& config);    // trace.cpp
void restart(const Config& config);  // maintenance.cpp
void recover(const Config& config);  // maintenance.cpp
void verify(const Config& config);   // maintenance.cpp

// Opens the segment that the command line names.
inline xseg::Segment segment_of(const Config& config) {
  return xseg::Segment::open(config.text("NAME"));
}

// Opens the segment that the command line names, and throws if its `skerry` has ended.
inline xseg::Segment live_segment_of(const Config& config) {
  xseg::Segment segment = segment_of(config);
  if (!segment.has_ended()) return segment;
  throw xseg::Error("the segment's skerry is not running. `xseg report` shows what it left.");
}

}  // namespace xseg_tool
