#pragma once

#include "xseg/layout/trace_file.hpp"

namespace xseg {

// What became of one traced request.
struct Sample {
  // False, with nothing pushed, if the queue has no room for it.
  bool push_to(TraceFile::Queue& queue) const;
  // False if the queue is empty. Throws Error if what it holds is no sample.
  bool pop_from(TraceFile::Queue& queue);

  SampleHead head{};
  std::array<SampleStop, limits::kHops> stops{};  // The first `head.stop_count`.
  std::array<char, limits::kKeyBytes> key{};      // The first `head.key_size`.
};

}  // namespace xseg
