#pragma once

// The layout of the control file: the segment's ports, runs, lane groups, threads and routes.
//
// Invariants:
//  1. Records are allocated and freed only under the table lock. A thread that serves requests
//     never waits for that lock. Each step leaves the tables valid, so the lock's holder may die at
//     any point.
//  2. A record is complete before one store to its first word publishes it. After that, only the
//     atomic fields of a run or a lane group change.
//  3. A run is alive exactly while its byte of this file is locked. Its pid proves nothing. Any
//     process that finds the byte unlocked marks the run dead, and the mark is final.
//  4. A lane group stays until every thread of its live runs has left it. A thread leaves only when
//     the other run is dead and no request is left between the two. A run stays while it has a lane
//     group, and a port stays while it has a run. So every record that a slot in flight refers to
//     still exists.

#include <sys/types.h>

#include "xseg/command.hpp"
#include "xseg/layout/file.hpp"
#include "xseg/layout/route_table.hpp"
#include "xseg/layout/worker_set.hpp"

namespace xseg {

// A file of the segment that is outside the segment's folder. The segment's owner keeps it open,
// and other processes open it through /proc.
struct FileRecord {
  std::atomic<int32_t> owner_pid;  // Zero while the record is free.
  int32_t owner_fd;
  uint64_t inode;
  FixedText<63> name;
};
static_assert(sizeof(FileRecord) == 80);

// How a sender chooses which of a port's threads gets a request.
enum class LaneChoice : uint8_t {
  kByStream,  // A connection's requests all go to one thread.
  // All requests on a key go to one thread: see `thread_for`. Requests with no key go to thread 0.
  kByKey,
  // All requests of a sending thread go to one thread, so they stay in order. See `is_lane_used`.
  kBySender,
  // As kByKey for requests on objects. All others go to thread 0, so they stay in order.
  kByObject,
  kByLink,  // For a bridge. A request goes to the thread of its link: see `thread_for_link`.
};

constexpr unsigned thread_for_link(uint16_t link, size_t threads) {
  return static_cast<unsigned>(link % threads);
}

// Returns the thread that serves a key at a port with LaneChoice::kByKey.
constexpr unsigned thread_for(KeyHash hash, size_t threads) {
  return static_cast<unsigned>((raw(hash) >> 32) * threads >> 32);
}

// What a port publishes about its role. xseg and its tools act on these, never on a peer's kind.
enum Trait : uint32_t {
  // If the port's run dies, requests wait for its next run. A dead port without this trait is
  // routed around.
  kHoldsState = 1,
  // It answers every key itself, so it can have a next port only for requests that it originates.
  kEndsRoute = 2,
  kNeedsNext = 4,  // It answers no key itself, so a route cannot end at it.
  kReports = 8,    // It answers kReportTopic with a JSON object.
  // It only sends queries about the pipeline, such as stats. Its route does not make its next port
  // count as plugged in.
  kOnlyAsks = 16,
  // Requests that are routed to it go to another host, and wait for its next run if it dies. Its
  // next port gets only the requests that come from other hosts.
  kLeavesHost = 32,
  // Its replies come from remote servers. They take so long that neither this port nor the one
  // before it lingers for them.
  kWaitsForServers = 64,
  // It submits requests only on behalf of requests that it is holding.
  kActsForOthers = 128,
  // Its clients have to log in, so no other peer may show keys or values without a login.
  kNeedsLogin = 256,
  // Its links are not authenticated, and the operator has not allowed that with --insecure.
  kConflictsWithLogin = 512,
  // It accepts network clients. A Client that names no target sends to this port's next port.
  kServesClients = 1024,
  // It is the item cache. A Client that names no target sends here if no port serves clients.
  kCachesItems = 2048,
  // Only its first thread submits requests, so only that has PortDescription::reserved_bytes.
  kSubmitsFromFirstThread = 4096,
};
constexpr std::string_view kReportTopic = "report";
// A peer that should not get clients yet answers this topic with kDenied and the reason.
constexpr std::string_view kReadyTopic = "ready";

// What a run publishes about itself. It is made from the peer's PortDescription.
struct Profile {
  // Returns whether the run has at least one of these Trait bits.
  bool has(uint32_t any_trait) const { return (traits & any_trait) != 0; }
  // Returns whether the run submits requests that no request from upstream has caused.
  bool has_own_work() const { return originates && !has(kActsForOthers); }
  size_t reserved_bytes_of(size_t thread) const {
    return thread != 0 && has(kSubmitsFromFirstThread) ? 0 : size_t{reserved_mib} << 20;
  }

