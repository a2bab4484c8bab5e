#pragma once

// The control file: who is on the segment, and how they are wired.
//
// Invariants:
//  1. Records are taken and freed only under the table lock, which no thread that serves requests
//     ever waits for. Each step leaves the tables valid, so its holder may die at any point.
//  2. A record is complete before one store to its first word shows it. After that, in a run or a
//     link, only atomic fields change.
//  3. A run is alive exactly while its byte of this file is locked. Its pid proves nothing. Whoever
//     sees the lock gone marks the run dead, for good.
//  4. A link stays until each thread of its live ends has left it, which it does only when the
//     other end is dead and no request is left between them. A run stays while it has a link, and a
//     port while it has a run. So all that a slot in flight names still exists.

#include <sys/types.h>

#include "xseg/command.hpp"
#include "xseg/layout/file.hpp"
#include "xseg/layout/route_table.hpp"

namespace xseg {

// A file of the segment that is not in its folder, and that its owner keeps open.
struct FileRecord {
  std::atomic<int32_t> owner_pid;  // Zero while the record is free.
  int32_t owner_fd;
  uint64_t inode;
  FixedText<63> name;
};
static_assert(sizeof(FileRecord) == 80);

enum class LaneChoice : uint8_t {
  kByStream,  // A connection's requests all go to one thread.
  // A key's requests all go to thread `partition % threads`. Flushes and topics go to the first.
  kByKey,
};

constexpr unsigned thread_for(KeyHash hash, unsigned partitions, unsigned threads) {
  return static_cast<unsigned>(raw(hash) >> 58) % partitions % threads;
}

enum Trait : uint32_t {
  kHoldsState = 1,  // If it dies, requests wait for another run. Others are routed around.
  kEndsRoute = 2,   // It answers every key itself, so it can have no next port.
  kNeedsNext = 4,   // It answers no key itself.
  kReports = 8,     // It answers kReportTopic with a JSON object.
  kOnlyAsks = 16,   // It is there to ask its next port about itself, which does not plug that in.
  // Requests that are routed to it leave the host, and wait for another run if it dies. Its next
  // port gets only those that come from other hosts.
  kLeavesHost = 32,
  // Its answers come from other servers, too late for it or the port before it to linger for them.
  kWaitsForServers = 64,
  kActsForOthers = 128,  // It submits requests only while it holds those that cause them.
  // Its clients have to log in, so no other peer may give keys or values to strangers.
  kNeedsLogin = 256,
  // Its links are not authenticated, and the operator has not allowed that with --insecure.
  kConflictsWithLogin = 512,
  // A Client that names no target sends to the next port of the first of these, or else to the
  // second.
  kServesClients = 1024,
  kCachesItems = 2048,
};
constexpr std::string_view kReportTopic = "report";
// A peer that should get no clients for now answers this with kDenied and the reason.
constexpr std::string_view kReadyTopic = "ready";

// What a run says about itself.
struct Profile {
  bool has(uint32_t any_trait) const { return (traits & any_trait) != 0; }
  bool has_own_work() const { return originates && !has(kActsForOthers); }

  Name kind;
  Name remote;  // The port of its second route, if it has one. It need not exist.
  uint64_t pid_namespace;
  int32_t pid;
  uint32_t traits;
  uint16_t threads;
  LaneChoice lane_choice;
  uint8_t partitions;  // A power of two. A key's is the top six bits of its hash, modulo this.
  bool originates;
  uint16_t reserved_mib;  // See PortDescription::reserved_bytes.
};
static_assert(sizeof(Profile) == 88);

// What xseg counts for every thread. A peer's own counters follow these.
enum class TransportCounter : uint8_t {
  kRequests,   // Submitted or accepted.
  kLatencyUs,  // The sum, over some requests, of the time from submit until this thread answered.
  kLatencySamples,
  kResent,    // After a crash downstream.
  kFailed,    // As "outcome unknown".
  kTimedOut,  // Of those that it submitted.
};
constexpr size_t kTransportCounters = static_cast<size_t>(TransportCounter::kTimedOut) + 1;
using CounterValues = std::array<std::atomic<uint64_t>, kTransportCounters + limits::kCounters>;

enum class CounterKind : uint8_t {
  kCount,      // It only rises, and is summed over the port's runs.
  kKeptCount,  // It only rises, but the peer keeps it with its state and sets it whole.
  kLevel,      // The peer sets it to how things stand now.
};

// A part of Control::texts.
struct TextRef {
  uint16_t at;
  uint16_t size;
};

struct CounterRecord {
  Name name;
  TextRef unit;
  TextRef help;
  CounterKind kind;
};

// The counts of a port's runs that are gone. A run's are added to the half that is not in force,
// and one store to `fold` both switches halves and says that the run is in.
struct CounterTable {
  struct alignas(8) Fold {
    bool operator==(const Fold&) const = default;

    uint32_t count;  // The totals are in the half `count % 2`.
    uint32_t serial;
  };

