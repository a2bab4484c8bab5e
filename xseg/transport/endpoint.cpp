#include "xseg/transport/endpoint.hpp"

#include "xseg/log.hpp"
#include "xseg/routes.hpp"
#include "xseg/tables.hpp"
#include "xseg/transport/inbound_lanes.hpp"
#include "xseg/transport/outbound_lanes.hpp"

namespace xseg {
namespace {

constexpr int kRetryMs = 1;
// The longest sleep while requests are in flight. It bounds how late a timeout is, and how long a
// death in another PID namespace goes unnoticed.
constexpr int kWatchMs = 20;
constexpr int kIdleMs = 1000;
// The room that a read offers if /dev/shm has no pages for the room that it asked for. Every pool
// always has pages for several of these.
constexpr size_t kFallbackRoom = size_t{64} << 10;
constexpr int64_t kBetweenFullWarningsNs = 60'000'000'000;

size_t room_needed_by(const Submission& submission) {
  return std::max(submission.command.value.size(), submission.room);
}

bool is_well_formed_on_objects(const Slot& slot) {
  if (slot.op == Op::kCopy) return slot.value_size != 0 && slot.value_size <= limits::kKeyBytes;
  if (!has_range(slot.op)) return true;
  const auto range = Payload::read<ObjectPayload>(slot.payload());
  return range.length != 0 && range.offset <= limits::kObjectBytes - range.length &&
         (slot.op != Op::kRead || range.length <= slot.room) &&
         (slot.op != Op::kWrite || range.length == slot.value_size);
}

// Whether the request is on an item with a valid key, and has exactly its op's traits.
bool is_usual(const Slot& slot) {
  return slot.traits.bits == traits_of(slot.op).bits && slot.traits.is_on_item() &&
         slot.key_size - 1U < limits::kKeyBytes;
}

// An option may turn a known op into a write. Its other traits must match the table of ops.
[[gnu::noinline]] bool is_well_formed_otherwise(const Slot& slot) {
  const int differences = slot.traits.bits ^ traits_of(slot.op).bits;
  return ((differences & ~(OpTraits::kWrites | OpTraits::kMayRepeat)) == 0 || !is_known(slot.op)) &&
         slot.key_size <= limits::kKeyBytes &&
         (slot.key_size != 0 ||
          !(slot.traits.has(OpTraits::kHasKey) || slot.op == Op::kFlushPrefix)) &&
         (!is_on_objects(slot.op) || is_well_formed_on_objects(slot));
}

bool may_leave_host(const Control& control, PortId from) {
  return std::ranges::any_of(Routes(control).downstream_of(from), [&](PortId port) {
    const Profile& profile = control[port].latest;
    return profile.has(kLeavesHost | kWaitsForServers) || profile.remote.size != 0;
  });
}

size_t value_size_of(const Submission& submission) {
  return submission.fill != nullptr ? submission.room : submission.command.value.size();
}

}  // namespace

Endpoint::Endpoint(Binding& binding, unsigned thread)
    : binding_(binding),
      transport_(binding.transport()),
      routes_(binding.control().routes),
      id_(binding.record().first_worker + thread),
      worker_(binding.control()[id_]),
      inbound_(std::make_unique<InboundLanes>(binding, thread)),
      outbound_(std::make_unique<OutboundLanes>(binding, thread, Way::kNext)),
      deadlines_(binding.request_timeout()),
      sampler_(binding, thread),
      now_ns_(binding.segment().now_ns()),
      now_us_(Slot::time_of(now_ns_)) {
  if (worker_.pool != Offset::kNone)
    pool_.emplace(transport_, worker_, binding.record().profile.reserved_bytes_of(thread));
  if (!binding.record().profile.remote.view().empty()) {
    remote_ = std::make_unique<OutboundLanes>(binding, thread, Way::kRemote);
  }
  if (binding.reads_directly()) direct_ = std::make_unique<DirectReader>(binding, id_);
  worker_.heartbeat_ns = now_ns_;
  unpark();
}

Endpoint::~Endpoint() = default;

RunId Endpoint::next() const { return outbound_->next(); }

size_t Endpoint::largest_value() const {
  return Pool::largest_value_in(worker_.pool_lines * kLineBytes);
}

OutboundLanes& Endpoint::outbound(Way way) const {
  assert(way == Way::kNext || remote_);
  return way == Way::kNext ? *outbound_ : *remote_;
}

template <typename Holds>
bool Endpoint::any_way(Holds holds) const {
  return std::invoke(holds, *outbound_) || (remote_ && std::invoke(holds, *remote_));
}

const RunRecord& Endpoint::originator_of(const Request& request) const {
  Control& control = binding_.control();
  return control[control[request.slot_->path.front()].run];
}

size_t Endpoint::number_of(const Request& request) const {
  const WorkerId origin = request.slot_->path.front();
  const Slot* const first = transport_.at<Slot>(binding_.control()[origin].pool);
  return raw(origin) * limits::kPoolSlots + static_cast<size_t>(request.slot_ - first);
}

[[gnu::flatten]] bool Endpoint::submit(const Submission& submission) {
  assert(pool_ && submission.command.key.size() <= limits::kKeyBytes);
  return try_to_send(submission) != nullptr || submit_without_slot(submission);
}

[[gnu::flatten]] Result Endpoint::read_directly(const DirectGet& get, size_t room, uint32_t stream,
                                                int64_t now_ns, DirectReader::Large large) {
  const Result result = direct_->read(get, room, now_ns, large);
  if (result.status == Status::kPending || result.status == Status::kNeedsRoom) return result;
  counters().add(TransportCounter::kRequests);
  counters().add(TransportCounter::kDirectReads);
  if (sampled_us_ == Slot::kTimedOut) sampled_us_ = now_us_;
  if (sampler_.is_due()) [[unlikely]] {
    sampler_.pick_unsent(Op::kGet, get.key, stream, result.status);
  }
  return result;
}

[[gnu::noinline]] bool Endpoint::submit_without_slot(const Submission& submission) {
  if (pool_->lacks_pages_for(room_needed_by(submission)) && submit_without_pages(submission))
    return true;
  if (!deadlines_.have_all_timed_out(*pool_)) return false;
  fail_at_once(submission, Status::kTimedOut);
  return true;
}

// Handles a request whose buffer can get no pages. Returns false if its substitute has to wait.
bool Endpoint::submit_without_pages(const Submission& submission) {
  if (now_ns_ >= next_full_warning_ns_) {
    next_full_warning_ns_ = now_ns_ + kBetweenFullWarningsNs;
    log(Level::kWarning, "/dev/shm is full, so requests with large values fail. Make room there.");
  }
  const Command& wanted = submission.command;
  // The room offered for such a reply is a guess, and the value may well fit in less.
  const bool may_need_less =
      returns_value(wanted.op) && wanted.op != Op::kRead && wanted.value.size() <= kFallbackRoom;
  if (wanted.op != Op::kSet && !may_need_less) {
    fail_at_once(submission, Status::kNoMemory);
    return true;
  }
  const Command removal = delete_for_refused(wanted);
  Submission smaller = submission;
  smaller.room = kFallbackRoom;
  const Slot* const slot =
      try_to_send(may_need_less ? smaller
                                : Submission{.command = removal,
                                             .hash = submission.hash,
                                             .stream = submission.stream,
                                             .tag = submission.tag,
                                             .way = submission.way,
                                             .fencing_token = submission.fencing_token});
  if (slot != nullptr) substitutes_.insert(slot);
  return slot != nullptr;
}

// Turns the reply to a substitute into the reply to the request that it replaced.
[[gnu::noinline]] void Endpoint::translate_substitute_reply(Slot& slot) {
  if (slot.hops != 0 || substitutes_.erase(&slot) == 0) return;
  if (slot.op == Op::kDelete) {
    slot.op = Op::kSet;
    if (slot.status == Status::kOk || slot.status == Status::kNotFound)
      fail(slot, Status::kNoMemory);
  } else if (slot.status == Status::kNeedsRoom) {
    fail(slot, Status::kNoMemory);
  }
}

void Endpoint::fail_at_once(const Submission& submission, Status status) {
  deadlines_.fail_at_once(submission, status);
  if (sampler_.is_due())
    sampler_.pick_unsent(submission.command.op, submission.command.key, submission.stream, status);
}

// Returns null if the pool has no slot or buffer for the request.
Slot* Endpoint::try_to_send(const Submission& submission) {
  const Command& command = submission.command;
  const Payload own = payload_of(command, value_size_of(submission));
  const Payload& payload = submission.payload != nullptr ? *submission.payload : own;
  Slot* const slot = pool_->take(payload.bytes().size(), command.key.size(),
                                 room_needed_by(submission), submission.if_large);
  if (slot == nullptr) return nullptr;
  const uint32_t generation = slot->state.load(std::memory_order_relaxed).generation;
  slot->state.store({generation, id_, Phase::kTaken}, std::memory_order_relaxed);
  slot->submitted_us.store(now_us_, std::memory_order_relaxed);
  slot->hash = submission.hash;
  slot->stream = submission.stream;
  slot->tag = submission.tag;
  slot->path.front() = id_;  // Identifies the pool, even if the request is never sent.
  slot->hops = 0;
  slot->validators = 0;
  slot->op = command.op;
  slot->traits = submission.traits.value_or(command.traits());
  slot->status = Status::kPending;
  slot->value_size = static_cast<uint32_t>(value_size_of(submission));
  slot->repeatable = slot->traits.has(OpTraits::kMayRepeat) && slot->value_size == 0;
  slot->ticket = submission.ticket;
  slot->fencing_token = submission.fencing_token;
  slot->link = command.link;
  slot->traffic = command.traffic;
  slot->is_unchecked = submission.fencing_token != 0 && submission.way == Way::kNext;
  slot->is_traced = false;
  payload.copy_to(slot->data.data());
  std::copy(command.key.begin(), command.key.end(), &slot->data[slot->payload_size]);
  std::copy(command.value.begin(), command.value.end(), hold(*slot).value_);
  if (submission.fill != nullptr) (*submission.fill)({hold(*slot).value_, submission.room});
  counters().add(TransportCounter::kRequests);
  if (direct_ && slot->traits.has(OpTraits::kWrites))
    direct_->note_write(index_of_own(*slot), submission.hash);
  if (sampler_.is_due()) [[unlikely]] {
    sampler_.pick(*slot);
  }
  outbound(submission.way).send(*slot);
  return slot;
}

void Endpoint::forward(Request request, Way way) {
  if (request.slot_->hops == limits::kHops) {
    respond(std::move(request), {.status = Status::kNoRoute});
  } else {
    note_sent(request);
    outbound(way).send(request.take_slot());
  }
}

void Endpoint::respond(Request request, const Result& result) {
  Slot& slot = *request.slot_;
  if (result.value.size() > slot.room) [[unlikely]] {
    return ask_for_room(std::move(request), result.value.size());
  }
  if (result.value.data() != request.value_) {
    std::copy(result.value.begin(), result.value.end(), request.value_);
  }
  slot.reply_value_size = static_cast<uint32_t>(result.value.size());
  slot.flags = result.flags;
  slot.cas = result.cas;
  slot.number = result.number;
  slot.expiry = result.expiry;
  slot.last_access = result.last_access;
  slot.marks = result.marks;
  if (result.status == Status::kNeedsRoom) slot.ticket = result.ticket;
  order_stores();
  slot.status = result.status;  // Slot invariant 5.
  pass_back(std::move(request));
}

[[gnu::noinline]] void Endpoint::ask_for_room(Request request, size_t bytes) {
  respond(std::move(request), {.status = Status::kNeedsRoom, .number = bytes});
}

void Endpoint::pass_back(Request reply) {
  note_answer(*reply.slot_);
  if (reply.slot_->validators != 0) [[unlikely]] {
    order_stores();
    reply.slot_->validators &= static_cast<uint8_t>(~(1U << (reply.slot_->hops - 1U)));
  }
  if (reply.slot_->is_traced) [[unlikely]] {
    stamp(*reply.slot_, &SlotTrace::Hop::answered_ns);
  }
  inbound_->pass_back(reply.take_slot());
}

[[gnu::flatten]] void Endpoint::release(Request reply) {
  Slot& slot = reply.take_slot();
  if (Deadlines::is_local_reply(slot)) return deadlines_.release();
  note_answer(slot);
  free_slot(slot);
}

[[gnu::flatten]] void Endpoint::receive(std::vector<Request>& replies) {
  const auto take = [&](Slot& slot) {
    if (!substitutes_.empty()) [[unlikely]] {
      translate_substitute_reply(slot);
    }
    if (slot.hops == 0 && slot.has_timed_out()) {
      deadlines_.note_late_reply();
      return free_slot(slot);
    }
    if (!has_room_for(slot, slot.reply_value_size)) fail(slot, Status::kMalformed);
    if (slot.is_traced && slot.hops == 0) [[unlikely]] {
      sampler_.note_returned(slot, slot.status);
    }
    replies.push_back(hold(slot));
  };
  for (OutboundLanes* const way : {outbound_.get(), remote_.get()}) {
    if (way != nullptr) way->take_all(take);
  }
  deadlines_.take_all([&](Slot& local_reply) {
    if (local_reply.status == Status::kTimedOut) counters().add(TransportCounter::kTimedOut);
    replies.push_back(hold(local_reply));
  });
}

// Without `flatten`, the compiler may call `push_back` out of line for every request.
[[gnu::flatten]] void Endpoint::take_requests(std::vector<Request>& requests) {
  const size_t before = requests.size();
  inbound_->take_all([&](Slot& slot) {
    if (!is_well_formed(slot)) return Status::kMalformed;
    if (slot.has_timed_out()) return Status::kTimedOut;
    if (slot.is_traced) [[unlikely]] {
      stamp_arrival(slot);
    }
    requests.push_back(hold(slot));
    return Status::kPending;
  });
  if (requests.size() != before)
    counters().add(TransportCounter::kRequests, requests.size() - before);
}

void Endpoint::accept(std::vector<Request>& requests) {
  take_requests(requests);
  if (pool_ && deadlines_.is_check_due(now_ns_)) time_out_overdue();
  if (now_ns_ >= next_probe_ns_) watch_next();
  // This comes last, so that a request that was sent under new routes is handled under them.
  if (has_table_changes() || must_retry_ || any_way(&OutboundLanes::is_changing))
    sync_with_tables();
}

void Endpoint::stop_accepting() { inbound_->stop_taking(); }

void Endpoint::send_replies() { inbound_->push(); }

void Endpoint::flush() {
  outbound_->flush();
  if (remote_) remote_->flush();
  inbound_->flush();
  sampler_.end_round();
  must_retry_ |= inbound_->leave_finished();
  const size_t holding = inbound_->unanswered() + (pool_ ? pool_->in_use() : 0);
  worker_.holding.store(static_cast<uint32_t>(holding), std::memory_order_relaxed);
}

void Endpoint::note_round_ended(int64_t end_ns) {
  if (sampled_us_ == Slot::kTimedOut) return;
  const auto took = static_cast<int32_t>(Slot::time_of(end_ns) - sampled_us_);
  counters().add(TransportCounter::kLatencyUs, static_cast<uint64_t>(std::max(took, 0)));
  counters().add(TransportCounter::kLatencySamples);
  sampled_us_ = Slot::kTimedOut;
}

void Endpoint::on_tick() {
  worker_.heartbeat_ns = now_ns_;
  if (pool_) pool_->trim();
  if (direct_) direct_->on_tick();
  sampler_.on_tick();
  if (id_ == binding_.record().first_worker) binding_.segment().mark_dead_runs();
  must_retry_ = true;  // Whoever last changed the tables may have died before announcing it.
}

void Endpoint::unpark() {
  if (worker_.paused_for.load(std::memory_order_relaxed) != WorkerRecord::kParked) return;
  // This store is a full fence: either this thread sees a proposal, or the proposal waits for it.
  worker_.paused_for = 0;
  if (has_table_changes() || outbound_->next() == RunId::kNone) sync_with_tables();
}

bool Endpoint::has_input() const {
  return inbound_->has_input() || any_way(&OutboundLanes::has_input) ||
         deadlines_.has_local_replies() || has_table_changes();
}

bool Endpoint::awaits_reply() const { return any_way(&OutboundLanes::has_outstanding); }

bool Endpoint::is_drained() const {
  return inbound_->unanswered() == 0 && !inbound_->has_staged() && !awaits_reply();
}

int Endpoint::poll_timeout_ms() const {
  if (must_retry_ || any_way(&OutboundLanes::is_changing)) return has_warned_ ? kWatchMs : kRetryMs;
  // Nothing announces that a full queue has space again.
  if (inbound_->has_staged() || any_way(&OutboundLanes::has_staged)) return kRetryMs;
  return awaits_reply() ? kWatchMs : kIdleMs;
}

void Endpoint::sync_with_tables() {
  const uint64_t changes = routes_.changes;
  const RouteView view = view_of(routes_, binding_.record().port);
  const bool is_new = std::exchange(changes_seen_, changes) != changes;
  epoch_seen_ = view.epoch;
  bypasses_ = view.route.bypasses;
  is_being_bypassed_ = view.must_be_clean;
  try {
    outbound_->follow(view);
    if (remote_) {
      const PortId port = find_port(binding_.control(), binding_.record().profile.remote.view());
      remote_->follow({view.epoch, {.next = port}, false, false});
    }
    inbound_->refresh();
    must_retry_ = !binding_.try_to_repair();
    has_warned_ = false;
  } catch (const Error& error) {
    must_retry_ = true;
    if (!std::exchange(has_warned_, true)) {
      log(Level::kWarning, std::string("requests have to wait: ") + error.what());
    }
  }
  if (pool_) {
    stays_on_host_ = !may_leave_host(binding_.control(), binding_.record().port);
    pool_->expect_slow_requests(!stays_on_host_);
  }
  if (direct_) direct_->follow(view.epoch, changes, outbound_->is_open());
  if (is_new && pool_) worker_.pool_faults = static_cast<uint32_t>(pool_->audit());
  worker_.changes_seen = changes;
}

void Endpoint::watch_next() {
  next_probe_ns_ = now_ns_ + int64_t{kWatchMs} * 1'000'000;
  if (awaits_reply()) binding_.segment().mark_dead_runs();
}

bool Endpoint::is_well_formed(const Slot& slot) const {
  if (raw(slot.path.front()) >= limits::kWorkers) return false;
  const std::span<Slot> pool = Pool::slots_of(transport_, binding_.control()[slot.path.front()]);
  const auto at =
      static_cast<size_t>(std::bit_cast<uintptr_t>(&slot) - std::bit_cast<uintptr_t>(pool.data()));
  return at < pool.size_bytes() && at % sizeof(Slot) == 0 && has_room_for(slot, slot.value_size) &&
         Payload::is_valid_size(slot.payload_size) && slot.traffic <= Traffic::kBulk &&
         (is_usual(slot) || is_well_formed_otherwise(slot));
}

bool Endpoint::has_room_for(const Slot& slot, size_t value_size) const {
  return value_size <= slot.room &&
         (slot.buffer == Offset::kNone
              ? slot.inline_value_at() + slot.room <= Slot::kDataBytes
              : Pool::has_buffer(binding_.control()[slot.path.front()], slot.buffer, slot.room));
}

size_t Endpoint::index_of_own(const Slot& slot) const {
  return static_cast<size_t>(&slot - transport_.at<Slot>(worker_.pool));
}

void Endpoint::free_slot(Slot& slot) {
  if (direct_) direct_->note_freed(index_of_own(slot));
  const uint32_t generation = slot.state.load(std::memory_order_relaxed).generation;
  slot.state.store({generation + 1, id_, Phase::kFree}, std::memory_order_relaxed);
  pool_->give_back(slot);
}

Request Endpoint::hold(Slot& slot) const {
  return {slot, slot.buffer == Offset::kNone ? slot.data.data() + slot.inline_value_at()
                                             : transport_.at<char>(slot.buffer)};
}

void Endpoint::time_out_overdue() {
  deadlines_.time_out_overdue(*pool_, now_ns_, [this](const Slot& slot) {
    if (slot.is_traced) sampler_.note_returned(slot, Status::kTimedOut);
  });
}

SlotTrace& Endpoint::trace_of(const Slot& slot) const {
  return Pool::trace_of(transport_, binding_.control()[slot.path.front()], slot);
}

[[gnu::cold, gnu::noinline]] void Endpoint::stamp_arrival(const Slot& slot) const {
  trace_of(slot).arrive(slot.hops, binding_.record().port, binding_.segment().now_ns());
}

[[gnu::cold, gnu::noinline]] void Endpoint::stamp(
    const Slot& slot, std::atomic<int64_t> SlotTrace::Hop::*time) const {
  if (slot.hops == 0) return;
  std::atomic<int64_t>& stamped = trace_of(slot).hops[slot.hops - 1U].*time;
  if (stamped == 0) stamped.store(binding_.segment().now_ns(), std::memory_order_relaxed);
}

}  // namespace xseg