  Name kind;
  // The port that Way::kRemote leads to, or empty. That port need not exist.
  Name remote;
  FixedText<15> release;  // Of the Skerry that the program was built with.
  FixedText<15> build;    // The start of the program's build ID, or empty.
  uint64_t pid_namespace;
  int32_t pid;
  uint32_t traits;
  uint16_t threads;
  LaneChoice lane_choice;
  bool originates;
  uint16_t reserved_mib;  // See PortDescription::reserved_bytes.
};
static_assert(sizeof(Profile) == 120);

// The counters that xseg keeps for every thread. A peer's own counters are stored after them.
enum class TransportCounter : uint8_t {
  kRequests,  // Submitted or accepted.
  // Summed over a sample of requests: the time from submit until this thread answered.
  kLatencyUs,
  kLatencySamples,
  kResent,       // Sent again after a crash downstream.
  kFailed,       // Failed as "outcome unknown" after a crash downstream.
  kTimedOut,     // Submitted by this thread, and not answered in time.
  kDirectReads,  // Those of kRequests that this thread answered from another port's items.
};
constexpr size_t kTransportCounters = static_cast<size_t>(TransportCounter::kDirectReads) + 1;
using CounterValues = std::array<std::atomic<uint64_t>, kTransportCounters + limits::kCounters>;

enum class CounterKind : uint8_t {
  kCount,      // It only rises, and is summed over the port's runs.
  kKeptCount,  // It only rises, but the peer keeps it with its state and sets it whole.
  kLevel,      // A gauge: the peer sets it to the current value.
};

// A substring of Control::texts.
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

// A port's counter declarations, and the totals of its runs that have been freed. A dead run's
// counts are added into the inactive half of the totals. One store to `fold` then switches halves
// and records that the run was added, so a crash cannot count a run twice.
struct CounterTable {
  struct alignas(8) Fold {
    bool operator==(const Fold&) const = default;

    uint32_t count;   // The active half is `count % 2`.
    uint32_t serial;  // Of the run that was added last.
  };

  std::atomic<Fold> fold;
  // Rises when a run declares different counters, which then start from zero.
  uint32_t edition;
  uint32_t size;
  std::array<CounterRecord, limits::kCounters> counters;
  std::array<CounterValues, 2> halves;
};
static_assert(sizeof(CounterTable) == 2912);

struct PortRecord {
  std::atomic<bool> in_use;
  bool is_supervised;                      // A supervisor restarts the port's peer if it dies.
  std::atomic<RunId> run;                  // Gets the port's requests. It may be dead, or kNone.
  std::atomic<uint32_t> bypasses_handled;  // See Route::bypasses.
  std::atomic<uint32_t> runs;              // How many runs have had the port.
  uint32_t since;                          // When the port was made, as Unix time.
  Name name;
  std::atomic<bool> is_released;  // Its last run stopped for good, so its state may be removed.
  bool is_anonymous;              // Its name was generated, so no later run will use it.
  // For a port that holds state: the originators that ended while they were routed here, as one bit
  // for each hashed name.
  uint64_t former_sources;
  Profile latest;  // Of the run that has the port, or had it last.
  CounterTable counter_table;
  // Bytes that the port has acknowledged and its store does not have yet. The count rises before
  // the reply is sent, and outlives the run.
  std::atomic<uint64_t> dirty_bytes;
  std::atomic<int64_t> clean_until_ns;  // A lease. See `await_clean` in admin/dirty_data.hpp.
};
static_assert(sizeof(PortRecord) == 3112);

enum class RunPhase : uint32_t { kFree, kStarting, kServing, kStopping, kDead };

struct alignas(8) RunState {
  bool is_live() const { return phase != RunPhase::kFree && phase != RunPhase::kDead; }

  uint32_t serial;  // No two runs of a segment share one.
  RunPhase phase;
};

// What a run allows of direct reads. See layout/view_file.hpp.
enum class DirectReads : uint8_t {
  kNone,
  kOfItsItems,      // It has a ViewFile.
  kPastIt,          // It has a PrefixFile, and reads of other keys may skip it.
  kThroughItsGate,  // It has a GateFile.
};

struct RunRecord {
  // Where the pool of one of its threads starts, or kNone if the run originates no requests.
  Offset pool_of(size_t thread) const { return pools + thread * pool_lines * kLineBytes; }

  std::atomic<RunState> state;
  PortId port;
  WorkerId first_worker;
  uint32_t counter_table_edition;
  Offset pools;  // One for each thread, if the run originates requests.
  uint32_t pool_lines;
  Profile profile;
  std::atomic<DirectReads> direct_reads;
};
static_assert(sizeof(RunRecord) == 152);

// The two runs that a lane group connects, and where its lanes are.
struct alignas(8) LaneGroupEnds {
  bool operator==(const LaneGroupEnds&) const = default;
  bool in_use() const { return lanes != Offset::kNone; }

