#pragma once

// The commands that do more than call the library. Each prints to standard output, as text or as
// JSON, and throws xseg::Error with the reason if it cannot do its job.

#include <chrono>
#include <cstdint>
#include <string>

#include "xseg/segment.hpp"
#include "xseg/trace/tracing.hpp"

namespace xseg_tool {

enum class Format : uint8_t { kText, kJson };

// segments.cpp
void list(Format format);
void create(const std::string& name);

// report.cpp
void report(const xseg::Segment& segment, Format format);
void ask(const xseg::Segment& segment, const std::string& port, const std::string& topic,
         uint16_t link, std::chrono::microseconds timeout, Format format);

// top.cpp. It ends after `count` frames, unless that is zero, or with the segment.
void top(const xseg::Segment& segment, std::chrono::microseconds interval, uint64_t count,
         Format format);

// trace.cpp. It writes CSV, and ends at either limit, at SIGINT or SIGTERM, or with the segment.
struct TraceSettings {
  xseg::Tracing::Options options;
  std::optional<std::string> output;      // In place of standard output.
  std::chrono::microseconds duration{0};  // Zero is no limit.
  uint64_t count = UINT64_MAX;
};
void trace(const xseg::Segment& segment, const TraceSettings& settings);

// upkeep.cpp
void restart(const xseg::Segment& segment, const std::string& port, Format format);
void recover(const xseg::Segment& segment, std::chrono::microseconds timeout, Format format);
// False if it finds a fault.
bool verify(const xseg::Segment& segment, Format format);

}  // namespace xseg_tool
