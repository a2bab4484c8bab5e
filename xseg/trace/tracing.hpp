#pragma once

#include <functional>

#include "xseg/layout/trace_file.hpp"
#include "xseg/segment.hpp"

namespace xseg {

// The tool's side of tracing: it switches sampling on, and collects the samples. A segment has at
// most one at a time.
//
// Sampling is on only under a lease, which `renew` extends. So it ends by itself when the tool is
// killed or stopped. One thread may call `renew` and `stop` while another collects.
class Tracing {
 public:
  struct Options {
    uint32_t one_in = 100;  // Each originating thread samples one in this many. At least 1.
    bool shows_keys = false;
  };

  // Sampling is off until the first `renew`. Throws Error if another tool is tracing.
  Tracing(const Segment& segment, const Options& options);
  ~Tracing();

  // Keeps sampling on until the segment's clock reaches this time.
  void renew(int64_t until_ns) const { segment_.control().trace.until_ns = until_ns; }
  // Switches sampling off. Requests that were already picked still yield samples for about a
  // second.
  void stop() const;

  // Calls `visit` for the samples that have arrived, up to a limit for each thread, and returns how
  // many. One thread's samples are in the order of its replies. Throws Error if the file is
  // damaged.
  size_t collect(const std::function<void(const Sample&)>& visit) const;
  // Returns how many samples the threads dropped for lack of space.
  uint64_t dropped() const;

 private:
  TraceFile& file() const { return *reinterpret_cast<TraceFile*>(mapping_.bytes().data()); }

  const Segment& segment_;
  Fd lock_;
  Mapping mapping_;
};

}  // namespace xseg
