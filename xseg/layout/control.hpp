#pragma once

// The control file: who is on the segment, and how they are wired.
//
// Invariants:
//  1. Tables change only under the administration lock, which no request's path takes.
//  2. A record is complete before a release store to its table's count, or to `magic`, shows it.
//     After that only its atomic fields change.
//  3. A run is alive exactly while its byte of this file is locked. Its pid proves nothing.

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <span>
#include <string_view>

#include "xseg/ids.hpp"
#include "xseg/limits.hpp"
#include "xseg/os/error.hpp"

namespace xseg {

// Opens every file whose layout xseg defines.
struct FileStamp {
  std::atomic<uint64_t> magic;  // Written last.
  uint32_t version;
  uint32_t unused;
};
static_assert(sizeof(FileStamp) == 16);

template <size_t kCapacity>
struct FixedText {
  void assign(std::string_view text) {
    size = static_cast<uint8_t>(text.copy(bytes.data(), kCapacity));
  }
  std::string_view view() const { return {bytes.data(), std::min<size_t>(size, kCapacity)}; }

  uint8_t size;
  std::array<char, kCapacity> bytes;
};
using Name = FixedText<limits::kNameBytes>;

template <typename Record, size_t kCapacity>
struct alignas(kLineBytes) Table {
  size_t size() const { return std::min<size_t>(count.load(std::memory_order_acquire), kCapacity); }
  std::span<const Record> shown() const { return {records.data(), size()}; }

  // The record to fill in before `show_next`. `what` names the records if the table is full.
  Record& next(std::string_view what) {
    if (size() == kCapacity) {
      throw Error("a segment holds at most " + std::to_string(kCapacity) + " " + std::string(what));
    }
    return records[size()];
  }
  void show_next() { count.fetch_add(1, std::memory_order_release); }

  std::atomic<uint32_t> count;
  alignas(kLineBytes) std::array<Record, kCapacity> records;
};

// A file of the segment. One that did not fit in /dev/shm is a memfd that a process keeps open.
struct FileRecord {
  FixedText<63> name;
  uint64_t inode;
  int32_t keeper_pid;  // Zero unless it is a memfd.
  int32_t keeper_fd;
};
static_assert(sizeof(FileRecord) == 80);

struct PortRecord {
  Name name;
  std::atomic<RunId> run;  // The latest.
};
static_assert(sizeof(PortRecord) == 34);

enum class LaneChoice : uint8_t {
  kByStream,  // A connection's requests all go to one thread.
  kByKey,     // A key's requests all go to thread `partition % threads`.
};

enum Trait : uint32_t { kHoldsState = 1 };

enum class RunPhase : uint32_t { kStarting, kServing, kStopping };

struct RunRecord {
  Name kind;
  std::atomic<RunPhase> phase;
  uint32_t traits;
  int32_t pid;
  PortId port;
  WorkerId first_worker;
  uint16_t threads;
  LaneChoice lane_choice;
  uint8_t partitions;  // A power of two. A key's is the top six bits of its hash, modulo this.
  uint32_t counter_count;
  Offset pools;  // One for each thread, if the run originates requests.
  uint32_t pool_lines;
  std::array<Name, limits::kCounters> counter_names;
};
static_assert(sizeof(RunRecord) == 1600);

// The lanes from each thread of one run to each thread of another, row by upstream thread.
struct LinkRecord {
  RunId from;
  RunId to;
  Offset lanes;
};
static_assert(sizeof(LinkRecord) == 8);

struct WorkerRecord {
  alignas(kLineBytes) std::atomic<uint32_t> asleep;  // See Doorbell.
  alignas(kLineBytes) std::array<std::atomic<uint64_t>, limits::kCounters> counters;
};
static_assert(sizeof(WorkerRecord) == 448);

// The routes in force are `next[epoch % 2]`. A change fills in the other half, and one
// compare-and-swap on the epoch commits it for all.
struct alignas(kLineBytes) RouteTable {
  std::atomic<Epoch> epoch;
  alignas(kLineBytes) std::array<std::array<std::atomic<PortId>, limits::kPorts>, 2> next;
};
static_assert(sizeof(RouteTable) == 192);

struct Control {
  static constexpr uint64_t kMagic = 0x4c52'544e'4359'4b53;  // "SKYCNTRL"
  static constexpr uint32_t kVersion = 1;

  // The bytes of the file that are used as locks.
  static constexpr int kAdministrationByte = 0;
  static constexpr int byte_of(RunId run) { return 1 + raw(run); }

  FileStamp stamp;
  uint64_t hash_seed;
  int64_t boot_time_ns;  // The Unix time at which CLOCK_BOOTTIME was zero.
  RouteTable routes;
  Table<FileRecord, limits::kFiles> files;
  Table<PortRecord, limits::kPorts> ports;
  Table<RunRecord, limits::kRuns> runs;
  Table<LinkRecord, limits::kLinks> links;
  std::array<WorkerRecord, limits::kWorkers> workers;
};
static_assert(offsetof(Control, routes) == 64 && sizeof(Control) == 335680);

}  // namespace xseg
