#pragma once

// The layout of the trace file, through which originators send their samples to `xseg trace`.
//
// Invariants:
//  1. Each tool creates a new file, and only then switches sampling on (see TraceSwitch).
//  2. Each worker has its own queue, and the tool is the only consumer. A queue has no pages until
//     its worker reserves them and sets `has_queue`. A later worker with the same number continues
//     in the same queue.
//  3. A sample is pushed whole, with one store to the cursor, or is counted as dropped. So a worker
//     never waits for the tool, and may die at any point.

#include <boost/lockfree/spsc_queue.hpp>

#include "xseg/command.hpp"
#include "xseg/ids.hpp"
#include "xseg/layout/file.hpp"

namespace xseg {

// In a queue, a sample is a SampleHead, then `hop_count` times SampleHop, then `key_size` bytes
// of the key. Times are as in a SlotTrace.
struct SampleHead {
  Name origin;  // The port that submitted it.
  int64_t received_ns;
  int64_t enqueued_ns;
  int64_t returned_ns;  // When the originator got the reply, or timed the request out.
  int64_t replied_ns;
  uint32_t dropped_before;  // Samples that the worker dropped since it last pushed one.
  uint32_t stream;
  uint8_t thread;
  Op op;
  Status status;
  uint8_t hop_count;
  uint8_t key_size;
  std::array<uint8_t, 3> unused;
};
static_assert(sizeof(SampleHead) == 80 && offsetof(SampleHead, thread) == 72);

struct SampleHop {
  Name port;
  int64_t dequeued_ns;
  int64_t sent_ns;
  int64_t answered_ns;
};
static_assert(sizeof(SampleHop) == 56);

// The timings of one traced request, unpacked from a queue.
struct Sample {
  SampleHead head{};
  std::array<SampleHop, limits::kHops> hops{};  // Only the first `head.hop_count` are set.
  std::array<char, limits::kKeyBytes> key{};    // Only the first `head.key_size` are set.
};

struct TraceFile {
  static constexpr const char* kName = "trace";
  static constexpr uint64_t kMagic = 0x4543'4152'5459'4b53;  // "SKYTRACE"
  static constexpr uint32_t kVersion = 1;
  static constexpr size_t kQueueBytes = size_t{512} << 10;

  using Queue = boost::lockfree::spsc_queue<char, boost::lockfree::capacity<kQueueBytes - 128>>;

  struct alignas(kLineBytes) Source {
    std::atomic<bool> has_queue;
    std::atomic<uint64_t> dropped;
  };
  struct alignas(4096) Header {
    FileStamp stamp;
    uint32_t one_in;
    bool shows_keys;
    std::array<Source, limits::kWorkers> sources;
  };
  struct alignas(4096) Pages {
    Queue queue;
  };

  Header header;
  std::array<Pages, limits::kWorkers> queues;
};
static_assert(sizeof(TraceFile::Header) == 36864 &&
              sizeof(TraceFile::Pages) == TraceFile::kQueueBytes);

}  // namespace xseg
