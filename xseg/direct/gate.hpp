#pragma once

#include <optional>
#include <span>

#include "xseg/binding.hpp"
#include "xseg/layout/gate_file.hpp"
#include "xseg/state_file.hpp"

namespace xseg {

// Lets direct reads skip this run for the keys, and the time, that it chooses. Calls must not
// overlap.
class Gate {
 public:
  // The positions from `first` to `last`. See GateFile.
  struct Range {
    uint64_t first;
    uint64_t last;
  };

  // Opens or makes the port's file. Throws Error.
  Gate(const Directory& directory, std::string_view port);

  // Closes the gate, zeroes its counts, and has readers use it. The port's previous run must have
  // stopped using it.
  void publish(const Binding& binding, bool monitors_load) const;
  // Lets through the keys in these ranges, but for a few at their ends, and no others.
  void open(std::span<const Range> ranges, int64_t until_ns) const;
  void keep_open(int64_t until_ns) const {
    file().open_until_ns.store(until_ns, std::memory_order_relaxed);
  }
  GateFile& file() const { return file_.as<GateFile>(); }

 private:
  StateFile file_;
};

// One thread's side of another run's Gate.
class GateReader {
 public:
  // What `enter` found.
  struct Pass {
    uint64_t position;
    uint64_t sequence;
  };

  // Throws Error.
  GateReader(const Segment& segment, std::string_view port);

  // Call this before a direct read. Returns nothing if the get has to be a request. It also does so
  // for a sample of gets, so that the run sees what is read.
  std::optional<Pass> enter(std::string_view key, int64_t now_ns) {
    const Pass pass{hash_key(key, 0), file_->sequence.load(std::memory_order_acquire)};
    const size_t part = pass.position >> GateFile::kPartShift;
    if (pass.sequence % 2 != 0 ||
        (file_->open[part / 64].load(std::memory_order_relaxed) >> part % 64 & 1) == 0 ||
        now_ns >= file_->open_until_ns.load(std::memory_order_relaxed) ||
        (++reads_ % kReadsPerSample == 0 && takes_sample(pass, now_ns))) {
      return std::nullopt;
    }
    return pass;
  }
  // Call this after the read. Returns whether its result may be used.
  bool leave(const Pass& pass, bool is_hit) const {
    std::atomic_thread_fence(std::memory_order_acquire);
    const auto& counts = file_->unconfirmed_writes;
    return counts[pass.position % counts.size()].load(std::memory_order_acquire) == 0 &&
           file_->sequence.load(std::memory_order_relaxed) == pass.sequence &&
           (is_hit || !file_->monitors_load.load(std::memory_order_relaxed));
  }

 private:
  // It is prime, so that a client which reads some keys in turn has each of them sampled.
  static constexpr uint32_t kReadsPerSample = 31;

  bool takes_sample(const Pass& pass, int64_t now_ns);

  Mapping mapping_;
  GateFile* file_;
  uint32_t reads_ = 0;
  int64_t next_sample_ns_ = 0;
};

}  // namespace xseg