  RunId from;
  RunId to;
  // One lane from each thread of `from` to each thread of `to`, ordered by the sending thread.
  Offset lanes;
};

// All the lanes from one run to another. Each mask has one bit for each thread.
struct LaneGroup {
  std::atomic<LaneGroupEnds> ends;
  // Threads of `from` that will never use the lanes again.
  std::atomic<uint64_t> senders_left;
  // Threads of `to` that take no more requests from the lanes.
  std::atomic<uint64_t> receivers_closed;
  // Threads of `to` that have also answered every request that they took.
  std::atomic<uint64_t> receivers_left;
};
static_assert(sizeof(LaneGroup) == 32);

// One thread of a run.
struct WorkerRecord {
  // A value of `paused_for`: the thread has no request in flight, and will read the routes again
  // before it sends one. Route changes do not wait for it.
  static constexpr uint32_t kParked = UINT32_MAX - 1;

  bool is_parked() const { return paused_for == kParked; }

  alignas(kLineBytes) RunId run;
  Offset pool;
  uint32_t pool_lines;
  std::atomic<uint32_t> pool_slots;  // How many of the pool's slots have pages. It never falls.
  WorkerSet senders;                 // Whose lanes may hold requests for it. See InboundLanes.
  alignas(kLineBytes) std::atomic<uint32_t> asleep;      // See Doorbell.
  alignas(kLineBytes) std::atomic<uint32_t> paused_for;  // The Epoch::steps of a proposal.
  std::atomic<uint32_t> holding;  // Requests that it has accepted or submitted, and not finished.
  std::atomic<int64_t> heartbeat_ns;   // Updated about once a second.
  std::atomic<uint64_t> changes_seen;  // The last RouteTable::changes that it has acted on.
  std::atomic<uint32_t> pool_faults;   // The result of Pool::audit, as of `changes_seen`.
  std::atomic<Status> fault;           // Why it cannot do its work, or kPending if it can.
  alignas(kLineBytes) CounterValues counters;
};
static_assert(sizeof(WorkerRecord) == 704);

// Turns the sampling of requests on and off. Only the tool that holds the lock on
// Control::kTraceByte writes it.
struct TraceSwitch {
  // Sampling is on until this time, so it ends by itself if the tool is killed or stopped.
  std::atomic<int64_t> until_ns;
  // Rises for each new tool, once that tool's trace file is complete.
  std::atomic<uint32_t> session;
  std::atomic<int32_t> tool_pid;  // For messages.
};
static_assert(sizeof(TraceSwitch) == 16);

struct Control {
  static constexpr uint64_t kMagic = 0x4c52'544e'4359'4b53;  // "SKYCNTRL"
  static constexpr uint32_t kVersion = 6;

  // The bytes of the file that are used as locks, after Directory::kPresenceByte.
  static constexpr off_t kTablesByte = 1;
  static constexpr off_t kOwnerByte = 2;
  static constexpr off_t kTraceByte = 3;
  static constexpr off_t byte_of(RunState run) { return off_t{4} + run.serial; }

  PortRecord& operator[](PortId id) { return ports[raw(id)]; }
  const PortRecord& operator[](PortId id) const { return ports[raw(id)]; }
  RunRecord& operator[](RunId id) { return runs[raw(id)]; }
  WorkerRecord& operator[](WorkerId id) { return workers[raw(id)]; }

  // Returns whether a run, or a thread's run, is not marked dead. False for an id out of range.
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
  bool has_owner;  // The segment ends with the process that made it.
  // The owner's -v. Its peers read this as they start, and at SIGHUP.
  std::atomic<uint8_t> verbosity;
  TraceSwitch trace;  // Shares the clock's cache line, which every round reads anyway.
  RouteTable routes;
  std::array<FileRecord, limits::kFiles> files;
  std::array<PortRecord, limits::kPorts> ports;
  std::array<RunRecord, limits::kRuns> runs;
  std::array<LaneGroup, limits::kLaneGroups> lane_groups;
  std::array<WorkerRecord, limits::kWorkers> workers;
  // The units and help texts of all ports' counters. Each text is stored once, and never removed.
  uint64_t text_bytes;
  std::array<char, limits::kCounterTextBytes - 8> texts;
};
static_assert(offsetof(Control, routes) == 64 && sizeof(Control) == 844224);

}  // namespace xseg
