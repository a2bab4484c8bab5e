#include "xseg/direct/reader.hpp"

#include <sched.h>

#include "xseg/log.hpp"
#include "xseg/routes.hpp"
#include "xseg/stamp.hpp"
#include "xseg/tables.hpp"

namespace xseg {
namespace {

using Outcome = xtypes::Reader::Outcome;

// A larger value is pinned or left to a request, so that the thread's buffer stays small.
constexpr size_t kLargestCopiedValue = size_t{2} << 20;
// A smaller value costs less to copy, and then leaves in one write with the replies around it.
constexpr size_t kSmallestPinnedValue = size_t{32} << 10;
// A larger buffer is freed once a second.
constexpr size_t kKeptBufferBytes = size_t{64} << 10;
// Once a queue of marks is half full, its consumer is woken after each step of this many.
constexpr size_t kMarksPerStep = 256;
// After this many marks in a second that only update a last access, an item gets such a mark only
// if its last access is kLongestUnmarked old.
constexpr size_t kAccessMarksPerSecond = 100'000;
constexpr Seconds kLongestUnmarked = 60;

}  // namespace

Result DirectReader::read_from(const Source& source, const DirectGet& get, size_t room, Seconds now,
                               Large large) {
  const ViewSettings& settings = source.settings;
  const bool wants_value = !get.has(kNoValue);
  const auto should_pin = [&](size_t size) {
    return size >= kSmallestPinnedValue && large == Large::kPinned && settings.allows_pins;
  };
  const auto room_for = [&](size_t size) -> char* {
    if (!wants_value || size > std::min(room, kLargestCopiedValue) || should_pin(size))
      return nullptr;
    if (size > value_.size()) value_.resize(size);
    return value_.data();
  };
  if (has_stale_items(source)) return {};
  xtypes::Reader::Found item;
  const Outcome outcome = source.items.read(raw(get.hash), get.key, now, item, room_for);
  if (outcome == Outcome::kDoubt || !is_current()) return {};
  if (outcome == Outcome::kMiss) {
    if (!settings.has_all_items || get.has(kCreate)) return {};
    return {.status = Status::kNotFound, .last_access = now};
  }

  if (item.value_size > settings.largest_value ||
      (get.has(kCompete) && may_be_won(item.record.marks, item.expiry, get.refresh_before)))
    return {};
  if (settings.max_age != 0 && (get.has(kStrong) || now >= item.last_access + settings.max_age))
    return {};
  const bool pins = wants_value && should_pin(item.value_size);
  if (wants_value && !pins && item.value_size > kLargestCopiedValue) return {};
  if (wants_value && item.value_size > room)
    return {.status = Status::kNeedsRoom, .number = item.value_size};
  if (pins && !try_to_pin(source, item)) return read_from(source, get, room, now, Large::kCopied);
  const Seconds access = settings.max_age != 0 ? item.last_access : now;
  if (!get.has(kNotARead) && should_mark(item, access))
    queue_mark(source, {raw(get.hash), static_cast<uint32_t>(item.cas), access});
  return {.status = Status::kOk,
          .value = {value_.data(), wants_value && !pins ? item.value_size : 0},
          .flags = item.flags,
          .cas = settings.shows_cas ? item.cas : 0,
          .number = item.value_size,
          .expiry = item.expiry,
          .last_access = item.last_access,
          .marks = item.record.marks,
          .is_pinned = pins};
}

[[gnu::noinline]] bool DirectReader::try_to_pin(const Source& source,
                                                const xtypes::Reader::Found& item) {
  ViewFile::Record& record = source.view->records[raw(worker_)];
  record.pinning_run.store(binding_.record().state.load().serial, std::memory_order_relaxed);
  source.view->header.may_pin.insert(worker_);
  if (!source.items.pin(item, record.pin, binding_.record().profile.threads, pieces_)) return false;
  pin_ = &record.pin;
  if (is_current()) return true;
  unpin();  // The items may have grown, and then the counter that `pin` checked means nothing.
  return false;
}

// A port that was routed around has stale items until it has dropped them.
bool DirectReader::has_stale_items(const Source& source) const {
  return static_cast<int32_t>(bypasses_ - source.port->bypasses_handled.load()) > 0;
}

bool DirectReader::is_current() const {
  return routes_.epoch.load() == epoch_ && routes_.changes.load() == changes_;
}

// A mark that only updates the last access has no effect on eviction, so a busy thread skips most.
bool DirectReader::should_mark(const xtypes::Reader::Found& item, Seconds access) {
  if (!is_read_count_saturated(item.record)) return true;
  if (item.last_access >= access) return false;
  return access - item.last_access >= kLongestUnmarked || ++access_marks_ <= kAccessMarksPerSecond;
}

void DirectReader::queue_mark(const Source& source, const xtypes::ReadMark& mark) const {
  auto& queue = source.view->records[raw(worker_)].marks;
  if (!queue.push(mark)) return;
  const size_t left = queue.write_available();
  if (left % kMarksPerStep != 0 || left > 4 * kMarksPerStep) return;
  source.view->header.threads_with_marks |= uint64_t{1} << source.consumer;
  source.doorbell.ring();
  if (left <= 2 * kMarksPerStep) ::sched_yield();  // The consumer may be waiting for this core.
}

void DirectReader::follow(Epoch epoch, uint64_t changes, bool is_open) {
  if (is_open && epoch == epoch_ && changes == changes_ && !must_retry_) return;
  epoch_ = epoch;
  changes_ = changes;
  answers_ = Answers::kNothing;
  must_retry_ = true;
  if (!is_open) return;
  try {
    find_source();
    must_retry_ = has_warned_ = false;
  } catch (const Error& error) {
    source_.reset();
    if (!std::exchange(has_warned_, true))
      log(Level::kInfo,
          std::string("this thread sends all its reads as requests: ") + error.what());
  }
}

// The tables may change under this function. Then invariant 2 keeps its result from being used.
void DirectReader::find_source() {
  Control& control = binding_.control();
  const Routes routes(control);
  wanted_ = {};
  gate_.reset();
  bool may_skip_all = true;
  for (const PortId port : routes.downstream_of(binding_.record().port)) {
    const RunId run = live_run_of(control, port);
    const DirectReads allowed =
        run == RunId::kNone ? DirectReads::kNone : control[run].direct_reads.load();
    const bool has_gate = allowed == DirectReads::kThroughItsGate;
    may_skip_all &= allowed != DirectReads::kNone && !(has_gate && gate_);
    if (has_gate) gate_.emplace(binding_.segment(), control[port].name.view());
    if (allowed == DirectReads::kPastIt) wanted_.add_those_of(binding_.segment(), run);
    if (allowed != DirectReads::kOfItsItems || !may_skip_all) continue;
    if (!source_ || source_->run.serial != control[run].state.load().serial ||
        source_->publication != source_->view->header.publications) {
      source_.emplace(open_source(run));
    }
    bypasses_ = routes[port].bypasses;
    answers_ = source_->settings.has_all_items ? Answers::kHitsAndMisses : Answers::kHits;
    return;
  }
  source_.reset();
}

DirectReader::Source DirectReader::open_source(RunId id) const {
  const Segment& segment = binding_.segment();
  const RunRecord& run = segment.control()[id];
  const RunState state = run.state;
  const PortRecord& port = segment.control()[run.port];
  const unsigned consumer = ViewFile::consumer_of(raw(worker_), run.profile.threads);
  const WorkerId consumer_id = run.first_worker + consumer;
  const std::string port_name(port.name.view());
  const std::string name = ViewFile::name_for(port_name);
  const Fd fd = segment.directory().open_file(name);
  check_stamp(fd.get(), sizeof(ViewFile::Header), ViewFile::kMagic, ViewFile::kVersion,
              segment.directory().path(name));
  const Mapping mapping(fd.get(), sizeof(ViewFile));
  auto* const view = reinterpret_cast<ViewFile*>(mapping.bytes().data());
  const uint64_t publication = view->header.publications;
  const ViewSettings settings = view->header.settings;
  std::atomic_thread_fence(std::memory_order_acquire);
  // A later run may have taken the port or this run's record, and be writing its own settings.
  if (run.direct_reads != DirectReads::kOfItsItems || run.state.load().serial != state.serial ||
      live_run_of(segment.control(), run.port) != id || view->header.publications != publication) {
    throw Error("the port {} has restarted or is growing", quoted(port_name));
  }

  constexpr size_t kRecordBytes = sizeof(ViewFile::Record);
  if (!reserve_pages(fd.get(), sizeof view->header + raw(worker_) * kRecordBytes, kRecordBytes))
    throw ShmFullError("/dev/shm is full");
  view->records[raw(worker_)].pin.release();  // An earlier worker may have died with it.
  view->header.has_record.insert(worker_);
  const Mapping items =
      binding_.map_items(port_name + std::string(kItemsFileEnding), settings.geometry.bytes());
  return {state,
          publication,
          &port,
          settings,
          mapping,
          items,
          {items.bytes().data(), settings.geometry, segment.control().hash_seed},
          view,
          consumer,
          binding_.doorbell(consumer_id)};
}

void DirectReader::on_tick() {
  access_marks_ = 0;
  if (value_.size() > kKeptBufferBytes) value_ = std::vector<char>();
  if (pieces_.capacity() * sizeof(std::string_view) > kKeptBufferBytes)
    pieces_ = std::vector<std::string_view>();
}

}  // namespace xseg
