#pragma once

// The layout of the file behind direct reads. See xseg/direct/reader.hpp.
//
// Invariants:
//  1. A run writes its file, then sets its RunRecord::direct_reads, and then announces that. It
//     resets the field, and announces that, before what the file says stops being true. It
//     raises `publications` each time that it has written the settings.
//  2. Each worker has its own record, with a queue of read marks that only the port's run consumes.
//     A record has no pages until its worker reserves them and sets its bit in `has_record`. A
//     later worker with the same number continues in the same record.
//  3. A worker sets its `pinning_run`, and then its bit in `may_pin`, before its first pin. A pin
//     counts only while that run is alive.

#include <array>
#include <atomic>
#include <string>
#include <string_view>

#include <boost/lockfree/spsc_queue.hpp>

#include "xseg/ids.hpp"
#include "xseg/layout/file.hpp"
#include "xseg/layout/worker_set.hpp"
#include "xtypes/xcache/geometry.hpp"
#include "xtypes/xcache/pin.hpp"

namespace xseg {

// How the items of a port are to be read.
struct ViewSettings {
  xtypes::Geometry geometry;
  uint64_t largest_value;  // A larger item is left to the port.
  // Zero, or for how long after its last access an item may be served. Reads then leave that time
  // alone, and a read with kStrong is left to the port.
  xtypes::Seconds max_age;
  bool shows_cas;      // Otherwise every CAS reads as zero.
  bool has_all_items;  // Otherwise a miss is left to the port.
  bool allows_pins;
};
static_assert(sizeof(ViewSettings) == 32);

// The file of a port that lets others read its items.
struct ViewFile {
  static constexpr uint64_t kMagic = 0x2057'4549'5659'4b53;  // "SKYVIEW "
  static constexpr uint32_t kVersion = 3;
  static constexpr size_t kQueueMarks = 2039;

  static std::string name_for(std::string_view port) { return std::string(port) + ".view"; }
  // Returns the thread of the port that consumes a worker's queue.
  static unsigned consumer_of(size_t worker, unsigned threads) {
    return static_cast<unsigned>(worker % threads);
  }

  struct alignas(4096) Header {
    FileStamp stamp;
    ViewSettings settings;
    std::atomic<uint64_t> publications;
    WorkerSet has_record;
    WorkerSet may_pin;
    // A bit for each thread of the port, which is set when one of its queues is filling up.
    alignas(kLineBytes) std::atomic<uint64_t> threads_with_marks;
  };
  struct alignas(4096) Record {
    boost::lockfree::spsc_queue<xtypes::ReadMark, boost::lockfree::capacity<kQueueMarks>> marks;
    std::atomic<uint32_t> pinning_run;  // Its serial.
    xtypes::Pin pin;
  };

  Header header;
  std::array<Record, limits::kWorkers> records;
};
static_assert(sizeof(ViewFile::Header) == 4096 && sizeof(ViewFile::Record) == 36864);

}  // namespace xseg