  std::atomic<Fold> fold;
  uint32_t edition;  // Rises when a run brings other counters, which then start from zero.
  uint32_t size;
  std::array<CounterRecord, limits::kCounters> counters;
  std::array<CounterValues, 2> halves;
};
static_assert(sizeof(CounterTable) == 2896);

struct PortRecord {
  std::atomic<bool> in_use;
  bool is_supervised;                      // A run that dies will be followed by another.
  std::atomic<RunId> run;                  // Where its requests go. It may be dead, or kNone.
  std::atomic<uint32_t> bypasses_handled;  // See Route.
  std::atomic<uint32_t> runs;              // How many have had it.
  uint32_t since;                          // Unix time.
  Name name;
  std::atomic<bool> is_released;  // Its last run stopped for good, so its state is not wanted.
  bool is_anonymous;              // Its name was made up, so no later run will have it.
  // If it holds state: a bit for the name of each originator that ended while routed here.
  uint64_t former_sources;
  Profile latest;
  CounterTable counter_table;
  // What it has acknowledged and its store lacks. It rises before the reply, and outlives the run.
  std::atomic<uint64_t> dirty_bytes;
  std::atomic<int64_t> clean_until_ns;  // See dirty_data.hpp.
};
static_assert(sizeof(PortRecord) == 3064);

enum class RunPhase : uint32_t { kFree, kStarting, kServing, kStopping, kDead };

struct alignas(8) RunState {
  bool is_live() const { return phase != RunPhase::kFree && phase != RunPhase::kDead; }

  uint32_t serial;  // No two runs of a segment share one.
  RunPhase phase;
};

struct RunRecord {
  std::atomic<RunState> state;
  PortId port;
  WorkerId first_worker;
  uint32_t counter_table_edition;
  Offset pools;  // One for each thread, if the run originates requests.
  uint32_t pool_lines;
  Profile profile;
};
static_assert(sizeof(RunRecord) == 112);

struct alignas(8) LaneGroupEnds {
  bool operator==(const LaneGroupEnds&) const = default;
  bool in_use() const { return lanes != Offset::kNone; }

  RunId from;
  RunId to;
  Offset lanes;  // From each thread of the one to each of the other, row by upstream thread.
};

struct LaneGroup {
  std::atomic<LaneGroupEnds> ends;
  // Each has a bit for each thread.
  std::atomic<uint64_t> senders_left;
  std::atomic<uint64_t> receivers_closed;  // These take no more notices from it.
  std::atomic<uint64_t> receivers_left;
};
static_assert(sizeof(LaneGroup) == 32);

struct WorkerRecord {
  // As `paused_for`: it has no request out, and will look at the routes before it sends one.
  static constexpr uint32_t kParked = UINT32_MAX - 1;

  bool is_parked() const { return paused_for == kParked; }

  alignas(kLineBytes) RunId run;
  Offset pool;
  uint32_t pool_lines;
  alignas(kLineBytes) std::atomic<uint32_t> asleep;      // See Doorbell.
  alignas(kLineBytes) std::atomic<uint32_t> paused_for;  // The steps of a proposal's epoch.
  std::atomic<uint32_t> holding;      // Requests that it has accepted or submitted, and not ended.
  std::atomic<int64_t> heartbeat_ns;  // About once a second.
  std::atomic<uint64_t> changes_seen;
  std::atomic<uint32_t> pool_faults;  // See Pool::audit. As of `changes_seen`.
  std::atomic<Status> fault;          // kPending if it has none.
  alignas(kLineBytes) CounterValues counters;
};
static_assert(sizeof(WorkerRecord) == 640);

// Whether originators sample their requests. Only the tool that holds Control::kTraceByte writes
// it.
struct TraceSwitch {
  std::atomic<int64_t> until_ns;  // A lease, so that it ends with a tool that is killed or stopped.
  std::atomic<uint32_t> session;  // Counts the tools. It rises once the new trace file is whole.
  std::atomic<int32_t> tool_pid;  // For messages.
};
static_assert(sizeof(TraceSwitch) == 16);

struct Control {
  static constexpr uint64_t kMagic = 0x4c52'544e'4359'4b53;  // "SKYCNTRL"
  static constexpr uint32_t kVersion = 4;

  // The bytes of the file that are used as locks, after Directory::kPresenceByte.
  static constexpr off_t kTablesByte = 1;
  static constexpr off_t kOwnerByte = 2;
  static constexpr off_t kTraceByte = 3;
  static constexpr off_t byte_of(RunState run) { return off_t{4} + run.serial; }

  PortRecord& operator[](PortId id) { return ports[raw(id)]; }
  const PortRecord& operator[](PortId id) const { return ports[raw(id)]; }
  RunRecord& operator[](RunId id) { return runs[raw(id)]; }
  WorkerRecord& operator[](WorkerId id) { return workers[raw(id)]; }

  // False for numbers that are out of range, too.
  bool is_live(RunId run) const {
    return raw(run) < limits::kRuns && runs[raw(run)].state.load().is_live();
  }
  bool is_live(WorkerId worker) const {
    return raw(worker) < limits::kWorkers && is_live(workers[raw(worker)].run);
  }

  FileStamp stamp;
  uint64_t hash_seed;
  int64_t boot_time_ns;  // The Unix time at which CLOCK_BOOTTIME was zero.
  uint32_t last_serial;
  bool has_owner;     // A process made it, and it ends with that process.
  TraceSwitch trace;  // On the clock's line, which each round reads anyway.
  RouteTable routes;
  std::array<FileRecord, limits::kFiles> files;
  std::array<PortRecord, limits::kPorts> ports;
  std::array<RunRecord, limits::kRuns> runs;
  std::array<LaneGroup, limits::kLaneGroups> lane_groups;
  std::array<WorkerRecord, limits::kWorkers> workers;
  // The units and help texts of all ports' counters. Each is here once, and is never removed.
  uint64_t text_bytes;
  std::array<char, limits::kCounterTextBytes - 8> texts;
};
static_assert(offsetof(Control, routes) == 64 && sizeof(Control) == 795072);

}  // namespace xseg
